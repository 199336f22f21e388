import io
import json

import pandas as pd
import pytest

from qrbench.display.table import BEST
from qrbench.report.formats import render
from qrbench.report.tables.layout import tables_of
from tests.report.runs import made_up

VALUES = {"A": [1.0, 2.0, 3.0], "B": [11.0, 12.1, 13.0], "C": [None, None, None]}


def line_of(text, label):
    return " ".join(next(line for line in text.splitlines() if f" {label} " in line).split())


def test_cells_show_mean_and_deviation_the_best_and_na():
    text = render(
        [made_up({label: values * 2 for label, values in VALUES.items()}, notes=["Read me."])], "text"
    )
    assert line_of(text, "A") == "0.5 A 2.000 (0.894)*"
    assert line_of(text, "B") == "B 12.033 (0.896)"
    assert line_of(text, "C") == "C NA"
    assert text.endswith("Read me.\n")


@pytest.mark.parametrize(("metric", "best"), [("trimmed", "C"), ("trimmed_wrong", "A"), ("coverage", "B")])
def test_best_depends_on_the_metric(metric, best):
    text = render([made_up({"A": [0.1] * 5, "B": [0.45] * 5, "C": [0.9] * 5}, metric=metric)], "text")
    assert [label for label in "ABC" if line_of(text, label).endswith("*")] == [best]


@pytest.mark.parametrize("form", ["text", "markdown", "latex"])
def test_missing_and_unconverged_fits_are_never_silent(form):
    statuses = {("A", 2): "failed", ("B", 0): "not_converged"}
    text = render([made_up({"A": [1.0, 3.0, None], "B": [5.0, 6.0, 7.0]}, statuses=statuses)], form)
    assert "A: 1 of 3 fits failed" in text
    assert "B: 1 of 3 fits did not converge" in text


def test_csv_and_json_have_one_row_a_cell():
    run = made_up(VALUES)
    frame = pd.read_csv(io.StringIO(render([run], "csv")), keep_default_na=False)
    assert frame.iloc[0].to_dict() == {
        "experiment": "study",
        "scenario": "",
        "method": "A",
        "tau": 0.5,
        "metric": "mad",
        "mean": 2.0,
        "sd": 1.0,
        "reps": 3,
    }
    assert [row["mean"] for row in json.loads(render([run], "json"))] == pytest.approx(frame["mean"].tolist())


def test_a_wide_table_continues_below():
    values = {f"a method labelled {index}": [index, index + 1.0] for index in range(12)}
    text = render([made_up(values, tables=[{"metrics": ["mad"], "layout": "across"}])], "text")
    assert max(map(len, text.splitlines())) <= 100
    assert all(label in text for label in values)


def test_a_speed_up_is_against_the_fastest_peer_on_each_draw():
    run = made_up(
        {"ours": [1.0, 1.0], "P": [2.0, 9.0], "Q": [8.0, 4.0]},
        metric="seconds",
        benchmark={"against": ["P", "Q"], "targets": {"": 2.5}},
        tables=[{"metrics": ["speedup", "target"], "spread": "none"}],
    )
    assert line_of(render([run], "text"), "ours") == "0.5 ours 3.000 2.5"


@pytest.mark.parametrize(("factor", "marks"), [(1.0, ["*", "*"]), (1.05, ["*", ""])])
def test_failing_on_the_hard_draws_earns_no_star(factor, marks):
    losses = [1.0, 1.1, 0.9, 1.2, 0.8, 1.0, 5.0, 6.0]
    failed = {("fragile", rep): "failed" for rep in (6, 7)}
    run = made_up(
        {"steady": losses, "fragile": [factor * each for each in losses[:6]] + [None] * 2}, statuses=failed
    )
    (table,) = tables_of(run)
    assert [
        {BEST: "*"}.get(row[-1].mark, "") for row in table.rows
    ] == marks and "draws that both have" in table.legend


def test_a_standardised_response_is_named_with_its_unit():
    data = {"dataset": "engel", "standardise_response": True}
    for metric, said in (("check_loss", True), ("coverage", False)):
        run = made_up({"a": [0.1, 0.2]}, metric=metric, data=data, manifest={"response_units": {"": 276.5}})
        assert ("not in its units: 1 is about 276" in tables_of(run)[0].legend) == said
