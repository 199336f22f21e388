"""The blend's predictions against known quantiles, on ordinary data and on awkward data."""

import numpy as np
import pytest
from scipy import stats

import qrbench
from qrbench.methods.blend import boosting, centre, ensemble, folds

pytestmark = pytest.mark.filterwarnings("error")

TAUS = [0.1, 0.5, 0.9]


def blend(X, y, taus=TAUS, weights=None, **options):
    return qrbench.BlendQuantileRegressor(quantile=taus, **options).fit(X, y, weights)


def loss(predicted, y, taus=TAUS):
    residual = y[:, None] - predicted
    return np.mean(residual * (np.array(taus) - (residual < 0)))


def drawn(law, n, p=4, seed=0):
    """Training rows, test rows and the true quantiles there."""
    random = np.random.default_rng(seed)
    X = random.uniform(-2, 2, (n + 3000, p))
    y = law(X).rvs(random_state=random).astype(float)
    return X[:n], y[:n], X[n:], y[n:], law(X[n:]).ppf(np.array(TAUS)[:, None]).T


def wavy(X):
    return stats.norm(np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2], 0.3 + 0.3 * np.abs(X[:, 0]))


LAWS = {
    "interaction": wavy,
    "step": lambda X: stats.norm(3.0 * (X[:, 0] > 0.3) * (X[:, 1] < 1), 1),
    "Cauchy": lambda X: stats.cauchy(3 * X[:, 0], 1),
    "lognormal": lambda X: stats.lognorm(0.7, scale=np.exp(X[:, 0] + X[:, 1])),
    "counts": lambda X: stats.poisson(np.exp(X[:, 0])),
    "many zeros": lambda X: stats.nbinom(0.2, 1 / (1 + np.exp(1 + 1.5 * X[:, 0]))),
    "binary": lambda X: stats.bernoulli(stats.logistic.cdf(3 * X[:, 0])),
}


@pytest.mark.parametrize("name", LAWS)
def test_it_gains_most_of_what_the_truth_gains_on_a_constant(name):
    X, y, new, observed, truth = drawn(LAWS[name], 800)
    predicted = blend(X, y).predict(new)
    ours, best, constant = (loss(each, observed) for each in (predicted, truth, np.quantile(y, TAUS)))
    assert constant - ours > 0.75 * (constant - best)
    assert (np.diff(predicted) >= 0).all() and y.min() <= predicted.min() and predicted.max() <= y.max()


def test_its_report_of_itself_holds_on_new_rows():
    X, y, new, observed, _ = drawn(wavy, 1200, 6)
    model = blend(X, y, taus := [0.02, 0.1, 0.3, 0.5, 0.9])
    predicted = model.predict(new)
    assert (observed[:, None] <= predicted).mean(axis=0) == pytest.approx(taus, abs=0.04)
    assert model.out_of_fold_.check_loss.mean() == pytest.approx(loss(predicted, observed, taus), rel=0.1)
    assert model.members_.weight.groupby("stage").sum().tolist() == pytest.approx([1, 1])
    assert model.members_.loc["centre"].check_loss.nlargest(2).index.tolist() == ["constant", "additive"]
    assert model.feature_importances_[:3].min() > 0.1 > 0.01 > model.feature_importances_[3:].max()


@pytest.mark.parametrize(("levels", "effect"), [(3, 1), (10, 1), (25, 0), (25, 1), (80, 1)])
def test_rows_with_the_same_predictors_do_not_give_away_their_own_responses(levels, effect):
    random = np.random.default_rng(0)
    codes = random.integers(levels, size=(3600, 1))
    y = effect * random.normal(size=levels)[codes[:, 0]] + random.normal(size=3600)
    model = blend(codes[:600], y[:600], categorical=[0])
    predicted = model.predict(codes[600:])
    assert np.mean((predicted[:, 0] < y[600:]) & (y[600:] < predicted[:, 2])) == pytest.approx(0.8, abs=0.05)
    assert model.out_of_fold_.check_loss.mean() == pytest.approx(loss(predicted, y[600:]), rel=0.1)


@pytest.mark.parametrize(("p", "slope", "most"), [(3, 2, 0.55), (3, 0, 1.15), (20, 0, 1.15), (200, 0, 1.15)])
def test_thirty_rows_are_enough_to_find_a_line_and_not_to_chase_noise(p, slope, most):
    ratios = []
    for seed in range(4):
        X, y, new, observed, _ = drawn(lambda X: stats.norm(slope * X[:, 0]), 30, p, seed)
        ratios.append(
            loss(blend(X, y).predict(new[:500]), observed[:500]) / loss(np.quantile(y, TAUS), observed[:500])
        )
    assert np.mean(ratios) < most


def test_a_constant_response_and_a_nearly_constant_one():
    X = drawn(wavy, 200)[0]
    assert (blend(X, np.full(200, 7.3)).predict(X) == 7.3).all()
    with pytest.warns(qrbench.FitWarning, match="beyond the training range"):
        assert np.mean(blend(X, np.append(np.zeros(199), 5)).predict(X + 0.1) < 0.01) > 0.98


def test_a_response_without_noise():
    X, _, new, *_ = drawn(LAWS["step"], 300, 2)
    predicted = blend(X, X @ [2, -1]).predict(new / 2)
    assert np.abs(predicted.T - new / 2 @ [2, -1]).mean() < 0.02


@pytest.mark.parametrize("size", [1e4, -1e12, 1e300])
def test_a_gross_outlier_in_the_response_or_a_predictor_changes_little(size):
    X, y, new, observed, _ = drawn(wavy, 300)
    clean = loss(blend(X, y).predict(new), observed)
    y[0], X[1, 0] = size, size
    assert loss(blend(X, y).predict(new), observed) < 1.15 * clean


@pytest.mark.parametrize(("unit", "offset"), [(1e-100, 0), (1e100, 0), (1, 1.7e9)])
def test_units_do_not_matter(unit, offset):
    X, y, new, *_ = drawn(wavy, 200)
    moved = blend(unit * X + offset, unit * y + offset).predict(unit * new + offset)
    assert np.abs((moved - offset) / unit - blend(X, y).predict(new)).mean() < 0.02


def test_weights_choose_the_population_and_their_scale_does_not_matter():
    X, y, new, *_ = drawn(lambda X: stats.norm(X[:, 0], 0.3), 400)
    other = np.arange(400) % 2
    y, weights = y + 5 * other, np.where(other, 1.0, 0.02)
    predicted = blend(X, y, weights=weights).predict(new)
    assert np.mean(predicted - new[:, :1], axis=0) == pytest.approx(5 + 0.3 * stats.norm.ppf(TAUS), abs=0.2)
    assert blend(X, y, weights=weights * 2.0**70).predict(new) == pytest.approx(predicted)
    kept = other == 1
    assert np.array_equal(blend(X, y, weights=other).predict(new), blend(X[kept], y[kept]).predict(new))


@pytest.mark.parametrize("name", ["interaction", "counts", "lognormal"])
@pytest.mark.parametrize("signs", [[1, -1, 0, 0], [1, 1, 1, -1]])
def test_every_quantile_is_monotone_everywhere_even_against_the_data(name, signs):
    X, y, new, *_ = drawn(LAWS[name], 400)
    for values in (X, new):
        values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    model = blend(X, y, [0.03, 0.1, 0.25, 0.5, 0.9], monotone=signs)
    for j in np.flatnonzero(signs):
        rows = np.repeat(new[:30], 60, axis=0)
        rows[:, j] = np.tile(np.linspace(-3, 3, 60), 30)
        with pytest.warns(qrbench.FitWarning, match="beyond the training range"):
            predicted = model.predict(rows)
        steps = signs[j] * np.diff(predicted.reshape(30, 60, 5), axis=1)
        assert steps.min() > -1e-9 and (j or steps.max() > 0)


def test_a_true_constraint_costs_little():
    X, y, new, observed, _ = drawn(LAWS["lognormal"], 600)
    free, bound = (loss(blend(X, y, monotone=each).predict(new), observed) for each in (None, {0: 1, 1: 1}))
    assert bound < 1.05 * free


def test_a_quantile_hardly_depends_on_which_others_are_fitted():
    X, y, new, *_ = drawn(wavy, 300)
    many = blend(X, y, list(np.arange(1, 20) / 20)).predict(new)
    assert (np.diff(many) >= 0).all()
    assert np.abs(many[:, [17, 1]] - blend(X, y, [0.9, 0.1]).predict(new)).mean() < 0.005


@pytest.mark.parametrize("judged", [100, 400])
def test_rows_beyond_those_that_are_judged_still_train_the_trees(monkeypatch, judged):
    X, y, new, observed, _ = drawn(LAWS["step"], 1500)
    for module in (boosting, centre, ensemble, folds):
        monkeypatch.setattr(module, "MAX_OUT_OF_FOLD_ROWS", judged)
    ours = loss(blend(X, y).predict(new), observed)
    assert ours < loss(blend(X[:judged], y[:judged]).predict(new), observed)


def test_too_little_data_gets_a_warning():
    X, y, *_ = drawn(wavy, 40)
    with pytest.warns(qrbench.FitWarning, match="own quantiles.*at least 10 rows"):
        assert (blend(X[:5], y[:5], 0.5).predict(X) == np.median(y[:5])).all()
    with pytest.warns(qrbench.FitWarning, match="every predictor is constant"):
        blend(0 * X, y)
    with pytest.warns(qrbench.FitWarning, match="τ = 0.99, only about 0.4 of 40"):
        blend(X, y, [0.5, 0.99])
