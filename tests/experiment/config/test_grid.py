import json

import numpy as np
import pytest

from qrbench.errors import InputError
from qrbench.experiment.config.grid import factors_of
from qrbench.experiment.config.plan import Task, load_plan

GRID = "grid: {train: [30, 60], noise: [normal, {distribution: t, df: 3}]}\n"


def test_a_new_value_changes_no_other_scenarios_draws(config):
    plan, larger = load_plan(config(extra=GRID)), load_plan(config(extra=GRID.replace("[30,", "[45, 30,")))
    assert list(plan.sources)[:2] == ["train=30, noise=normal", "train=30, noise={distribution: t, df: 3}"]
    assert len(larger.sources) == 6
    for name, point in factors_of(plan.config).items():
        ours, theirs = (each.draw(Task(name, 1)).train.y for each in (plan, larger))
        assert len(ours) == point["train"] and np.array_equal(ours, theirs)


def test_it_crosses_scenarios_and_its_resolved_form_is_the_same_config(config):
    extra = "grid: {noise.scale: [1, 2.5]}\nscenarios: {'a, b': {noise: laplace}, c: {taus: [0.9]}}\n"
    plan = load_plan(config(extra=extra))
    assert plan.sources["a, b, noise.scale=2.5"].noise.model_dump(exclude_none=True) == {
        "distribution": "laplace",
        "scale": 2.5,
    }
    assert plan.config.taus_of("c, noise.scale=1") == [0.9]
    assert load_plan(config(text=json.dumps(plan.resolved()))).resolved() == plan.resolved()


def test_scenarios_of_one_data_set_share_its_rows(config):
    plan = load_plan(config(text="data: {dataset: abalone}\ngrid: {train: [50, 99]}\nmethods: {exact: auto}"))
    first, second = plan.sources.values()
    assert first.columns is second.columns and plan.draw(Task("train=99", 0)).train.X.shape == (99, 9)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("grid: {trian: [1, 2]}", 'line 15: grid has no key "trian". Did you mean "train"'),
        ("grid:\n  train:\n    - 30\n    - -1", r"line 18: grid.train\[1\] must be"),
        ("grid: {train: [30, 30.0]}", "repeats 30"),
        ("grid: {train: []}", "is empty"),
        ("grid: {taus: [0.1]}", "not a key of data"),
        ("grid: {train: [30]}\nscenarios: {a: {train: 5}}", "set by the grid too"),
        (f"grid: { {key: list(range(100)) for key in 'abcdef'} }", "makes 1,000,000,000,000 scenarios"),
    ],
)
def test_a_mistake_is_refused_at_once(config, extra, message):
    with pytest.raises(InputError, match=message):
        load_plan(config(extra=extra))


def test_tables_lay_factors_out_and_the_report_draws_along_them(config, cli, tmp_path):
    table = "{metrics: [mad], methods: [IP], rows: [train], columns: [noise, tau], spread: none}"
    path = config(
        {"{title: Accuracy, metrics: [mad, trimmed_correct, seconds]}": table},
        "grid: {train: [30, 60], noise: [normal, laplace]}",
    )
    assert cli("run", path, "--reps", 2, "--jobs", 1).exit_code == 0
    lines = [
        line.strip("| ").split(" | ")
        for line in cli("table", "results", "--format", "markdown").stdout.splitlines()
        if "|" in line
    ]
    assert [cell.strip() for cell in lines[0]][:4] == [
        "Method",
        "train",
        "noise = normal, τ = 0.25",
        "noise = normal, τ = 0.5",
    ]
    assert [line[-5].strip("| ") for line in lines[2:]] == ["30", "60"]
    assert cli("report", "results", "--figures", "out").exit_code == 0
    assert {"small-mad-along-train.png", "small-ranking.png"} <= {
        file.name for file in (tmp_path / "out").iterdir()
    }


@pytest.mark.parametrize(
    ("changes", "claims", "differences"),
    [
        (["grid={train: [50, 60]}"], 7, 0),
        (["scenarios={few: {train: 50}}"], 7, 0),
        (["methods={IP-QReg: interior, SV-QReg: svm}", "tables=[{metrics: [mad]}]", "figures=[]"], 1, 1),
        (["methods.more=auto"], 7, 3),
    ],
)
def test_a_papers_claims_and_differences_do_not_stand_in_the_way_of_a_change(changes, claims, differences):
    config = load_plan("sim2", overrides=changes).config
    assert (len(config.claims), len(config.known_differences)) == (claims, differences)


def test_a_grid_over_an_option_gives_a_method_for_each_value_on_the_same_draws(config, cli):
    extra = """
        grid: {methods.I.P.l1: [0, 5], train: [30, 60], methods.I.P.standardise: [true]}
        claims: [{claim: Boosting is better, metric: mad, methods: BS, than: I.P}]
    """
    path = config({"IP:": "I.P:", "title: Accuracy,": "methods: [BS, I.P],"}, extra)
    variants = ["I.P, l1=0, standardise=true", "I.P, l1=5, standardise=true"]
    plan = load_plan(path)
    assert list(plan.sources) == ["train=30", "train=60"]
    assert [plan.recipes[label].options["l1"] for label in variants] == [0, 5]
    assert plan.config.tables[0].methods == ["BS", *variants]
    assert plan.config.claims[0].than == variants
    assert list(load_plan(path, methods=["I.P"]).recipes) == variants
    assert list(load_plan(path, methods=variants[1:]).recipes) == variants[1:]

    assert variants[1] in cli("run", path, "--jobs", 1).stdout
    more = cli("run", path, "--jobs", 1, "--extend", "--set", "grid.methods.I.P.l1=[0, 5, 9]")
    assert "48 records are kept, and 16 are to be made" in more.stderr
    assert "not paired" not in more.stdout


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ("methods.PI.l1: [1]", '"PI", which is not a method label'),
        ("methods.IP: [auto]", "must name an option too"),
        ("methods.IP.l3: [1]", 'has no option "l3"'),
        ("methods.IP.l1: [1, -1]", r"\[1\] must be greater than or equal to 0"),
        ("methods.IP.l1: [1, 1]", "repeats 1"),
        ("methods.IP.method: [auto, 3]", "must be text"),
    ],
)
def test_a_mistake_in_a_grid_of_methods_names_the_grid(config, grid, cause):
    with pytest.raises(InputError, match=f"line 15: grid.*{cause}"):
        load_plan(config(extra=f"grid: {{{grid}}}"))
