"""Intervals as a study's subject, and users' own metrics."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qrbench
from qrbench.experiment.config.plan import Task, load_plan
from qrbench.experiment.running.replication import replicate
from qrbench.report.tables.cells import Key, cells_of
from tests.report.runs import made_up

TABLE = "[mad, trimmed_correct, seconds]"


def first_records(path, strict=True):
    plan, task = load_plan(path), Task("", 0)
    units = replicate(plan, task, plan.units(""), lambda _: None, strict)
    return plan.draw(task), pd.DataFrame([record for unit in units for record in unit]).set_index(
        ["method", "tau"]
    )


def test_a_methods_intervals_are_those_of_quantreg(config):
    draw, records = first_records(
        config(
            {"{method: interior}": "{method: auto, se: kernel, level: 0.5}", TABLE: "[ci_coverage, bias_3]"}
        )
    )
    frame = pd.DataFrame(draw.train.X).add_prefix("x").assign(y=draw.train.y)
    table, truth = (
        qrbench.quantreg("y ~ .", frame, 0.5, se="kernel", level=0.5).table()[1:],
        np.array([2, 0, 1]),
    )
    errors, record = table.estimate - truth, records.loc["IP", 0.5]
    assert record.ci_coverage == np.mean((table.lower <= truth) & (truth <= table.upper))
    assert record.ci_length == pytest.approx((table.upper - table.lower).mean())
    assert [record.bias, record.bias_3, record.rmse] == pytest.approx(
        [errors.mean(), errors[3], np.sqrt(np.mean(errors**2))]
    )
    assert np.isnan(records.loc["BS", 0.5].ci_length)


def test_an_rmse_is_averaged_as_squares():
    cell = cells_of(made_up({"A": [1.0, 7.0]}, metric="rmse"))[Key("", "A", 0.5, "rmse")]
    assert (cell.mean, cell.se) == pytest.approx((5, 24 / (2 * 5)))


def test_the_metrics_of_several_quantiles(config):
    draw, records = first_records(config({"[0.25, 0.5]": "[0.9, 0.8, 0.1]", TABLE: "[interval_score]"}))
    low, middle, high = (
        qrbench.fit(*draw.train, tau, "interior").predict(draw.test.X) for tau in (0.1, 0.8, 0.9)
    )
    y, record = draw.test.y, records.loc["IP", 0.1]
    assert record.interval_coverage == np.mean((low <= y) & (y <= high))
    assert record.interval_width == pytest.approx(np.mean(high - low))
    assert record.interval_score == pytest.approx(
        np.mean(high - low + 2 / 0.2 * (np.maximum(low - y, 0) + np.maximum(y - high, 0)))
    )
    assert record.crossing == np.mean((low > middle) | (middle > high)) > 0
    assert np.isnan(records.loc["IP", 0.8].interval_width)


def test_the_worst_errors_and_coverage_and_a_bands_length(config):
    changes = {
        "[0.25, 0.5]": "[0.1, 0.9]",
        "{method: interior}": "{method: additive}",
        TABLE: "[max_error, worst_coverage, band_length]",
    }
    draw, records = first_records(config(changes))
    record = records.loc["IP", 0.9]
    low, high = (qrbench.fit(*draw.train, tau, "additive") for tau in (0.1, 0.9))
    X, y = draw.test
    assert record.max_error == pytest.approx(np.abs(high.predict(X) - draw.true_quantile(0.9)).max())
    assert record.band_length == pytest.approx(2 * 1.96 * high.standard_errors(X).mean())
    is_covered = pd.Series((low.predict(X) <= y) & (y <= high.predict(X)))
    by_tenth = [is_covered.groupby(pd.qcut(column, 10, labels=False)).mean() for column in X.T]
    assert record.worst_coverage == pytest.approx(np.min(by_tenth))


METRICS = """
def worst(y, predicted, tau): return abs(y - predicted).max()
def slope(y, predicted, tau, fit, true_slopes): return fit.coef[0] - true_slopes[0]
def many(y, predicted, tau): return y
def few(y): return 0
"""


def test_a_users_metric_is_recorded_tabled_and_ranked(config, cli):
    Path("mine.py").write_text(METRICS)
    path = config(
        {TABLE: "[mine.py:worst, first]"}, "metrics: {first: {metric: 'mine.py:slope', best: high}}"
    )
    draw, records = first_records(path)
    fit = qrbench.fit(*draw.train, 0.25, "interior")
    expected = [abs(draw.test.y - fit.predict(draw.test.X)).max(), fit.coef[0] - 2]
    assert records.loc["IP", 0.25][["worst", "first"]].tolist() == pytest.approx(expected)
    assert "worst" in cli("run", path, "--jobs", 1).stdout
    Path("mine.py").unlink()  # a stored run needs no code
    assert "highest mean" in " ".join(cli("rank", "results", "--metric", "first").stdout.split())


def test_a_bad_metric_is_named(config):
    Path("mine.py").write_text(METRICS)
    assert (
        "the metric many returned ndarray"
        in first_records(config(extra="metrics: [mine.py:many]"), False)[1].message.iloc[0]
    )
    for changes, extra, cause in (
        ({}, "metrics: [mine.py:few]", r"must take \(y, predicted, tau\)"),
        ({}, "metrics: {mad: 'mine.py:worst'}", "not one of qrbench's own"),
        ({TABLE: "[ci_length]"}, "", "needs a method with standard errors"),
        ({"step: 0.1": "se: iid"}, "", "for unpenalised linear fits"),
        ({"{method: interior}": "{method: auto, se: nid}"}, "", 'Ours is "sandwich"'),
    ):
        with pytest.raises(qrbench.InputError, match=cause):
            load_plan(config(changes, extra))


def test_the_errors_of_the_quantile_and_of_the_slopes(config):
    changes = {"{method: interior}": "{method: auto, l1: 6}", TABLE: "[rmise, bias_0, rmse_3]"}
    draw, records = first_records(config(changes))
    fit = qrbench.fit(*draw.train, 0.25, l1=6)
    record = records.loc["IP", 0.25]
    intercept = stats.norm.ppf(0.25)
    errors = fit.predict(draw.test.X) - intercept - draw.test.X @ [2, 0, 1]
    assert record.rmise == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert record.squared_error == pytest.approx(np.sum((fit.coef - [2, 0, 1]) ** 2))
    assert [record.bias_0, record.rmse_3] == pytest.approx([fit.intercept - intercept, abs(fit.coef[2] - 1)])
    assert record.true_positive_rate == np.mean(fit.coef[[0, 2]] != 0)
    assert record.false_positive_rate == (fit.coef[1] != 0)
    assert record.exact_recovery == ((fit.coef != 0).tolist() == [True, False, True])


def test_the_crps_of_the_true_quantiles_is_that_of_the_normal(config):
    Path("mine.py").write_text(
        "from scipy.stats import norm\ndef fit(X, y, tau): return [norm.ppf(tau), 2, 0, 1]"
    )
    taus = str(((np.arange(100) + 0.5) / 100).tolist())
    path = config(
        {
            "[0.25, 0.5]": taus,
            "{method: interior}": "mine.py:fit",
            "boost, step: 0.1": "auto",
            TABLE: "[crps]",
        }
    )
    draw, records = first_records(path)
    z = draw.test.y - draw.test.X @ [2, 0, 1]
    closed_form = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert records.loc["IP"].crps.to_numpy() == pytest.approx(closed_form.mean(), rel=1e-3)
    assert load_plan(path).cautions == []
    assert "it is rough" in load_plan(config({TABLE: "[crps]"})).cautions[0]


def test_a_generators_slopes_may_depend_on_tau(config):
    Path("mine.py").write_text(
        "def draw(rng, n):\n"
        "    X = rng.uniform(size=(n, 2))\n"
        "    quantile = lambda X, tau: X[:, 0] * (tau - 0.5)\n"
        "    return X, quantile(X, rng.uniform(size=n)), quantile, lambda tau: [tau - 0.5, 0]\n"
    )
    changes = {"model: linear\n  coef: [2, 0, 1]": "model: mine.py:draw", TABLE: "[coef_1, bias_1]"}
    records = first_records(config(changes | {"interior}": "auto, predictors: informative}"}))[1].loc["IP"]
    assert (records.coef_1 - records.bias_1).to_dict() == pytest.approx({0.25: -0.25, 0.5: 0})
    assert records.nonzeros.to_dict() == {0.25: 1, 0.5: 0}


def test_a_metric_that_raises_costs_the_fit_no_other_metric(config):
    Path("mine.py").write_text(METRICS)
    path = config({"boost, step: 0.1": "forest, trees: 5"}, "metrics: [mine.py:slope, mine.py:worst]")
    record = first_records(path, strict=False)[1].loc["BS", 0.5]
    assert record.status == "ok"
    assert np.isnan(record.slope)
    assert np.isfinite([record.worst, record.mad]).all()
    assert "the metric slope raised TypeError" in record.message


@pytest.mark.parametrize("name", ["crps", "squared_error", "rmse_1"])
def test_a_users_metric_keeps_a_name_that_earlier_releases_left_free(config, name):
    Path("mine.py").write_text("def seven(y, predicted, tau): return 7")
    path = config({TABLE: f"[{name}, crossing]"}, f"metrics: {{{name}: mine.py:seven}}")
    assert set(first_records(path)[1][name]) == {7}
