"""Quantiles via moments, against its three steps on indicators, against pyfixest and against the truth."""

import io
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import qrbench
from qrbench import FitWarning, InputError
from qrbench.solvers.numerics.absorbing import FixedEffects
from tests.model.panels import covers, panel, shuffled

quietly = pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
TAUS = [0.213, 0.507, 0.811]


def moments(formula, data, tau=TAUS, **keys):
    return qrbench.quantreg(formula, data, tau, method="moments", **keys)


def three_steps(data, effects, weights=None):
    """The slopes of the location and of the scale, q at each τ, and the fitted quantiles."""
    indicators = [pd.get_dummies(data[name]).to_numpy(float) for name in effects]
    X = np.column_stack([data.x, data.z, np.ones(len(data)), *indicators])
    weights = np.ones(len(data)) if weights is None else data[weights].to_numpy(float)
    roots = np.sqrt(weights)
    location = np.linalg.lstsq(X * roots[:, None], data.y * roots)[0]
    residual = data.y.to_numpy() - X @ location
    scale = np.linalg.lstsq(X * roots[:, None], np.abs(residual) * roots)[0]
    q = np.quantile(residual / (X @ scale), TAUS, weights=weights, method="inverted_cdf")
    return location[:2], scale[:2], q, (X @ location)[:, None] + np.outer(X @ scale, q)


def unbalanced(seed):
    data = panel(seed, firms=40, years=14, spread=0.5).sample(frac=0.8, random_state=seed)
    return data.assign(plant=np.random.default_rng(seed).integers(7, size=len(data)))


@quietly
@pytest.mark.parametrize("effects", [[], ["firm"], ["firm", "year"], ["plant", "firm", "year"]])
@pytest.mark.parametrize("weights", [None, "w"])
def test_it_is_the_three_steps(effects, weights):
    data = unbalanced(len(effects))
    model = moments(f"y ~ x + z | {' + '.join(effects) or 0}", data, weights=weights)
    location, scale, q, fitted = three_steps(data, effects, weights)
    assert model.location.estimate[["x", "z"]].to_numpy() == pytest.approx(location)
    assert model.scale.estimate[["x", "z"]].to_numpy() == pytest.approx(scale)
    assert model.coef.loc[["x", "z"]].to_numpy() == pytest.approx(location[:, None] + np.outer(scale, q))
    assert model.fitted.to_numpy() == pytest.approx(fitted)
    assert model.predict(data).to_numpy() == pytest.approx(np.sort(fitted))


@quietly
def test_a_factor_among_the_terms_and_arrays_give_the_same():
    data = unbalanced(0)
    declared = moments("y ~ x + z | firm + plant", data).coef.loc[["x", "z"]].to_numpy()
    assert moments("y ~ firm + x + C(plant) + z", data).coef.loc[["x", "z"]].to_numpy() == pytest.approx(
        declared
    )
    fits = qrbench.process(data[["x", "z"]], data.y, TAUS, "moments")
    assert [[fit.intercept, *fit.coef] for fit in fits] == pytest.approx(moments("y ~ x + z", data).planes())


@quietly
@pytest.mark.parametrize("cluster", ["firm", ["firm", "year"], None])
def test_the_location_and_its_errors_are_pyfixests(cluster):
    pyfixest = pytest.importorskip("pyfixest")
    data = panel(0, firms=60, years=40).sample(frac=0.8, random_state=0)
    if cluster is None:
        keys = {"vcov": "hetero"}
    else:
        adjustments = pyfixest.ssc(k_adj=False, G_adj=False)
        keys = {"vcov": {"CRV1": "+".join(np.atleast_1d(cluster))}, "ssc": adjustments}
    with warnings.catch_warnings(action="ignore"):
        theirs = pyfixest.feols("y ~ x + z | firm + year", data, weights="w", **keys)
    ours = moments("y ~ x + z | firm + year", data, weights="w", cluster=cluster).location
    assert ours.estimate.to_numpy() == pytest.approx(theirs.coef().to_numpy(), rel=1e-5)
    assert ours.se.to_numpy() == pytest.approx(theirs.se().to_numpy(), rel=1e-4 if cluster else 0.05)


def test_the_effects_of_a_long_chain_and_of_separate_parts_are_found():
    workers = np.repeat(np.arange(600), 4)
    firms = workers // 2 + np.tile([0, 0, 1, 1], 600) + 5 * (workers >= 300)
    sets = [workers, np.unique(firms, return_inverse=True)[1]]
    random = np.random.default_rng(0)
    effects = FixedEffects(sets, random.uniform(0.1, 10, 2400))
    column = sum(random.normal(size=600)[levels] for levels in sets)
    assert np.abs(effects.residual(column, effects.fit(column))).max() < 1e-7 and effects.converged


@quietly
def test_the_jackknife_is_twice_the_whole_less_the_halves():
    data = panel(years=12, spread=0.5)
    location, scale, q, _ = three_steps(data, ["firm", "year"])
    halves = [three_steps(half, ["firm", "year"]) for _, half in data.groupby(data.year < 2006)]
    scale = 2 * scale - np.mean([half[1] for half in halves], axis=0)
    q = 2 * q - np.mean([half[2] for half in halves], axis=0)
    model = moments("y ~ x + z | firm + year", shuffled(data), time="year", jackknife=True)
    assert model.coef.loc[["x", "z"]].to_numpy() == pytest.approx(location[:, None] + np.outer(scale, q))
    assert model.uncertainty.kind == "influence"


@quietly
def test_the_jackknife_halves_each_units_own_periods():
    data = panel(years=8, spread=0.5)
    staggered = data.assign(year=data.year + data.firm.str[1:].astype(int))
    first, second = (moments("y ~ x | firm", each, time="year", jackknife=True) for each in (data, staggered))
    assert first.planes() == pytest.approx(second.planes())


@quietly
def test_the_jackknife_removes_the_bias_that_is_warned_of():
    truth = 1 + norm.ppf(0.25)
    frames = [panel(seed, firms=400, years=10, spread=1) for seed in range(40)]
    plain = [moments("y ~ x | firm + year", data, 0.25, cluster="firm") for data in frames]
    corrected = [
        moments("y ~ x | firm + year", data, 0.25, cluster="firm", time="year", jackknife=True)
        for data in frames
    ]
    assert np.mean([model.coef[0.25]["x"] for model in plain]) - truth > 0.04
    assert np.mean([model.coef[0.25]["x"] for model in corrected]) == pytest.approx(truth, abs=0.02)
    assert np.mean([covers(model, truth) for model in corrected]) >= 0.85
    with pytest.warns(FitWarning, match="biased towards the location. Give jackknife=True"):
        moments("y ~ x | firm + year", frames[0], 0.25)


@quietly
def test_the_errors_are_the_estimates_spread_where_the_scales_vary_widely():
    def draw(seed):
        random = np.random.default_rng(seed)
        x = random.lognormal(0, 0.7, 600)
        return {"x": x, "y": x + (0.2 + x) * random.normal(size=600), "firm": np.arange(600) // 30}

    ours, statas = (
        [moments("y ~ x | firm", draw(seed), 0.25, se=se) for seed in range(150)]
        for se in ("auto", "sandwich")
    )
    spread = np.std([model.coef[0.25]["x"] for model in ours])
    assert np.mean([model.se[0.25]["x"] for model in ours]) == pytest.approx(spread, rel=0.12)
    assert np.mean([model.se[0.25]["x"] for model in statas]) < 0.88 * spread
    assert "exact influence" in str(ours[0]) and "exact influence" not in str(statas[0])


def test_the_warning_of_bias_from_effects_recommends_it():
    with pytest.warns(FitWarning, match="method='moments'"):
        qrbench.quantreg("y ~ x | firm", panel(firms=2000, years=5, spread=1, shocks=0), 0.25)


@quietly
def test_frequencies_are_repeated_rows_and_the_scale_of_sampling_weights_does_not_matter():
    data = unbalanced(1)
    for keys in ({}, {"cluster": "firm"}):
        counted = moments("y ~ x | firm", data, weights="w", weight_type="frequency", **keys)
        repeated = moments("y ~ x | firm", data.loc[data.index.repeat(data.w)], **keys)
        pd.testing.assert_frame_equal(counted.table(), repeated.table())
        sampled, scaled = (moments("y ~ x | firm", data, weights=k * data.w, **keys) for k in (1, 1e6))
        pd.testing.assert_frame_equal(sampled.table(), scaled.table())


@quietly
def test_rows_that_are_alone_in_their_level_change_nothing():
    data = panel(spread=0.5)
    alone = panel(1).head(40).assign(firm=[f"new{k}" for k in range(40)])
    without, beside = (moments("y ~ x | firm", each) for each in (data, pd.concat([data, alone])))
    assert beside.coef.loc["x"].to_numpy() == pytest.approx(without.coef.loc["x"].to_numpy())
    assert beside.se.loc["x"].to_numpy() == pytest.approx(without.se.loc["x"].to_numpy(), rel=0.02)


@pytest.mark.filterwarnings("error")
def test_it_reports_its_location_and_scale_in_every_form_and_tests_across_taus():
    model = pickle.loads(pickle.dumps(moments("y ~ x + z | firm + year", panel(years=20), cluster="firm")))
    assert model.result.workings is None and "Location and scale" in str(model)
    assert json.loads(model.summary("json"))["scale"][0]["se"] == model.scale.se["x"]
    rows = pd.read_csv(io.StringIO(model.summary("csv"))).set_index("term")
    assert rows.location["x"].tolist() == pytest.approx([model.location.estimate["x"]] * 3)
    assert model.at(TAUS[0]).scale.equals(model.scale)
    # Equal slopes are a scale of zero, however many τ there are.
    assert model.test_equal_slopes("x").p_value == pytest.approx(model.scale.p_value["x"], abs=0.01)
    assert model.test_equal_slopes().df[0] == 2 and model.test("x = 0, z = 0").df[0] == 4
    with pytest.raises(InputError, match="is for the method moments"):
        _ = qrbench.quantreg("y ~ x", panel()).scale


@pytest.mark.parametrize(
    ("formula", "data", "keys", "message"),
    [
        ("I(y * exp(3 * x)) ~ x | firm", panel(), {}, "scale is not positive in"),
        ("y ~ x | firm", panel(years=2), {}, "the scale cannot be estimated"),
        ("y ~ x | firm", panel(years=4), {"time": "year", "jackknife": True}, "each half is too short"),
        (
            "y ~ x + I(year > 2005) | firm",
            panel(),
            {"time": "year", "jackknife": True},
            "leaves the scale of",
        ),
        ("y ~ x | firm", panel(firms=8), {"cluster": "firm"}, "only 8 clusters"),
        ("I(2 * x) ~ x | firm", panel(), {}, "The fit is exact"),
    ],
)
def test_a_fit_that_may_mislead_warns(formula, data, keys, message):
    with pytest.warns(FitWarning) as caught:
        moments(formula, data, **keys)
    assert any(message in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("formula", "keys", "message"),
    [
        ("y ~ x | firm", {"jackknife": True}, "so it needs time="),
        ("y ~ x | firm", {"jackknife": True, "time": "w"}, "needs 4 or more"),
        ("y ~ x | firm", {"se": "bootstrap"}, "use influence, sandwich or hac"),
        ("y ~ x | firm", {"l1": 1}, "cannot honour l1"),
        ("y ~ 0 + x", {}, "cannot honour intercept"),
    ],
)
def test_bad_input_is_named(formula, keys, message):
    with pytest.raises(InputError, match=message):
        moments(formula, panel(), **keys)
