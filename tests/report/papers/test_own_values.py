"""A config's `published`: a user's own values get the verdicts that our papers' get."""

import json
from pathlib import Path

import pandas as pd
import pytest

import qrbench
from qrbench.experiment.config.plan import load_plan
from qrbench.report.gate import objections, remarks
from qrbench.report.papers.verdicts import compare
from tests.report.runs import made_up

pytestmark = pytest.mark.filterwarnings("ignore::qrbench.errors.Notice")

STUDY = """\
reps: 6
taus: [0.1, 0.5]
data: {model: linear, coef: [2], train: 30, test: 50}
grid: {train: [30], noise.scale: [1, 2]}
methods: {exact: auto, "None": least-squares}
published: paper.csv
"""
SCENARIO = "train=30, noise.scale=1"
ROWS = {
    "scenario": [SCENARIO] * 3,
    "method": ["exact", "None", "exact"],
    "tau": [0.5, 0.5, 0.1],
    "metric": ["coef_1", "coef_1", "mad"],
    "mean": ["2.00", "9.10", None],
    "spread": ["0.20", None, None],
}


def write(**changes):
    pd.DataFrame(ROWS | changes).dropna(axis=1, how="all").to_csv("paper.csv", index=False)


def test_compare_check_and_the_report_need_only_the_stored_run(config, cli):
    write(reps=6)
    path = config(text=STUDY)
    assert cli("run", path, "--jobs", 1).exit_code == 0
    Path("paper.csv").unlink()
    rows = json.loads(cli("table", "results", "--compare", "--format", "json").stdout)
    assert {row["method"]: row["verdict"] for row in rows if row["verdict"]} == {
        "exact": "match",
        "None": "differs",
    }
    assert "2.00 (0.20)" in cli("table", "results", "--compare").stdout
    assert cli("report", "results", "--out", "page.html").exit_code == 0
    assert "Ours against published" in Path("page.html").read_text()
    checked = cli("check", "results")
    assert checked.exit_code == 1 and "the paper has 9.10" in checked.stdout

    write(reps=6)
    cell = checked.stdout.split("it would be ")[1]
    config(text=STUDY, extra=f"known_differences: [{{reason: A misprint., cells: [{cell}]}}]")
    assert "and 0 are to be made" in cli("run", path, "--jobs", 1, "--extend").stderr
    assert cli("check", "results").exit_code == 0

    cli("run", path, "--jobs", 1, "--set", "data.correlation=0.5")
    assert "differs from its config file in data" in cli("table", "results", "--compare").stdout


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("paper.csv", "Table 3\n\nScenario;Method;Tau;Metric;Mean;SE\n{0};exact;0,5;mad;0,310;2,5e-3\n"),
        (
            "paper.tsv",
            "method\tscenario\ttau\tmetric\tmean\tspread\tspread_kind\n exact \t{0}\t.50\tmad\t.310\t0.0025\tSE\n",
        ),
    ],
)
def test_the_printed_digits_are_kept_in_any_form_of_file(config, name, text):
    Path(name).write_text(text.format(SCENARIO))
    [cell] = load_plan(config({"paper.csv": name}, text=STUDY)).config.published
    assert (cell.method, cell.tau, cell.mean, cell.spread, cell.spread_kind) == (
        "exact",
        0.5,
        "0.310",
        "0.0025",
        "se",
    )


@pytest.mark.parametrize(
    ("text", "mean", "spread"),
    [
        ("0.910*", "0.910", ""),
        ("−0.21 (0.007)**", "-0.21", "0.007"),
        ("94.5% (1.0)", "0.945", "0.010"),
        ("1,234.50", "1234.50", ""),
        ("1 234.5", "1234.5", ""),
        ("0,310", "0.310", ""),
        ("1.20E-3", "0.00120", ""),
    ],
)
def test_a_cell_as_a_paper_prints_it(config, text, mean, spread):
    write(mean=[text, "NA", "-"], spread=None)
    [cell] = load_plan(config(text=STUDY)).config.published
    assert (cell.mean, cell.spread) == (mean, spread)


def test_a_few_replications_that_all_cover_match_a_published_rate():
    cell = {"method": "A", "tau": 0.5, "metric": "ci_coverage_1", "mean": "0.90", "reps": 1000}
    verdicts = [
        compare(made_up({"A": [1.0] * reps}, metric="ci_coverage_1", published=[cell]))[0].verdict
        for reps in (6, 600)
    ]
    assert verdicts == ["match", "differs"]


def test_a_difference_that_passes_for_want_of_replications_is_noted():
    run = made_up(
        {"A": [1.0, 1.1, 0.9]}, published=[{"method": "A", "tau": 0.5, "metric": "mad", "mean": "2.0"}]
    )
    assert not list(objections(run))
    assert "the paper's 20 replications" in next(remarks(run))


def test_a_point_sets_off_thousands_in_a_file_with_decimal_commas(config):
    Path("paper.csv").write_text(
        f"scenario;method;tau;metric;mean;reps\n{SCENARIO};exact;0,5;mad;0,31;1.000\n"
    )
    assert load_plan(config(text=STUDY)).config.published[0].reps == 1000


def test_a_typed_file(config):
    pd.DataFrame(ROWS | {"mean": [-0.25, 1e-7, 12], "reps": [100, None, 5]}).to_parquet("paper.parquet")
    cells = load_plan(config({"paper.csv": "paper.parquet"}, text=STUDY)).config.published
    assert [(float(cell.mean), cell.reps) for cell in cells] == [(-0.25, 100), (1e-7, None), (12, 5)]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"method": ["exact", "Exact fit", "exact"]},
            'row 3: "Exact fit" is not a method label. Did you mean "exact"',
        ),
        ({"metric": "MAD"}, 'row 2: "MAD" is not a metric. Did you mean "mad"'),
        ({"scenario": "noise.scale=1,train=30"}, "is not a scenario"),
        ({"scenario": None}, "is not a scenario"),
        ({"tau": 0.45}, "The nearest is 0.5"),
        ({"tau": 50}, "Did you mean 0.5"),
        ({"tau": None}, 'no column "tau"'),
        ({"method": "exact"}, "row 3 gives a second value for the cell of paper.csv, row 2"),
        ({"mean": ["about 3", "1", "2"]}, 'row 2: Its mean "about 3" is not a number'),
        ({"metric": "coverage"}, "is a share, so write 2.00% or 0.02"),
        ({"mean": ["inf", "1", "2"]}, "inf"),
        ({"spread": -1}, "cannot be negative"),
        ({"spread_kind": "iqr"}, "spread_kind must be"),
        ({"reps": 2.5}, "reps must be a whole number"),
        ({"metric": "ci_length"}, "needs a method with standard errors"),
    ],
)
def test_a_slip_is_refused_with_its_row(config, changes, cause):
    write(**changes)
    with pytest.raises(qrbench.InputError, match=f"line 6: published.*{cause}"):
        load_plan(config(text=STUDY))


def test_a_misspelt_column_gets_a_warning_and_a_column_of_remarks_none(config, recwarn):
    write(comment="typed from page 4")
    load_plan(config(text=STUDY))
    assert not recwarn.list
    write(rep=100)
    with pytest.warns(UserWarning, match='"rep" is not used. Did you mean "reps"'):
        load_plan(config(text=STUDY))


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({"methods": ["exact"]}, 2),
        ({"overrides": ["methods={exact: auto}"]}, 1),
        ({"overrides": ["taus=[0.9]"]}, 0),
        ({"overrides": ["grid={train: [40]}"]}, 0),
    ],
)
def test_a_part_of_the_study_can_still_be_run(config, keys, count):
    write()
    plan = load_plan(config(text=STUDY), **keys)
    assert len(plan.config.published) == count
