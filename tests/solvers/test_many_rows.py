"""The routes for a ridge, repeated rows and close quantiles, which only many rows take."""

from dataclasses import replace

import numpy as np
import pytest

import qrbench
from qrbench.solvers.auto import batch, repeats, tall
from qrbench.solvers.problem import Problem
from tests import hard, oracles
from tests.problems import regression

pytestmark = pytest.mark.filterwarnings("ignore::qrbench.CollinearityWarning")


@pytest.mark.parametrize("seed", range(6))
def test_a_ridge_reaches_clarabels_optimum(seed):
    (X, y), random = regression(seed, 1500, 4), np.random.default_rng(seed)
    keys = {"l1": 5.0 * (seed % 2), "l2": 10.0 ** (seed - 1), "intercept": seed != 2}
    keys["weights"] = random.integers(0, 3, len(y)) if seed % 3 == 0 else None
    fit = qrbench.fit(X, y, random.uniform(0.1, 0.9), **keys)
    assert fit.converged
    assert oracles.objective(fit, X, y, **keys) == pytest.approx(
        oracles.elastic_net(X, y, fit.tau, **keys), rel=1e-7
    )


@pytest.mark.parametrize("n", [1500, 25_000])
@pytest.mark.parametrize("kind", hard.KINDS, ids=lambda kind: kind.__name__)
def test_a_ridge_on_hard_input_is_no_worse_than_on_all_rows(kind, n):
    case = hard.hard_case(kind, 1, 0.3, n, 3)
    fit, whole = (
        qrbench.fit(case.X, case.y, case.tau, name, l2=30, **case.keys) for name in ("auto", "interior")
    )
    assert fit.converged or not whole.converged
    assert fit.objective <= whole.objective * (1 + case.tol) + case.rounding()


@pytest.mark.parametrize("l2", [0.01, 1e3, 1e7])
def test_the_tall_route_itself_certifies_a_ridge(l2):
    assert tall.solve(Problem(*regression(0, 40_000, 5), 0.7, l2=l2), None, 1).converged


def counts(seed):
    random = np.random.default_rng(seed)
    X = np.hstack([np.eye(levels)[random.integers(levels, size=30_000), 1:] for levels in (3, 5)])
    return X, 1.0 * random.poisson(np.exp(1 + X @ random.normal(size=6) / 3)), random


@pytest.mark.parametrize(("l1", "l2"), [(0, 0), (200, 0), (0, 200), (50, 200)])
@pytest.mark.parametrize("seed", range(3))
def test_counts_on_indicators_reach_the_optimum(seed, l1, l2):
    X, y, random = counts(seed)
    weights = random.integers(0, 4, len(y)) if seed else np.ones(len(y))
    fit = qrbench.fit(X, y, 0.3 + 0.3 * seed, l1=l1, l2=l2, weights=weights if seed else None)
    rows, group = np.unique(np.column_stack([X, y]), axis=0, return_inverse=True)
    optimum = oracles.elastic_net(
        rows[:, :-1], rows[:, -1], fit.tau, l1, l2, np.bincount(group.ravel(), weights)
    )
    assert fit.converged and len(fit.dual) == len(y)
    assert oracles.objective(fit, X, y, l1, l2, weights) == pytest.approx(optimum, rel=1e-7)


def test_rows_that_only_look_equal_are_found_out(monkeypatch):
    X, y, _ = counts(0)
    problem = Problem(X, y, 0.3)
    assert repeats.solve(problem, qrbench.solvers.auto.solve).converged
    assert (
        repeats.solve(replace(problem, X=X + np.arange(len(y))[:, None]), qrbench.solvers.auto.solve) is None
    )
    monkeypatch.setattr(repeats, "_mixes", lambda X, y: y)
    assert repeats.solve(problem, qrbench.solvers.auto.solve) is None


def test_a_gap_among_repeats_is_named_by_its_own_row():
    X, y, _ = counts(0)
    X[29_000, 1] = np.nan
    with pytest.raises(qrbench.InputError, match=r"29,?000"):
        qrbench.fit(X, y)


@pytest.mark.parametrize("kind", hard.KINDS, ids=lambda kind: kind.__name__)
def test_close_quantiles_are_the_separate_fits(kind):
    case, taus = hard.hard_case(kind, 2, 0.3, 6000, 3), [0.3, 0.31, 0.32, 0.34]
    for fit in qrbench.process(case.X, case.y, taus, **case.keys):
        alone = qrbench.fit(case.X, case.y, fit.tau, **case.keys)
        assert fit.converged
        assert fit.objective == pytest.approx(alone.objective, rel=case.tol, abs=case.rounding())


@pytest.mark.parametrize("n", [1500, 25_000])
def test_a_ridge_fits_a_constant_response_exactly(n):
    fit = qrbench.fit(regression(0, n, 3)[0], np.full(n, 0.1), 0.83, l2=5)
    assert (fit.converged, fit.objective, fit.intercept) == (True, 0, 0.1)


@pytest.mark.parametrize("kind", hard.KINDS, ids=lambda kind: kind.__name__)
def test_close_quantiles_are_those_fitted_alone(kind):
    case = hard.hard_case(kind, 0, 0.5, 21_000, 3)
    taus = [0.3, 0.31, 0.32, 0.33, 0.35, 0.36, 0.7, 0.71, 0.72]
    fits = qrbench.process(case.X, case.y, taus, **case.keys)
    assert all(fit.converged for fit in fits)
    for fit in fits[3::2]:
        alone = qrbench.fit(case.X, case.y, fit.tau, **case.keys)
        own = oracles.objective(fit, case.X, case.y, **case.keys)
        assert own == pytest.approx(alone.objective, rel=case.tol, abs=case.rounding())


@pytest.mark.parametrize("keys", [{}, {"l1": 30.0}, {"l2": 30.0}])
def test_close_quantiles_share_their_passes(keys, monkeypatch):
    random = np.random.default_rng(0)
    X, weights, taus = random.normal(size=(20_000, 2)), random.uniform(0.5, 2, 20_000), np.arange(10, 20) / 50
    y, solve, alone = X.sum(axis=1) + random.exponential(size=len(X)), qrbench.solvers.auto.solve, []
    monkeypatch.setattr(
        "qrbench.solvers.auto.solve", lambda own, **more: alone.append(own.tau) or solve(own, **more)
    )
    fit = qrbench.process(X, y, taus, weights=weights, **keys)[-1]
    assert alone == [0.2, 0.22]
    assert fit.objective == pytest.approx(
        oracles.elastic_net(X, y, fit.tau, weights=weights, **keys), rel=1e-8
    )


@pytest.mark.parametrize("kind", hard.KINDS, ids=lambda kind: kind.__name__)
def test_a_batch_of_quantiles_is_those_fitted_alone(kind, monkeypatch):
    monkeypatch.setattr(batch, "_FEWEST_ROWS", 0)
    case = hard.hard_case(kind, 0, 0.5, 21_000, 3)
    for fit in qrbench.process(case.X, case.y, [0.001, 0.1, 0.3, 0.31, 0.9], **case.keys)[1::2]:
        alone = qrbench.fit(case.X, case.y, fit.tau, **case.keys)
        own = oracles.objective(fit, case.X, case.y, **case.keys)
        assert fit.converged and [own, fit.objective] == pytest.approx(
            [alone.objective] * 2, rel=case.tol, abs=case.rounding()
        )


@pytest.mark.parametrize("keys", [{}, {"l1": 300.0}, {"l2": 300.0}, {"intercept": False}], ids=str)
@pytest.mark.parametrize("order", "CF")
def test_a_batch_proves_its_fits_by_their_duals_even_where_they_cross(keys, order):
    random, taus = np.random.default_rng(0), np.arange(2, 19) / 20
    X, weights = np.asarray(random.normal(size=(30_011, 3)), order=order), random.uniform(0.5, 2, 30_011)
    y = X.sum(axis=1) + np.maximum(2 + X[:, 0], 0.1) * random.normal(size=len(X))
    fits = list(filter(None, batch.solve(Problem(X, y, 0.5, weights, **keys), taus, lambda *_, **__: None)))
    assert len(fits) >= 12 and (fits[0].predict(X) > fits[-1].predict(X)).any()
    for fit in fits:
        dual, l2 = fit.dual, keys.get("l2", 0)
        excess = np.maximum(np.abs(dual @ X) - keys.get("l1", 0), 0)
        assert ((fit.tau - 1) * weights <= dual).all() and (dual <= fit.tau * weights).all()
        assert (l2 or excess.max() < 1e-7) and ("intercept" in keys or abs(dual.sum()) < 1e-7)
        bound = dual @ y - (excess @ excess / (2 * l2) if l2 else 0)
        assert oracles.objective(fit, X, y, weights=weights, **keys) == pytest.approx(bound, rel=1e-9)


def test_a_batch_does_not_certify_a_band_that_misleads(monkeypatch):
    (X, y), taus = regression(0, 30_000, 3), [0.2, 0.4, 0.6, 0.8]
    optima = [qrbench.fit(X, y, tau).objective for tau in taus]
    monkeypatch.setattr(tall, "band_share", lambda *_, **__: 0.002)
    fits = batch.solve(Problem(X, y, 0.5), taus, qrbench.solvers.auto.solve)
    assert [oracles.objective(fit, X, y) for fit in fits] == pytest.approx(optima, rel=1e-11)
