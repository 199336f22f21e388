import numpy as np
import pytest
import statsmodels.api as sm

import qrbench
from qrbench.methods.least_squares import largest_l1
from qrbench.solvers.problem import Problem
from tests.problems import regression


@pytest.mark.parametrize("seed", range(4))
def test_it_has_the_slopes_of_weighted_least_squares_and_the_residuals_quantile(seed):
    X, y = regression(seed, 200, 4)
    X = X * [1e-6, 1, 1e6, 1] + [0, 1e6, 0, 0]
    weights = np.random.default_rng(seed).integers(0, 4, 200) if seed % 2 else np.ones(200)
    fit = qrbench.fit(X, y, 0.8, "least-squares", weights=weights)
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    assert fit.coef * X.std(axis=0) == pytest.approx(
        sm.WLS(y, sm.add_constant(scaled), weights).fit().params[1:]
    )
    residual = y - fit.predict(X)
    assert (
        np.average(residual < -1e-6, weights=weights) <= 0.8 <= np.average(residual <= 1e-6, weights=weights)
    )


@pytest.mark.parametrize(("n", "p"), [(100, 10), (40, 120)])
def test_its_lasso_meets_the_conditions_of_optimality(n, p):
    X, y = regression(0, n, p)
    weights = np.random.default_rng(0).uniform(0.5, 3, n)
    top = largest_l1(Problem(X, y, 0.5, weights))
    assert not qrbench.fit(X, y, method="least-squares", l1=1.001 * top, weights=weights).coef.any()
    fit = qrbench.fit(X, y, method="least-squares", l1=0.2 * top, weights=weights)
    residual = y - X @ fit.coef
    gradient = (weights * (residual - np.average(residual, weights=weights))) @ X / (0.2 * top)
    active = fit.coef != 0
    assert active.any()
    assert gradient[active] == pytest.approx(np.sign(fit.coef[active]), abs=0.01)
    assert np.abs(gradient).max() < 1.01


def test_a_collinear_column_is_dropped_with_a_warning():
    X, y = regression(0, 50, 2)
    with pytest.warns(qrbench.CollinearityWarning, match="Dropped columns 2, 3"):
        fit = qrbench.fit(np.column_stack([X, X.sum(axis=1), np.full(50, 0.1)]), y, method="least-squares")
    assert fit.coef == pytest.approx([*qrbench.fit(X, y, method="least-squares").coef, 0, 0])


def test_it_has_no_standard_errors_and_its_penalty_is_tuned_in_the_responses_units():
    X, y = regression(0, 200, 3)
    chosen = []
    for unit in (1, 1e6):
        data = dict(zip("abc", X.T, strict=True)) | {"y": unit * y}
        assert qrbench.quantreg("y ~ .", data, method="least-squares").se.isna().all(axis=None)
        chosen.append(
            qrbench.quantreg("y ~ .", data, method="least-squares", l1="cv").estimates[0].chosen["l1"] / unit
        )
    assert chosen[0] == pytest.approx(chosen[1])
