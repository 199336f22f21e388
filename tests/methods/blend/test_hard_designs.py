"""The blend's intervals where scales are mixed, events are rare, or most responses are zero."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri

from qrbench import BlendQuantileRegressor

pytestmark = pytest.mark.filterwarnings("error")

TAUS = [0.1, 0.5, 0.9]
NORMAL_WIDTH = 2 * ndtri(0.9)


def blend(X, y, taus=TAUS, **options):
    return BlendQuantileRegressor(quantile=taus, progress=False, **options).fit(X, y)


def covered(predicted, y):
    return (predicted[:, 0] <= y) & (y <= predicted[:, -1])


def least_coverage_in_a_tenth(predicted, y, x):
    return min(part.mean() for part in np.array_split(covered(predicted, y)[np.argsort(x)], 10))


def test_monotone_quantiles_follow_the_spread_of_each_group():
    random = np.random.default_rng(0)
    X = np.column_stack([random.random(6000), random.random(6000) < 0.4])
    spread = np.where(X[:, 1], 4, 0.3)
    y = 12 * X[:, 0] + spread * random.normal(size=6000)
    predicted = blend(X[:900], y[:900], [0.01, 0.99], monotone={0: 1}).predict(X[900:])
    for group in (0, 1):
        rows = X[900:, 1] == group
        widths = np.diff(predicted[rows])[:, 0] / (2 * ndtri(0.99) * spread[900:][rows])
        assert widths.mean() == pytest.approx(1, abs=0.25)
        assert covered(predicted[rows], y[900:][rows]).mean() > 0.95


def test_monotone_quantiles_cover_beside_a_jump():
    random = np.random.default_rng(0)
    X = random.random((5000, 2))
    y = 15 * (X[:, 0] > 0.42) + X[:, 1] + random.normal(size=5000)
    predicted = blend(X[:800], y[:800], monotone=[1, 1]).predict(X[800:])
    assert least_coverage_in_a_tenth(predicted, y[800:], X[800:, 0]) > 0.65


@pytest.mark.parametrize(
    ("count", "decades", "n", "monotone"),
    [
        (10, 3, 1000, None),
        (10, 3, 1000, {"x": 1}),
        pytest.param(25, 2, 2000, None, marks=pytest.mark.slow),
        pytest.param(150, 3, 4000, None, marks=pytest.mark.slow),
    ],
)
def test_funds_of_very_different_sizes_each_get_their_own_width(count, decades, n, monotone):
    random = np.random.default_rng(0)
    fund = random.integers(count, size=n + 3000)
    X = pd.DataFrame({"fund": [f"f{each}" for each in fund], "x": random.random(len(fund))})
    size = np.logspace(0, decades, count)[fund]
    y = 3 * X.x.to_numpy() + size * random.normal(size=len(fund))
    predicted = blend(X[:n], y[:n], monotone=monotone).predict(X[n:])
    ratios = (predicted[:, 2] - predicted[:, 0]) / (NORMAL_WIDTH * size[n:])
    assert all(0.5 < part.mean() < 2 for part in np.array_split(ratios[np.argsort(size[n:])], 10))
    assert least_coverage_in_a_tenth(predicted, y[n:], size[n:]) > 0.65


MARKS = {
    "flag": lambda is_event, random: is_event,
    "level": lambda is_event, random: np.where(
        is_event, "fair", random.choice(["a", "b", "c"], len(is_event))
    ),
    "amount": lambda is_event, random: is_event * random.uniform(1, 2, len(is_event)),
    "extreme": lambda is_event, random: 3 * is_event + random.random(len(is_event)),
    "missing": lambda is_event, random: np.where(is_event, np.nan, random.random(len(is_event))),
}


@pytest.mark.parametrize(
    ("mark", "count", "effect", "slope", "monotone"),
    [
        *[(mark, 3, 200, 4, None) for mark in MARKS],
        ("flag", 2, 200, 4, None),
        ("flag", 8, -200, 4, None),
        ("flag", 4, 200, 4, {"mark": 1, "x": 1}),
        ("flag", 4, 60, 100, None),  # The effect is within the response's usual range.
    ],
)
def test_a_rare_event_that_a_predictor_explains_is_no_outlier(mark, count, effect, slope, monotone):
    random = np.random.default_rng(0)
    is_event = np.arange(600) % (600 // count) == 0
    X = pd.DataFrame({"x": random.normal(size=600), "mark": MARKS[mark](is_event, random)})
    noise = random.normal(size=600)
    noise[is_event] = ndtri((np.arange(count) + 0.5) / count)  # So few draws could be far from typical.
    y = 500 + slope * X.x + effect * is_event + 3 * noise
    predicted = blend(X, y, monotone=monotone).predict(X[:2].assign(x=0.0))
    assert predicted[:, 1] == pytest.approx([500 + effect, 500], abs=3)
    assert predicted[:, 2] - predicted[:, 0] == pytest.approx(3 * NORMAL_WIDTH, rel=0.5)


def test_an_event_cannot_break_a_constraint_and_unexplained_outliers_are_no_event():
    random = np.random.default_rng(0)
    X = np.column_stack([random.normal(size=400), np.arange(400) < 3])
    y = X[:, 0] + random.normal(size=400)
    without, with_flag = blend(X, y + 99 * X[:, 1], monotone={1: -1}).predict([[0, 0], [0, 1]])
    assert (with_flag <= without).all()
    y[[1, 50, 60]] = 1e4
    assert np.abs(blend(X, y).predict([[0, 1]])[0, 1]) < 3


@pytest.mark.parametrize("monotone", [None, [1, 0]])
def test_intervals_reach_down_to_a_mass_of_zeros(monotone):
    random = np.random.default_rng(0)
    X = random.random((5000, 2))
    y = (random.random(5000) < 0.1 + 0.6 * X[:, 0]) * random.gamma(2, 1 + X[:, 1])
    predicted = blend(X[:1000], y[:1000], monotone=monotone).predict(X[1000:])
    assert least_coverage_in_a_tenth(predicted, y[1000:], X[1000:, 0]) > 0.75


@pytest.mark.slow
def test_columns_of_noise_do_not_hide_a_fine_interaction():
    random = np.random.default_rng(0)
    field = gaussian_filter(random.normal(size=(14, 24)), 0.5)
    cells = random.integers(field.shape, size=(6000, 2))
    y = field[*cells.T] / field.std() + 0.05 * random.normal(size=6000)
    X = np.column_stack([cells, random.normal(size=(6000, 3))])
    errors = blend(X[:4000], y[:4000], 0.5).predict(X[4000:]) - y[4000:]
    assert np.abs(errors).mean() < 0.12


@pytest.mark.parametrize("design", ["plain", "few rows", "clusters", "monotone", "mixed scales"])
def test_any_number_of_threads_gives_the_same_bits_and_prints_nothing(design, capfd):
    random = np.random.default_rng(0)
    n = 60 if design == "few rows" else 400
    X = random.random((n, 4))
    spread = 1000 ** X[:, 3] if design == "mixed scales" else 0.1
    y = (X[:, 0] > 0.5) * X[:, 1] + spread * random.normal(size=n)
    groups = np.arange(n) // 4 if design == "clusters" else None
    monotone = {0: 1} if design == "monotone" else None
    one, *others = (
        BlendQuantileRegressor(quantile=TAUS, monotone=monotone, n_jobs=n_jobs)
        .fit(X, y, groups=groups)
        .predict(X)
        for n_jobs in (None, 3, -1)
    )
    assert all(np.array_equal(one, other) for other in others)
    assert capfd.readouterr().out == ""


def test_no_threads_are_refused():
    with pytest.raises(ValueError, match=r"n_jobs.*cannot be 0"):
        blend(np.eye(30), np.arange(30), n_jobs=0)
