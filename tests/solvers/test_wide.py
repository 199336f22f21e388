"""The route for penalised problems with more columns than rows, against HiGHS and Clarabel."""

import warnings

import numpy as np
import pytest
from scipy import sparse

import qrbench
from qrbench.arrays.matrices import as_sparse
from qrbench.solvers.auto.multipliers import screen
from qrbench.solvers.problem import Problem
from tests import hard, oracles

KINDS = {
    "plain": lambda X, y: (X, y),
    "discrete": lambda X, y: (1.0 * (X > 0.5), y.round()),
    "mostly zero": lambda X, y: (X, y * (y > 2)),
    "constant response": lambda X, y: (X, 0 * y + 3),
    "repeated rows": lambda X, y: (X[np.arange(len(y)) // 3], y[np.arange(len(y)) // 3]),
    "repeated columns": lambda X, y: (np.hstack([X[:, :100], X[:, :100], 0 * X[:, :9], 0 * X[:, :9] + 2]), y),
    "unequal scales": lambda X, y: (X * np.logspace(-3, 3, X.shape[1]), y),
    "an outlier": lambda X, y: (X, y + 1e5 * (np.arange(len(y)) == 3)),
}


def draw(seed, n=None, p=230):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n or random.integers(5, 60), p))
    return X, X[:, :3] @ [3, -2, 1] + random.standard_t(3, len(X)), random


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_it_reaches_the_optimum(kind, seed):
    X, y, random = draw(seed)
    X, y = KINDS[kind](X, y)
    weights = random.integers(0, 4, len(y)) + 1.0 * (np.arange(len(y)) == 0) if seed % 2 else None
    l1, l2 = 10 ** random.uniform(-1.5, 1) * (seed < 5), 10 ** random.uniform(-1, 1) * (seed >= 3)
    tau, keys = random.uniform(0.05, 0.95), {"l1": l1, "weights": weights, "intercept": seed % 3 != 2}
    fit = qrbench.fit(X, y, tau, l2=l2, **keys)
    optimum = oracles.elastic_net(X, y, tau, l2=l2, **keys) if l2 else oracles.highs(X, y, tau, **keys)
    assert fit.converged
    assert oracles.objective(fit, X, y, l2=l2, **keys) == pytest.approx(optimum, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(("l1", "l2"), [(0.7, 0), (0.7, 2), (0, 2)])
@pytest.mark.parametrize("kind", hard.KINDS, ids=lambda kind: kind.__name__)
def test_hard_input_is_certified(kind, l1, l2):
    case = hard.hard_case(kind, 0, 0.3, 40, 4)
    X = np.column_stack([case.X, draw(0, len(case.y))[0]])
    gap = qrbench.fit(X, case.y, case.tau, **case.keys | {"l1": l1, "l2": l2}).gap
    assert gap <= (1e-6 if l2 and kind is hard.uneven_weights else 1e-9)  # which then warns


@pytest.mark.parametrize("seed", [0, 31, 45, 96, 123])
def test_an_elastic_net_with_a_row_of_extreme_leverage_is_certified(seed):
    case = hard.hard_case(hard.outlying_predictors, seed, 0.3, 40, 4)
    assert qrbench.fit(np.column_stack([case.X, draw(0, 40)[0]]), case.y, case.tau, l1=0.7, l2=2).gap <= 1e-9


def test_offsets_change_only_the_intercept():
    X, y, _ = draw(0, 40)
    plain, moved = qrbench.fit(X, y, 0.33, l1=2), qrbench.fit(X + 1e6, y - 1e6, 0.33, l1=2)
    assert moved.converged and plain.unique
    assert moved.coef == pytest.approx(plain.coef, abs=1e-7)


def test_a_copy_of_a_used_column_makes_the_optimum_one_of_many():
    X, y, _ = draw(0, 40)
    assert qrbench.fit(np.column_stack([X, X[:, 0]]), y, 0.33, l1=2).unique is False


def test_starts_and_neighbouring_quantiles_change_nothing():
    X, y, random = draw(1, 40)
    fits = qrbench.process(X, y, [0.3, 0.6], l1=2)
    fits += [qrbench.fit(X, y, 0.4, l1=3, start=start) for start in (fits[0], random.normal(size=231))]
    optima = [oracles.highs(X, y, tau, l1) for tau, l1 in ((0.3, 2), (0.6, 2), (0.4, 3), (0.4, 3))]
    assert [fit.objective for fit in fits] == pytest.approx(optima, rel=1e-8)


def test_very_many_columns_are_fitted_or_refused():
    X, y, _ = draw(2, 30, 20_000)
    assert qrbench.fit(X, y, l1=5).converged and qrbench.fit(X, y, l2=5).converged
    for method in ("auto", "simplex", "interior"):
        with pytest.raises(qrbench.InputError, match="use the method auto with l1 or l2"):
            qrbench.fit(X, y, method=method)


@pytest.mark.parametrize(("share", "l2"), [(0.3, 0), (0.3, 5), (0.001, 0)])
def test_more_rows_than_columns(share, l2):
    X, y, random = draw(3, 260, 200)
    keys = {"l1": share * 60, "weights": random.uniform(0, 2, 260)}
    fit = qrbench.fit(X, y, 0.3, l2=l2, **keys)
    assert fit.objective == pytest.approx(oracles.elastic_net(X, y, 0.3, l2=l2, **keys), rel=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_columns_that_share_factors_are_screened_well(seed):
    X, y, random = draw(seed, 80, 600)
    X += 2 * random.normal(size=(80, 3))[:, np.arange(600) % (1 + seed % 3)] + 3 * (seed == 4)
    keys = {"l1": 1.5, "weights": random.uniform(0.5, 2, 80) if seed % 2 else None, "intercept": seed < 4}
    fit, rough = qrbench.fit(X, y, 0.3, **keys), screen(Problem(X, y, 0.3, **keys), np.zeros(600), np.inf)
    assert oracles.objective(fit, X, y, **keys) == pytest.approx(oracles.highs(X, y, 0.3, **keys), rel=1e-8)
    kept = rough.subgradient > 0.93 * 1.5
    assert kept[fit.coef != 0].mean() > 0.95 and kept.sum() < 1.5 * np.count_nonzero(fit.coef)


@pytest.mark.parametrize("keys", [{}, {"l2": 1.0}, {"intercept": False}, {"weights": np.arange(150.0) % 3}])
def test_a_large_sparse_lasso_is_screened_in_its_own_form(keys):
    random = np.random.default_rng(0)
    X = sparse.csr_array(random.normal(size=(150, 21_000)) * (random.random((150, 21_000)) < 0.02))
    y = X[:, :50].sum(axis=1) + random.normal(size=150)
    fit = qrbench.fit(X, y, 0.4, l1=2.0, **keys)
    used = np.flatnonzero(np.abs(fit.dual @ X) > 1.5)
    assert fit.converged and np.count_nonzero(fit.coef) > 30
    assert fit.objective == pytest.approx(
        oracles.elastic_net(X[:, used].toarray(), y, 0.4, 2.0, **keys), rel=1e-7
    )
    problem = Problem(as_sparse(X), y, 0.4, l1=2.0, **keys).without_zero_weights()
    kept = screen(problem, np.zeros(21_000), np.inf).subgradient > 0.97 * 2
    assert kept[fit.coef != 0].mean() > 0.95
    assert kept.sum() < 3 * np.count_nonzero(fit.coef)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fat_design_with_very_many_columns_reaches_the_optimum(kind):
    X, y, random = draw(0, 330, 160)
    (X, y), weights = KINDS[kind](X, y), random.uniform(0.1, 2, 330)
    with warnings.catch_warnings(action="ignore", category=qrbench.CollinearityWarning):
        fit, other = (qrbench.fit(X, y, 0.2, name, weights=weights) for name in ("auto", "highs"))
    assert fit.converged and fit.objective == pytest.approx(other.objective, rel=1e-7, abs=1e-7)
