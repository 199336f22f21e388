import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qrbench.errors import InputError
from qrbench.experiment.storage.store import read_run
from qrbench.report.ranking.summary import standings
from tests.report.runs import made_up

ROOT = Path(__file__).parents[3]
DRAWS = np.random.default_rng(0).uniform(1, 3, 30)


def study(name, seed, **values):
    return made_up(values, name, metric="check_loss", seed=seed)


def test_ranks_ratios_and_wins_over_several_runs():
    first = study("first", 1, A=DRAWS, B=2 * DRAWS, C=DRAWS)
    second = study("second", 2, A=3 * DRAWS, B=DRAWS, C=2 * DRAWS)
    frame = standings([first, second]).frame.set_index("method")
    assert list(frame.index) == ["C", "B", "A"]
    assert frame.mean_rank.tolist() == [1.75, 2, 2.25] and frame.wins.tolist() == [1, 1, 1]
    assert frame.relative.tolist() == pytest.approx(np.sqrt([2, 2, 3]))
    assert frame.lower.tolist() == pytest.approx(frame.upper)  # the draws are shared, so their noise cancels


def test_the_interval_covers_the_true_ratio():
    random = np.random.default_rng(1)
    rows = [
        standings([study("a", 0, A=DRAWS, B=DRAWS * random.uniform(1, 2, 30))]).frame.iloc[1]
        for _ in range(60)
    ]
    assert (
        np.mean([row.lower < 1.5 < row.upper for row in rows]) > 0.85 and rows[0].upper - rows[0].lower < 0.3
    )


def test_a_method_is_compared_only_where_it_ran_and_easy_draws_do_not_help_it():
    draws = np.sort(DRAWS)
    runs = [
        study("first", 1, A=draws, B=2 * draws),
        study("mine", 1, M=1.5 * draws[:5]),
        study("second", 2, A=draws, B=2 * draws),
    ]
    result = standings(runs)
    assert result.frame.set_index("method").loc["M", ["relative", "problems"]].tolist() == pytest.approx(
        [1.5, 1]
    )
    assert any("Did not run everywhere" in note and '"M"' in note for note in result.notes)
    with pytest.raises(InputError, match="No two methods ran on the same draws"):
        standings([study("one", 1, A=draws), study("other", 2, B=draws)])


def test_one_label_for_two_methods_is_told_apart():
    other = made_up({"A": 2 * DRAWS}, "other", metric="check_loss", methods={"A": "mm"})
    assert list(standings([study("first", 0, A=DRAWS), other]).frame.method) == ["A (first)", "A (other)"]


def test_the_command_and_the_end_of_a_run(config, cli):
    assert "Ranking by MAD, over 2 problems" in cli("run", config(), "--jobs", 1).stdout
    frame = pd.read_csv(
        io.StringIO(cli("rank", "results", "--format", "csv", "--metric", "check_loss").stdout)
    )
    assert list(frame) == ["method", "mean_rank", "relative", "lower", "upper", "wins", "seconds"]
    assert ((frame.lower <= frame.relative) & (frame.relative <= frame.upper)).all()
    for metric, cause in (("mda", 'Did you mean "mad"'), ("bias", "no better end")):
        refused = cli("rank", "results", "--metric", metric)
        assert refused.exit_code == 2 and cause in refused.stderr


def test_a_time_that_is_for_all_taus_is_told_from_one_for_each():
    def notes(study):
        return [note for note in standings([read_run(ROOT / "results" / study)]).notes if "all τ" in note]

    assert [note.split(": ")[1] for note in notes("shootout")] == ['"composite", "forest".']
    assert notes("sim1") == []


@pytest.mark.parametrize("best", ["lasso", "trees"])
def test_the_config_from_init_ends_with_a_command_that_works(cli, best):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.normal(size=(300, 2)), columns=["a, b", "it's"])
    y = rows["a, b"] if best == "lasso" else np.abs(rows["a, b"])
    Path("my data").mkdir()
    rows.assign(y=y + random.normal(size=300) / 9).to_csv("my data/rows.csv", index=False)
    cli("init", "my data/rows.csv", "--response", "y", "--out", "my data/rows.yaml")
    out = cli(
        "run", "my data/rows.yaml", "--reps", 2, "--jobs", 1, "--method", "lasso", "--method", "trees"
    ).stdout
    assert f'"{best}" ranks first, but it takes 5 replications' in out and "best method" not in out
    assert cli(*shlex.split(out.strip().splitlines()[-1])[1:]).exit_code == 0
