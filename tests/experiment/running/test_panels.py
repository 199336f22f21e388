"""Clusters, times and lags in a run and at the command line."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qrbench
from qrbench.experiment.config.plan import Task, load_plan
from tests.model.panels import panel, series, shuffled

SPY = """
import json
def fit(X, y, tau, data, k=0):
    with open("seen.txt", "a") as file:
        print(json.dumps(data["{column}"].tolist()), file=file)
    return [0.0] * (1 + X.shape[1])
"""


def run(config, data, methods, reps=1, metric="check_loss"):
    text = f"reps: {reps}\ntaus: [0.43]\ndata: {data}\nmethods: {methods}\ntables: [{{metrics: [{metric}]}}]"
    return qrbench.run(config(text=text), jobs=1, progress=False).set_index(["method", "rep"])


def held_out_by_tuning(config, data, column):
    """The values of the column that each fold's training rows lack."""
    Path("spy.py").write_text(SPY.format(column=column).replace("seen.txt", str(Path("seen.txt").resolve())))
    run(config, data, f"{{spy: {{method: '{Path('spy.py').resolve()}:fit', tune: {{k: [0], folds: 4}}}}}}")
    *folds, whole = (json.loads(line) for line in Path("seen.txt").read_text().splitlines()[-5:])
    return [sorted(set(whole) - set(fold)) for fold in folds], set(whole)


def test_a_runs_groups_reach_the_folds(config):
    panel().to_csv("d.csv", index=False)
    held, firms = held_out_by_tuning(
        config, "{file: d.csv, response: y, predictors: [x], group: firm}", "firm"
    )
    assert sorted(firm for fold in held for firm in fold) == sorted(firms)


@pytest.mark.parametrize("time", ["", ", time: t"])
def test_a_runs_time_reaches_the_folds(config, time):
    data = series(n=100)
    (shuffled(data) if time else data).to_csv("d.csv", index=False)
    held, _ = held_out_by_tuning(config, f"{{file: d.csv, response: y, split: time, train: 80{time}}}", "t")
    assert held == np.arange(80).reshape(4, 20).tolist()


def test_a_released_run_with_fewer_groups_than_folds_works_and_says_so(config):
    panel(firms=4).to_csv("d.csv", index=False)
    with pytest.warns(qrbench.FitWarning, match="3 clusters cannot fill 5 folds"):
        records = run(
            config,
            "{file: d.csv, response: y, predictors: [x], group: firm}",
            "{lasso: {method: auto, l1: cv}}",
        )
    assert set(records.status) == {"ok"}


def test_a_split_in_time_has_a_window_and_a_gap(config):
    series(n=100).to_csv("d.csv", index=False)
    data = "data: {file: d.csv, response: y, split: time, time: t, train: 50, validation: 10, folds: 4, %s}"
    plan = load_plan(config(text=f"reps: 4\nmethods: {{a: auto}}\n{data % 'window: 52, gap: 3'}"))
    for rep, start in ((0, 0), (3, 25)):
        test = 60 + 10 * rep
        rows = {
            name: (rows - 2).tolist() for name, rows in plan.draw(Task("", rep)).variables.row_numbers.items()
        }
        assert rows["test"] == list(range(test, test + 10))
        assert rows["validation"] == list(range(test - 13, test - 3))
        assert rows["train"] == list(range(start, test - 13))
    for keys, message in (
        (data % "gap: 50", "leaves none"),
        ("data: {file: d.csv, response: y, gap: 1}", "is for split"),
    ):
        with pytest.raises(qrbench.InputError, match=message):
            load_plan(config(text=f"reps: 1\nmethods: {{a: auto}}\n{keys}"))


@pytest.mark.filterwarnings("ignore::qrbench.Notice", "ignore:.*middle of a period")
def test_a_lag_in_a_run_is_the_column_made_beforehand(config):
    data = panel(years=20)
    data["made"] = data.groupby("firm").y.shift()
    data.loc[(data.year == 2005) & (data.x > 0), "z"] = np.nan  # rows that are dropped, but are still lagged
    shuffled(data).to_csv("d.csv", index=False)
    keys = "file: d.csv, split: time, time: year, train: 400, folds: 3"
    made, lagged = (
        run(config, f"{{{keys}, formula: 'y ~ {term} + z'}}", "{a: auto}", 3)
        for term in ("made", "lag(y, by=firm)")
    )
    assert lagged.check_loss.to_numpy() == pytest.approx(made.check_loss.to_numpy())

    methods = (
        "{made: {method: auto, formula: y ~ made}, lagged: {method: auto, formula: 'y ~ lag(y, by=firm)'}}"
    )
    losses = run(config, f"{{{keys}, response: y, predictors: [made, z]}}", methods, 3).check_loss
    assert losses["lagged"].to_numpy() == pytest.approx(losses["made"].to_numpy())


def test_a_lag_in_a_simulation_reaches_into_the_test_rows_and_a_missing_one_is_filled(config):
    data = (
        "{model: equations, panel: {units: 20, periods: 40, new: %s}, variables: {x: normal()}, response: noise, "
        "noise: {ar: 0.9}}"
    )
    methods = "{static: auto, lagged: {method: auto, formula: 'y ~ lag(y, by=unit)', se: auto, time: period}}"
    with warnings.catch_warnings(action="error"):
        losses = run(config, data % "periods", methods).check_loss
    assert losses["lagged", 0] < 0.6 * losses["static", 0]
    with pytest.warns(qrbench.FitWarning, match="In 25 of 1,000 test rows"):
        run(config, data % "units", methods)
    with pytest.raises(qrbench.InputError, match="period 1 is repeated"):
        run(config, data % "units", "{a: {method: auto, formula: y ~ lag(y)}}")
    with pytest.raises(qrbench.InputError, match=r"jackknife.*needs time"):
        run(config, data % "units", "{a: {method: moments, jackknife: true}}")


@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
def test_an_entry_has_the_intervals_of_quantreg(config):
    text = (
        "reps: 1\ntaus: [0.43]\ntables: [{metrics: [ci_length_1]}]\n"
        "data: {model: equations, panel: {units: 25, periods: 40}, variables: {x: ar1(0.5)}, response: x + noise}\n"
    )
    entries = {
        "two-way": {"cluster": ["unit", "period"]},
        "hac": {"time": "period"},
        "moments": {"method": "moments", "time": "period", "jackknife": True, "cluster": "unit"},
    }
    methods = {
        label: {"method": "auto", "formula": "y ~ x | unit", "se": "auto"} | keys
        for label, keys in entries.items()
    }
    path = config(text=f"{text}methods: {json.dumps(methods)}")
    lengths = qrbench.run(path, jobs=1, progress=False).set_index("method").ci_length_1
    train = pd.DataFrame(load_plan(path).draw(Task("", 0)).variables.samples["train"])
    for label, keys in entries.items():
        lower, upper = qrbench.quantreg("y ~ x | unit", train, 0.43, **keys).conf_int().loc[(0.43, "x")]
        assert lengths[label] == pytest.approx(upper - lower)


@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y", "%Y-%m", "%Y%m%d", "%b %Y"])
def test_the_command_reads_times_and_predicts_the_next_period(cli, form):
    data = panel(years=36)
    months = pd.date_range("2020-01-01", periods=36, freq="MS")
    written = data.assign(month=months.strftime(form)[data.year - 2000])
    shuffled(written[data.year < 2035]).to_csv("d.csv", index=False)
    new = written[data.year == 2035]
    new[["firm", "month", "x"]].to_csv("new.csv", index=False)
    formula = "y ~ lag(y, by=firm) + x | firm"
    flags = [
        "--time",
        "month",
        "--cluster",
        "firm",
        "--cluster",
        "month",
        "--tau",
        "0.43",
        "--method",
        "moments",
    ]
    printed = cli("fit", "d.csv", "--formula", formula, *flags)
    if "/" in form:  # One such date by itself reads two ways.
        flags += ["--date-format", form]
    cli("fit", "d.csv", "--formula", formula, *flags, "--predict", "new.csv", "--out", "q.csv")
    model = qrbench.quantreg(
        formula, data[data.year < 2035], 0.43, cluster=["firm", "year"], time="year", method="moments"
    )
    assert printed.stdout.strip() == str(model).replace("table()", "--format csv")
    assert pd.read_csv("q.csv").to_numpy() == pytest.approx(model.predict(new).to_numpy())


def test_a_panel_that_is_split_in_time_shares_its_time_and_its_effects(config):
    panel(years=20).assign(educ=lambda data: data.firm.str[1:].astype(int) % 4).to_csv("d.csv", index=False)
    data = "{file: d.csv, formula: y ~ educ + x | firm, split: time, time: year, folds: 1, train: %s}"
    methods = "{moments: {method: moments, jackknife: true}, exact: auto, lasso: {method: auto, l1: 1}}"
    with pytest.warns(qrbench.FitWarning) as caught:
        messages = run(config, data % 450, methods).message
    assert not any("middle of a period" in str(each.message) for each in caught)
    assert all("column educ: the effects" in messages[label, 0] for label in ("moments", "exact"))
    assert "would shrink the fixed effects" in messages["lasso", 0]
    text = "reps: 1\nmethods: {a: auto}\ndata: "
    assert "gap: 30 would prevent" in load_plan(config(text=text + data % 440)).cautions[0]
    assert not load_plan(config(text=text + data % "440, gap: 30")).cautions
