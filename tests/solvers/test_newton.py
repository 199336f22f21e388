import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import qrbench
from qrbench.solvers import newton
from qrbench.solvers.problem import Problem
from tests import oracles
from tests.problems import regression, seeds, taus


def equation_17(X, y, tau, l1, epsilon):
    """Clarabel's intercept and slopes for the perturbed linear program, as the paper writes it."""
    n, p = X.shape
    A = np.column_stack([np.eye(n), -np.eye(n), np.ones(n), -np.ones(n), X, -X])
    cost = np.concatenate([np.full(n, tau), np.full(n, 1 - tau), [0, 0], np.full(2 * p, l1)])
    w = oracles.quadratic_program(epsilon * sparse.eye(len(cost)), cost, A, y, len(cost))[1][2 * n :]
    return np.append(w[0] - w[1], w[2 : 2 + p] - w[2 + p :])


def plane(fit):
    return np.append(fit.intercept, fit.coef)


@given(
    seeds,
    taus,
    st.sampled_from([0.0, 2.0]),
    st.sampled_from([(70, 4), (20, 45)]),
    st.sampled_from([None, 1e-4]),
)
def test_matches_clarabel_on_the_perturbed_problem(seed, tau, l1, shape, delta):
    X, y = regression(seed, *shape)
    fit = qrbench.fit(X, y, tau, "newton", l1=l1, delta=delta)
    assert fit.converged
    assert plane(fit) == pytest.approx(equation_17(X, y, tau, l1, 0.01), abs=2e-4)


@pytest.mark.parametrize("l1", [0.0, 0.1])
def test_the_kernel_form_is_the_same_problem_on_k(l1):
    X, y = regression(1, 40, 2)
    fit, K = qrbench.fit(X, y, 0.3, "newton", l1=l1, kernel="rbf", sigma=1.5), oracles.rbf(X, X, 1.5)
    assert plane(fit) == pytest.approx(equation_17(K, y, 0.3, l1, 0.01), abs=1e-3)
    assert fit.predict(X) == pytest.approx(fit.intercept + K @ fit.coef)


@given(seeds, taus)
def test_nears_the_linear_program_as_epsilon_falls(seed, tau):
    X, y = regression(seed, 80, 4)
    fits = [qrbench.fit(X, y, tau, "newton", l1=0.5, epsilon=epsilon) for epsilon in (1.0, 1e-2, 1e-4)]
    excess = np.array([fit.objective for fit in fits]) / oracles.highs(X, y, tau, 0.5) - 1
    assert all(fit.converged for fit in fits)
    assert (np.diff(excess) < 1e-6).all() and abs(excess[2]) < min(1e-4, excess[0] / 1000)


@given(seeds)
def test_woodbury_and_direct_steps_agree(seed):
    random = np.random.default_rng(seed)
    active, gradient = random.normal(size=(6, 50)), random.normal(size=50)
    diagonal, steps = 1e-4 + (random.random(50) < 0.7), np.empty((2, 50))
    assert newton.woodbury_direction(active, diagonal, gradient, steps[0])
    assert newton.direct_direction(active, diagonal, gradient, steps[1])
    expected = -np.linalg.solve(active.T @ active + np.diag(diagonal), gradient)
    assert steps == pytest.approx(np.array([expected, expected]), rel=1e-6, abs=1e-7)
    X, y = regression(seed)
    fits = [qrbench.fit(X, y, 0.3, "newton", system=system, max_iter=5) for system in ("woodbury", "direct")]
    assert plane(fits[0]) == pytest.approx(plane(fits[1]), abs=1e-5)


def test_many_rows_need_no_square_matrix_and_the_head_start_changes_only_the_steps():
    X, y = regression(3, 8000, 4)
    from_zero = qrbench.fit(X, y, 0.3, "newton", l1=5, head_start=False)
    qrbench.fit(X, y, 0.3, "newton")  # compiling allocates too
    tracemalloc.start()
    fit = qrbench.fit(X, y, 0.3, "newton", l1=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8000**2 / 50
    assert fit.converged and fit.iterations < from_zero.iterations
    assert plane(fit) == pytest.approx(plane(from_zero), abs=1e-5)


def test_a_sweep_gives_the_same_fits_in_fewer_steps():
    X, y = regression(4, 100, 8)
    grid = np.geomspace(10, 0.1, 25).tolist()
    warm, cold = (
        list(newton.sweep(Problem(X, y, 0.4), grid)),
        [qrbench.fit(X, y, 0.4, "newton", l1) for l1 in grid],
    )
    assert np.array([*map(plane, warm)]) == pytest.approx(np.array([*map(plane, cold)]), abs=1e-4)
    assert sum(fit.iterations for fit in warm) < sum(fit.iterations for fit in cold) / 2


def test_a_short_step_is_not_taken_for_convergence():
    assert not qrbench.fit(*regression(5), 0.3, "newton", epsilon=1e-4, delta=1e-4, step_tol=0.5).converged
