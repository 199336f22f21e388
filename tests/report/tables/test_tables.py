import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from qrbench.display.table import BEST, TIED
from qrbench.report.formats import render
from qrbench.report.tables.cells import POOLED, Key, cells_of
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


def at_several_taus(values_by_tau, **keys):
    runs = [
        made_up(values, tau=tau, taus=list(values_by_tau), **keys) for tau, values in values_by_tau.items()
    ]
    return replace(runs[0], records=pd.concat([run.records for run in runs], ignore_index=True))


def test_pooling_the_same_values_at_many_taus_changes_no_error_and_no_mark():
    random = np.random.default_rng(0)
    first = random.normal(10, 1, 20)
    values = {"A": first.tolist(), "B": (first + 0.3 + np.resize([1, -1], 20)).tolist()}
    table = {"metrics": ["mad"], "spread": "se"}
    alone = tables_of(made_up(values, tables=[table]))[0]
    run = at_several_taus(dict.fromkeys(np.arange(1, 10) / 10, values), tables=[table | {"pool_taus": True}])
    assert [row[-1] for row in tables_of(run)[0].rows] == [row[-1] for row in alone.rows]
    assert [row[-1].mark for row in alone.rows] == [BEST, TIED]


def test_a_pooled_replication_needs_every_tau_and_averages_a_roots_squares():
    run = at_several_taus({0.1: {"A": [1.0, 2.0, 90.0]}, 0.9: {"A": [7.0, 2.0, None]}}, metric="rmse")
    assert cells_of(run, pool_taus=True)[Key("", "A", POOLED, "rmse")].values.tolist() == [5, 2]


def test_a_table_of_medians_is_not_swayed_by_one_wild_replication():
    values = {"A": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 1e6], "B": [2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]}
    run = made_up(values, tables=[{"metrics": ["mad"], "statistic": "median"}])
    text = render([run], "text")
    assert line_of(text, "A").endswith("4.000 (3.000)*")
    assert line_of(text, "B").endswith("5.000 (3.000)")
    assert "Median (interquartile range) of 7 replications" in text
    assert pd.read_csv(io.StringIO(render([run], "csv")))["median"].tolist() == [4, 5]
    assert "median" not in render([made_up(values)], "csv")


def test_a_rate_stays_a_mean_in_a_table_of_medians():
    run = made_up(
        {"A": [1.0, 1.0, 1.0, 0.0]}, tables=[{"metrics": ["exact_recovery"], "statistic": "median"}]
    )
    run.records["exact_recovery"] = run.records["mad"]
    text = render([run], "text")
    assert line_of(text, "A").endswith("0.75 (0.25)")
    assert "Exact recovery is a rate" in text


def test_the_standard_error_of_a_median_is_that_of_the_theory():
    values = np.random.default_rng(0).standard_cauchy((40, 400))
    cells = cells_of(made_up({f"m{k}": row.tolist() for k, row in enumerate(values)}))
    errors = [cell.spread("se", "median") for cell in cells.values()]
    assert np.mean(errors) == pytest.approx(np.pi / (2 * np.sqrt(400)), rel=0.1)
