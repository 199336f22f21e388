"""The audit of intervals: its stored runs, its page, its judge, and a fresh sample of its designs."""

from pathlib import Path

import pandas as pd
import pytest
import yaml

import qrbench
from benchmarks import audit
from qrbench.experiment.config.plan import load_plan
from qrbench.experiment.storage.store import read_run

CONFIGS = Path(__file__).parents[1] / "configs" / "audit"


def sampled(name, scenarios, reps, grid, **changes):
    """The verdicts on some designs, with another seed than the stored run's."""
    config = yaml.safe_load((CONFIGS / f"{name}.yaml").read_text(encoding="utf-8"))
    config["scenarios"] = {scenario: config["scenarios"][scenario] for scenario in scenarios}
    responses = config["grid"]["response"]
    config["grid"] |= grid | {"response": [responses[place] for place in grid["response"]]}
    config["methods"] |= changes
    Path(f"{name}.yaml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    qrbench.run(f"{name}.yaml", "runs", reps=reps, seed=2, progress=False)
    return audit.verdicts_of(read_run(Path("runs", name)))


def misses(verdicts):
    return verdicts.loc[verdicts["outcome"] == "misses", ["standard", "design"]].to_numpy().tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", audit.JUDGES)
def test_each_config_has_run_in_full_as_it_now_stands(name):
    run = read_run(audit.RUNS / name)
    assert not run.unfinished
    assert set(run.records["status"]) <= {"ok", "not_converged"}
    assert run.manifest["config"] == load_plan(CONFIGS / f"{name}.yaml").resolved()


@pytest.mark.slow
def test_the_page_has_the_stored_verdicts():
    assert audit.PAGE.read_text(encoding="utf-8") == audit.current()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scenarios", "reps", "grid"),
    [
        (
            "slopes",
            ["300 rows", "20 controls, 300", "rows thrice", "50 units of 20"],
            80,
            {"response": [0, 2, 4, 6]},
        ),
        ("curves", ["wave", "steep edge", "zero by night"], 10, {"response": [0, 3], "train": [3000]}),
        ("blend", ["mixed scales", "monotone", "rows thrice"], 3, {"response": [0]}),
    ],
)
def test_a_fresh_sample_meets_the_standards(name, scenarios, reps, grid):
    verdicts = sampled(name, scenarios, reps, grid)
    assert (verdicts["outcome"] == "meets").mean() > 0.5
    assert misses(verdicts) == []


@pytest.mark.slow
def test_the_judge_fails_the_plain_sandwich_where_it_is_not_sound():
    verdicts = sampled(
        "slopes", ["300 rows"], 80, {"response": [4]}, default={"method": "auto", "se": "sandwich"}
    )
    assert misses(verdicts) == [["A slope's interval covers", "300 rows; pinched; τ = 0.5"]]


@pytest.mark.parametrize(
    ("figure", "share_warned", "outcome"), [(0.89, 0, "meets"), (0.87, 0.7, "misses"), (0.87, 0.8, "warns")]
)
def test_a_design_meets_its_standard_within_two_errors_or_warns_enough(figure, share_warned, outcome):
    warned = pd.Series([place < 10 * share_warned for place in range(10)])
    design = audit.Design("few rows", "normal", 0.5, pd.DataFrame(), warned)
    assert design.verdict("covers", audit.Estimate(figure, 0.01), low=0.9).outcome == outcome
