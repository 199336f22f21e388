"""What all four exact methods must do."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qrbench
from tests import hard, oracles
from tests.problems import regression, seeds, taus

EXACT = ["auto", "simplex", "interior", "smoothing"]
pytestmark = pytest.mark.filterwarnings("ignore::qrbench.CollinearityWarning")


def assert_optimal(case, methods, optimum):
    for method in methods:
        fit = qrbench.fit(case.X, case.y, case.tau, method, **case.keys)
        assert fit.converged and fit.gap <= 1e-9, method
        for reached in (fit.objective, oracles.objective(fit, case.X, case.y, **case.keys)):
            assert abs(reached - optimum) <= case.tol * optimum + case.rounding(), method


@pytest.mark.parametrize("kind", hard.KINDS)
@given(seed=seeds, tau=taus)
def test_reach_the_optimum_of_highs(kind, seed, tau):
    case = hard.hard_case(kind, seed, tau)
    assert_optimal(case, EXACT, case.optimum())


@pytest.mark.parametrize("shape", [(600, 8), (250, 70)], ids=["screened", "fat"])
@pytest.mark.parametrize("kind", hard.KINDS)
@settings(max_examples=2)
@given(seed=seeds, tau=taus)
def test_reach_the_optimum_of_highs_on_the_other_routes_of_auto(kind, shape, seed, tau):
    case = hard.hard_case(kind, seed, tau, *shape)
    assert_optimal(case, EXACT, case.optimum())


@pytest.mark.parametrize("kind", hard.KINDS)
@pytest.mark.parametrize("tau", [0.1, 0.5])
def test_auto_reaches_the_interior_optimum_on_tall_problems(kind, tau):
    """HiGHS is too slow at this size. The interior point method shares no step with the tall route."""
    case = hard.hard_case(kind, 11, tau, 45_000, 4)
    assert_optimal(case, ["auto"], qrbench.fit(case.X, case.y, case.tau, "interior", **case.keys).objective)


@pytest.mark.parametrize("method", EXACT)
@given(seed=seeds, tau=taus)
def test_equivariance(method, seed, tau):
    X, y = regression(seed, 61, 4)
    random = np.random.default_rng(seed)
    shift, mixing = random.normal(size=4), np.linalg.qr(random.normal(size=(4, 4)))[0] * [0.1, 1, 3, 20]

    def plane(X, y, tau):
        fit = qrbench.fit(X, y, tau, method)
        return np.append(fit.intercept, fit.coef)

    base = plane(X, y, tau)
    assert plane(X, 250 * y, tau) / 250 == pytest.approx(base, abs=1e-5)
    assert -plane(X, -y, 1 - tau) == pytest.approx(base, abs=1e-5)
    assert plane(X, y + 7 + X @ shift, tau) - [7, *shift] == pytest.approx(base, abs=1e-5)
    assert mixing @ plane(X @ mixing, y, tau)[1:] == pytest.approx(base[1:], abs=1e-5)


@pytest.mark.parametrize("shape", [(80, 5), (900, 6), (300, 80), (60_000, 5)])
@pytest.mark.parametrize("l1", [0.0, 3.0])
def test_auto_returns_a_vertex_and_a_dual_that_proves_it(shape, l1):
    X, y = regression(5, *shape)
    fit = qrbench.fit(X, y, 0.3, l1=l1)
    on_plane = np.sum(np.abs(y - fit.predict(X)) < 1e-11)
    assert on_plane + np.sum(fit.coef == 0) == shape[1] + 1
    assert fit.dual.min() >= 0.3 - 1 and fit.dual.max() <= 0.3
    assert abs(fit.dual.sum()) < 1e-8 and np.abs(fit.dual @ X).max() <= l1 + 1e-8
    assert y @ fit.dual == pytest.approx(oracles.objective(fit, X, y, l1), rel=1e-9)


@pytest.mark.parametrize(
    "kind", [hard.plain, hard.all_discrete, hard.redundant_columns, hard.wide, hard.zero_weights]
)
@given(seed=seeds, tau=taus, l1=st.sampled_from([0.0, 1.0]), l2=st.sampled_from([0.01, 10.0]))
def test_auto_reaches_the_optimum_of_clarabel_with_l2(kind, seed, tau, l1, l2):
    case = hard.hard_case(kind, seed, tau)
    case.keys |= {"l1": l1, "l2": l2}
    case.tol = 1e-6
    assert_optimal(case, ["auto"], oracles.elastic_net(case.X, case.y, tau, **case.keys))


@pytest.mark.parametrize("method", EXACT)
def test_outliers_do_not_blur_the_coefficients(method):
    X, y = regression(9, 101, 3)
    far = (np.arange(101) < 3) * np.sign(y - qrbench.fit(X, y, 0.4).predict(X)).round()
    far *= np.abs(y - qrbench.fit(X, y, 0.4).predict(X)) > 1e-9
    assert qrbench.fit(X, y + 1e13 * far, 0.4, method).coef == pytest.approx(
        qrbench.fit(X, y, 0.4).coef, abs=1e-5
    )


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("n", [50, 30_000])
def test_dropped_columns_are_named(method, n):
    X, y = regression(3, n, 2)
    frame = pd.DataFrame({"a": X[:, 0], "flat": 2.0, "b": X[:, 1], "total": X.sum(axis=1)})
    with pytest.warns(qrbench.CollinearityWarning, match="Dropped columns flat, total:"):
        fit = qrbench.fit(frame, y, 0.5, method)
    assert fit.coef[1] == fit.coef[3] == 0


def test_a_rare_indicator_is_not_dropped_from_a_tall_problem():
    case = hard.hard_case(hard.rare_indicators, 0, 0.5, 50_000, 3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert qrbench.fit(case.X, case.y).coef[3:].all()


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("n", [30, 3000, 60_000])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_the_first_bad_value_is_named_on_every_route(method, n, value, word):
    X, y = regression(0, n, 3)
    X[17, 2] = X[23, 0] = value
    for weights in (None, 1.0 * (np.arange(n) > 25)):
        with pytest.raises(qrbench.InputError, match=f"X has {word} at row 17, column 2"):
            qrbench.fit(X, y, 0.5, method, weights=weights)


def test_memory_order_and_threads_change_nothing():
    X, y = regression(2, 300_000, 3)
    fits = [qrbench.fit(X, y, threads=1), qrbench.fit(X, y, threads=2), qrbench.fit(np.asfortranarray(X), y)]
    assert (fits[0].coef == fits[1].coef).all()
    assert fits[2].coef == pytest.approx(fits[0].coef, rel=1e-12)


@pytest.mark.parametrize("method", ["simplex", "smoothing"])
def test_a_warm_start_saves_steps_and_a_cut_short_fit_says_so(method):
    X, y = regression(4, 2000, 12)
    near, cold = qrbench.fit(X, y, 0.105, method), qrbench.fit(X, y, 0.1, method)
    warm, short = qrbench.fit(X, y, 0.1, method, start=near), qrbench.fit(X, y, 0.1, method, max_iter=3)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-12)
    assert warm.iterations < cold.iterations
    assert not short.converged and short.gap > 1e-6


def test_the_simplex_passes_many_vertices_in_one_step():
    y = np.random.default_rng(0).normal(size=5001)
    fit = qrbench.fit(np.empty((5001, 0)), y, 0.9, "simplex")
    assert (fit.iterations, fit.intercept) == (1, pytest.approx(np.sort(y)[4500]))


def test_smoothing_ends_on_the_vertex_itself_with_any_ratio():
    X, y = regression(6, 301, 5)
    fits = [qrbench.fit(X, y, 0.3, "smoothing", ratio=ratio) for ratio in (0.1, 0.9)]
    assert fits[0].iterations < fits[1].iterations
    assert all(fit.coef == pytest.approx(qrbench.fit(X, y, 0.3, "simplex").coef, abs=1e-12) for fit in fits)
