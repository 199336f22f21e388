"""The additive solver: against SciPy at fixed penalties, and against known truths."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.interpolate import BSpline

import qrbench
from qrbench.arrays.smooths import Smooth
from qrbench.solvers.additive.descent import Loss, minimise
from qrbench.solvers.additive.design import Design
from qrbench.solvers.additive.splines import Spline

pytestmark = pytest.mark.filterwarnings("error")
SHAPES = [("increasing",), ("decreasing",), ("convex",), ("concave",)]
SHAPES += [(slope, bend) for (slope,) in SHAPES[:2] for (bend,) in SHAPES[2:]]


def waves(seed, n, noise="normal"):
    random = np.random.default_rng(seed)
    x = random.random(n)
    return x[:, None], np.sin(8 * x) + (0.2 + 0.5 * x) * getattr(random, f"standard_{noise}")(n)


@pytest.mark.parametrize("shape", [(), *SHAPES], ids=str)
def test_at_fixed_penalties_it_reaches_scipys_minimum(shape):
    random = np.random.default_rng(len(str(shape)))
    X = random.random((200, 3))
    y, weights, widths = (
        np.sin(5 * X[:, 0]) + X[:, 1] + random.normal(size=200),
        *random.uniform(0.1, 1, (2, 200)),
    )
    design = Design.of(X, [Smooth(shape, k=8), Smooth(period=1.0, k=6, column=1)], np.ones(200))
    A, penalty = design.rows @ design.transform, 0.5 * design.roughness

    def objective(coef):
        r = y - A @ coef
        value = weights @ (0.3 * r + widths * np.logaddexp(0, -r / widths)) + penalty @ coef**2 / 2
        return value, penalty * coef - (weights * (0.3 - stats.logistic.sf(r / widths))) @ A

    start, held = np.zeros(A.shape[1]), [optimize.LinearConstraint(design.shapes, 0)] if shape else []
    best = optimize.minimize(
        objective, start, jac=True, method="SLSQP", constraints=held, tol=1e-12, options={"maxiter": 2000}
    )
    coef, _, converged = minimise(design, y, Loss(0.3, weights, widths), penalty, A.T @ A, start, 1e-10)
    assert converged and (design.shapes @ coef > -1e-9).all()
    assert objective(coef)[0] == pytest.approx(best.fun, rel=1e-7)


def test_the_basis_and_its_derivatives_are_scipys():
    random = np.random.default_rng(0)
    spline, coef = Spline.of(Smooth(k=9), "s", random.exponential(size=50), 50), random.normal(size=9)
    theirs, x = BSpline(spline.knots, coef, 3), np.linspace(-1, 2, 300)
    first, values = spline.at(spline.origin + spline.width * x)
    tangent = theirs(x.clip(0, 1)) + theirs(x.clip(0, 1), 1) * (x - x.clip(0, 1))
    assert (values * coef[first[:, None] + np.arange(4)]).sum(axis=1) == pytest.approx(tangent)
    assert spline._derivatives()[1] @ coef == pytest.approx(theirs(spline.knots[3:-3], 2))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_a_shape_holds_everywhere_though_the_data_has_another(shape, seed):
    fit = qrbench.fit(*waves(seed, 400), 0.2 + 0.7 * seed, "additive", shape=list(shape))
    curve = fit.predict(np.linspace(-1, 2, 3001))
    for name in shape:
        steps = np.diff(curve, 1 if name.endswith("ing") else 2)
        assert fit.converged and (steps * (1 if name in ("increasing", "convex") else -1)).min() > -1e-9


@pytest.mark.parametrize(
    ("noise", "quantile"), [("normal", stats.norm), ("exponential", stats.expon), ("cauchy", stats.cauchy)]
)
@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
def test_bands_cover_the_true_quantile(noise, quantile, tau):
    x, covered = np.linspace(0, 1, 100), []
    truth = np.sin(8 * x) + (0.2 + 0.5 * x) * quantile.ppf(tau)
    for seed in range(20):
        fit = qrbench.fit(*waves(seed, 1000, noise), tau, "additive")
        covered.append(np.abs(fit.predict(x) - truth) <= 1.96 * fit.standard_errors(x[:, None]))
    assert 0.9 <= np.mean(covered) < 0.999


def test_noise_whose_shape_changes_does_not_bias_it():
    random = np.random.default_rng(0)
    x, grid = random.random(20_000), np.linspace(0.02, 0.98, 50)
    y = random.gamma(1 + 9 * x) / np.sqrt(1 + 9 * x)
    fit, truth = (
        qrbench.fit(x, y, 0.1, "additive"),
        stats.gamma.ppf(0.1, 1 + 9 * grid) / np.sqrt(1 + 9 * grid),
    )
    assert np.abs(fit.predict(grid) - truth).mean() < 0.02


@pytest.mark.parametrize("df", [1, 2.5, 6, 30])
def test_df_fixes_the_degrees_of_freedom(df):
    assert qrbench.fit(*waves(0, 1000), 0.7, "additive", df=df).edf["s(column 0)"] == pytest.approx(
        df, abs=0.02
    )


def test_units_and_the_scale_of_weights_change_nothing():
    (X, y), weights = waves(0, 500), np.resize([1.0, 2, 4], 500)
    plain = qrbench.fit(X, y, 0.8, "additive", weights=weights)
    moved = qrbench.fit(1.7e9 - 1e5 * X, 1e-7 * y + 1, 0.8, "additive", weights=1e4 * weights)
    assert 1e7 * (moved.predict(1.7e9 - 1e5 * X) - 1) == pytest.approx(plain.predict(X), abs=1e-3)


@pytest.mark.parametrize(
    ("change", "tol"),
    [
        (lambda x, y: (x, 0 * y + 3, 0 * y + 3), 1e-9),
        (lambda x, y: (x, 2 * x, 2 * x), 1e-5),
        (lambda x, y: (x, np.sin(8 * x), np.sin(8 * x)), 1e-3),
        (lambda x, y: (x, y + 1e12 * (x == x[0]), np.sin(8 * x)), 0.06),
        (lambda x, y: (np.where(x == x.max(), 1e6, x), y, np.sin(8 * x)), 0.08),
        (lambda x, y: (np.exp(6 * x), y, np.sin(8 * x)), 0.06),
        (lambda x, y: (x, np.maximum(y, 0), np.maximum(np.sin(8 * x), 0)), 0.06),
        (lambda x, y: (x, np.maximum(y - 1.3, 0), 0 * x), 0.01),
    ],
    ids=["constant", "line", "no noise", "outlier", "far x", "skewed x", "censored", "mostly zero"],
)
def test_hard_input(change, tol):
    X, y = waves(0, 1000)
    x, y, median = change(X[:, 0], y)
    fit = qrbench.fit(x, y, 0.5, "additive")
    assert fit.converged and np.abs(fit.predict(x) - median).mean() < tol
