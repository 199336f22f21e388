"""Standard errors for two-way clusters and for series, against their formulas and against the truth."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import f as f_distribution

from qrbench import FitWarning, InputError, quantreg
from qrbench.arrays.grouping import Grouping
from qrbench.arrays.score_sums import ScoreSums, two_way_variance
from tests.model.panels import autoregression, covers, panel, series, shuffled

quietly = pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
TAUS = [0.25, 0.5, 0.75]


@quietly
def test_two_way_clusters_are_the_two_ways_less_their_cells():
    data = panel(firms=40, years=30)
    data = pd.concat([data, data.assign(y=data.y + data.z, x=data.x + 0.1)], ignore_index=True)
    data["cell"] = data.firm + data.year.astype(str)
    firm, year, cell, both = (
        quantreg("y ~ x", data, [0.3, 0.6], cluster=cluster).covariance()
        for cluster in ("firm", "year", "cell", ["firm", "year"])
    )
    assert both.to_numpy() == pytest.approx((firm + year - cell).to_numpy())


@quietly
def test_two_way_clusters_come_in_any_form_and_nested_ones_are_one_way():
    data = panel(firms=40, years=25)
    model = quantreg("y ~ . - w", data, cluster=["firm", "year"])
    assert model.terms == ["(Intercept)", "x", "z"] and model.test("x = 1").df == (1, 24)
    assert "40 by 25 two-way clusters" in str(model)
    assert json.loads(model.summary("json"))["second_clusters"] == 25
    for given in (data[["firm", "year"]], (data.firm, "year"), data[["year", "firm"]].to_numpy()):
        assert quantreg("y ~ x + z", data, cluster=given).se.to_numpy() == pytest.approx(model.se.to_numpy())
    data["state"] = data.firm.str[1:].astype(int) // 2
    nested = quantreg("y ~ x", data, cluster=["firm", "state"])
    assert nested.se.equals(quantreg("y ~ x", data, cluster="state").se)


def test_a_negative_two_way_variance_is_raised_whatever_the_units():
    added = np.array([[2.0, 0.5], [0.5, 1.0]])
    removed = np.array([[0.5, 0.1], [0.1, 1.5]])
    units = np.outer([1e-6, 1e5], [1e-6, 1e5])
    repaired = two_way_variance(added, removed)
    assert (np.linalg.eigvalsh(repaired - 0.249 * added) > 0).all()
    assert two_way_variance(added * units, removed * units) / units == pytest.approx(repaired)
    assert two_way_variance(np.eye(1), 2 * np.eye(1)) == pytest.approx(0.25)


def test_the_cosines_are_those_of_the_formula_on_each_periods_sum():
    random = np.random.default_rng(0)
    periods = random.permutation(np.repeat(np.arange(125), 3))
    scores = random.normal(size=(375, 2))
    by_period = pd.DataFrame(scores).groupby(periods).sum().to_numpy()
    waves = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, 8), np.arange(125) + 0.5) / 125)
    added = ScoreSums(Grouping(periods=periods), cosines=7).added(scores)
    assert added == pytest.approx(waves @ by_period / np.sqrt(7))


def test_hac_errors_are_near_those_of_statsmodels_on_a_long_series():
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    data = series(n=60_000, r=0.7)
    model = quantreg("y ~ x", data, time="t")
    X = np.column_stack([np.ones(len(data)), data.x])
    scores = X * (0.5 - (model.residuals[0.5].to_numpy() < 0))[:, None]
    bread = np.linalg.inv(X.T @ X) * np.sqrt(2 * np.pi)  # with the true density
    theirs = np.sqrt(np.diag(bread @ S_hac_simple(scores, 60) @ bread))
    assert model.se[0.5].to_numpy() == pytest.approx(theirs, rel=0.1)


@pytest.mark.filterwarnings("error")
def test_time_makes_hac_the_default_and_the_order_of_the_rows_does_not_matter():
    data = series()
    model = quantreg("y ~ . ", data, TAUS, time="t")
    assert model.uncertainty.kind == "hac" and "300 periods" in str(model) and "t" not in model.terms
    dated = shuffled(data.assign(t=pd.date_range("2001-01-01", periods=300, freq="MS").strftime("%Y-%m")))
    assert quantreg("y ~ .", dated, TAUS, time="t").se.to_numpy() == pytest.approx(model.se.to_numpy())
    assert quantreg("y ~ x + z", data, TAUS, time="t", se="sandwich").se.equals(
        quantreg("y ~ x + z", data, TAUS).se
    )

    band = pickle.loads(pickle.dumps(model)).predict({"x": [0], "z": [0]}, interval=True)
    assert band["q0.5_upper"][0] == pytest.approx(model.conf_int().upper[0.5, "(Intercept)"])
    assert model.test("x = 0", tau=0.5).p_value == pytest.approx(model.numbers()["p_value"][1, 1])
    joint = model.test_equal_slopes()
    assert joint.df == (4, model.inference.df - 3)
    assert joint.p_value == pytest.approx(f_distribution.sf(joint.statistic, *joint.df))
    with pytest.raises(InputError, match="too few"):
        quantreg("y ~ x + z", data[:100], np.arange(2, 9) / 10, time="t").test_equal_slopes()


def test_hac_errors_hold_under_constraints_and_count_frequencies():
    data = series().assign(w=lambda frame: 1 + frame.t % 3)
    fixed = quantreg("y ~ x + z", data, time="t", constraints="z = 0")
    assert fixed.se[0.5]["x"] == pytest.approx(quantreg("y ~ x", data, time="t").se[0.5]["x"])
    counted = quantreg("y ~ x", data, 0.41, "w", time="t", weight_type="frequency")
    repeated = quantreg("y ~ x", data.loc[data.index.repeat(data.w)], 0.41, time="t")
    assert counted.se.to_numpy() == pytest.approx(repeated.se.to_numpy())


def common_shocks(seed):
    random = np.random.default_rng(seed)
    x, noise = (autoregression(random, 0.6, 80, 1) + random.normal(size=(80, 10)) for _ in range(2))
    return pd.DataFrame({"t": np.repeat(np.arange(80), 10), "x": x.ravel(), "y": (x + noise).ravel()})


@quietly
@pytest.mark.parametrize(
    ("draw", "keys"),
    [
        (series, {"time": "t"}),
        (common_shocks, {"time": "t"}),
        (lambda seed: panel(seed, 30, 25), {"cluster": ["firm", "year"]}),
        (lambda seed: panel(seed, 25, 40), {"cluster": "firm", "time": "year", "se": "hac"}),
    ],
    ids=["series", "repeated periods", "two-way", "clusters and periods"],
)
def test_intervals_cover_and_tests_keep_their_size_where_independent_ones_fail(draw, keys):
    frames = [draw(seed) for seed in range(120)]
    models = [quantreg("y ~ x", frame, [0.3, 0.7], **keys) for frame in frames]
    assert 0.89 < np.mean([covers(model) for model in models]) < 0.995
    assert np.mean([model.test_equal_slopes().p_value < 0.05 for model in models]) < 0.11
    assert np.mean([covers(quantreg("y ~ x", frame, 0.3)) for frame in frames]) < 0.85


@pytest.mark.slow
def test_the_bootstrap_draws_blocks_of_time_or_both_ways_of_clusters():
    data = series(n=700)
    blocks, rows = (quantreg("y ~ x", data, se="bootstrap", resamples=120, time=time) for time in ("t", None))
    assert "in blocks of" in str(blocks)
    assert (blocks.se > 1.3 * rows.se).all(axis=None)
    assert blocks.se.to_numpy() == pytest.approx(quantreg("y ~ x", data, time="t").se.to_numpy(), rel=0.3)
    assert (blocks.conf_int(0.8).lower > blocks.conf_int().lower).all()

    data = panel(firms=40, years=40)
    both = quantreg("y ~ x", data, se="bootstrap", resamples=100, cluster=["firm", "year"])
    sandwich = quantreg("y ~ x", data, cluster=["firm", "year"])
    assert both.se.to_numpy() == pytest.approx(sandwich.se.to_numpy(), rel=0.3)


@quietly
def test_a_smooth_of_clustered_rows_is_smoother_and_its_band_covers():
    grid = pd.DataFrame({"x": np.linspace(-1.5, 1.5, 13)})
    coverage = {"g": [], None: []}
    edf = {"g": [], None: []}
    for seed in range(15):
        random = np.random.default_rng(seed)
        x, effect = random.normal(size=(2, 80)).repeat(8, axis=1)
        data = {"x": x, "y": np.sin(2 * x) + effect + random.normal(0, 0.5, 640), "g": np.arange(640) // 8}
        for cluster in coverage:
            model = quantreg("y ~ s(x)", data, cluster=cluster)
            _, lower, upper = model.predict(grid, interval=True).to_numpy().T
            coverage[cluster].append(np.sin(2 * grid.x).between(lower, upper).mean())
            edf[cluster].append(model.edf.iloc[0, 0])
    assert np.mean(coverage["g"]) > 0.87 > 0.7 > np.mean(coverage[None])
    assert np.median(edf["g"]) < 8 < np.median(edf[None])


@pytest.mark.filterwarnings("error")
def test_a_smooth_takes_time_and_two_way_clusters_and_its_fit_does_not_depend_on_the_errors():
    data = series(n=600)
    model = quantreg("y ~ s(z) + x", data, time="t")
    assert model.se[0.5]["x"] > 1.3 * quantreg("y ~ s(z) + x", data).se[0.5]["x"]
    assert model.fitted.equals(quantreg("y ~ s(z) + x", data, time="t", se="none").fitted)
    two_way = quantreg("y ~ x + z", panel(0, 30, 25), method="additive", cluster=["firm", "year"])
    assert two_way.inference.df == 24


@pytest.mark.filterwarnings("error")
def test_a_smooth_beside_effects_does_not_list_them_or_pay_for_them_twice():
    data = panel(firms=60, years=20, shocks=0)
    clustered, plain = (quantreg("y ~ s(x) + z | firm", data, cluster=cluster) for cluster in ("firm", None))
    assert clustered.shown_terms == ["z"] and "59 of firm" in str(clustered)
    assert clustered.se[0.5]["z"] == pytest.approx(plain.se[0.5]["z"], rel=0.25)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ x", panel(years=8).rename(columns={"year": "t"}), r"only 8 periods.*give cluster="),
        ("y ~ x", series(1, r=0.999), "so persistent"),
        ("y ~ x + I((t > 100) & (t < 112))", series(r=0.3), "a short stretch of time"),
    ],
)
def test_a_series_that_tells_too_little_warns(formula, data, message):
    with pytest.warns(FitWarning) as caught:
        quantreg(formula, data, time="t")
    assert any(pd.Series(str(each.message)).str.contains(message)[0] for each in caught)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"se": "hac"}, "needs the rows' order in time"),
        ({"se": "NW", "time": "year"}, 'Ours is "hac"'),
        ({"cluster": ["firm", "year", "w"]}, "one or two columns, not 3"),
        ({"cluster": ["firm", "yaer"]}, 'Did you mean "year"'),
        ({"cluster": ["firm", "w"], "time": "year", "se": "hac"}, "one column of clusters"),
        ({"cluster": ["firm", "year"], "se": "iid"}, "takes the rows as independent"),
        ({"cluster": "firm + year"}, "For two-way clusters"),
        ({"se": "cluster"}, "Give cluster="),
        ({"jackknife": True}, "option of the method moments"),
        ({"time": "firm"}, 'The times in "firm" cannot be ordered'),
        ({"time": [1, 2, 3]}, "for each of the 360 rows"),
        ({"time": np.full(360, np.inf)}, "infinite"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        quantreg("y ~ x", panel(), **keys)
