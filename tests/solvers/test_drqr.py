import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qrbench
from tests import hard, oracles
from tests.problems import regression, seeds, taus

ridges = st.sampled_from([0.0, 0.05, 3.0])


def duplicate_columns(X, y, random):
    return hard.Case(np.column_stack([X, X[:, 0], -X[:, -1], np.ones(len(y))]), y)


def integer_n_tau(X, y, random):
    return hard.Case(X[:20], y[:20], random.choice([0.25, 0.5, 0.9]))


def simultaneous_events(X, y, random):
    """A full factorial with equal effects, so that every column joins at once."""
    design = np.array(list(itertools.product([-1.0, 1.0], repeat=4)))
    return hard.Case(design, design.sum(axis=1), random.choice([0.25, 0.5]))


def mixed_units(X, y, random):
    return hard.Case(X * 10.0 ** random.integers(-2, 4, X.shape[1]), y)


KINDS = [
    *(duplicate_columns, integer_n_tau, simultaneous_events, mixed_units),
    *(hard.plain, hard.all_discrete, hard.discrete_response, hard.repeated_rows, hard.wide),
    *(hard.zero_weights, hard.no_intercept, hard.perfect_fit, hard.constant_response),
]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(seed=seeds, tau=taus, l2=ridges)
def test_the_path_is_optimal_at_and_between_its_breakpoints(kind, seed, tau, l2):
    case = hard.hard_case(kind, seed, tau, 40)
    keys = {key: value for key, value in case.keys.items() if key != "l1"}
    path = qrbench.path(case.X, case.y, case.tau, l2, **keys)
    assert path.converged and path.l1[-1] == 0 and (np.diff(path.l1) < 0).all()
    assert not path.at(path.l1[0]).coef.any()
    between = 0.3 * path.l1[1:] + 0.7 * path.l1[:-1]
    assert all(path.at(l1).converged for l1 in [*path.l1, *between])
    random = np.random.default_rng(seed)
    for l1 in [0, 2 * path.l1[0] + 1, *random.permutation(path.l1)[:3], *random.permutation(between)[:3]]:
        reached = oracles.objective(path.at(l1), case.X, case.y, l1, l2, **keys)
        optimum = oracles.elastic_net(case.X, case.y, case.tau, l1, l2, **keys)
        assert reached == pytest.approx(optimum, rel=1e-6, abs=1e-8 + case.rounding())


def test_a_long_wide_path_stays_exact():
    X, y = regression(0, 60, 300)
    for l2 in (0.0, 5.0):
        path = qrbench.path(X, y, 0.5, l2)
        assert path.at(0).iterations > 256  # so it has been through fresh factorisations
        assert max(path.at(l1).gap for l1 in path.l1) < 1e-9
    assert np.count_nonzero(path.at(path.l1[-2]).coef) > 60


def test_the_first_breakpoint_is_where_a_slope_first_moves():
    X, y = regression(1, 50, 4)
    path = qrbench.path(X, y.round(), 0.5, 1.0)
    assert qrbench.fit(X, y.round(), l1=path.l1[0] * 0.999, l2=1.0).coef.any()
    assert not qrbench.fit(X, y.round(), l1=path.l1[0] * 1.001, l2=1.0).coef.any()


@given(seeds, taus, st.sampled_from([0.5, 20.0]))
def test_the_grouping_bound_of_theorem_2_1(seed, tau, l2):
    X, y = regression(seed, 50, 3)
    X = np.column_stack([X, X[:, 0] + 1e-3 * np.random.default_rng(seed).normal(size=50), X[:, 0]])
    X = (X - X.mean(axis=0)) / np.linalg.norm(X - X.mean(axis=0), axis=0)
    slope = max(tau, 1 - tau) / l2
    by_distance = slope * np.abs(X[:, :, None] - X[:, None, :]).sum(axis=0)
    by_correlation = slope * np.sqrt(50 * 2 * np.maximum(1 - X.T @ X, 0))
    path = qrbench.path(X, y, tau, l2)
    for coef in (path.at(l1).coef for l1 in path.l1):
        assert (np.abs(coef[:, None] - coef) <= np.minimum(by_distance, by_correlation) + 1e-8).all()
    assert coef[0] != 0


def test_the_method_stops_at_its_penalty_and_the_path_keeps_its_own_data():
    X, y = regression(2)
    path, fit = qrbench.path(X, y, 0.3, 1.0), qrbench.fit(X, y, 0.3, "drqr", l1=2.0, l2=1.0)
    X[:], y[:] = 0, 0
    assert fit.converged and path.at(2.0).converged
    assert fit.coef == pytest.approx(path.at(2.0).coef)
    with pytest.raises(qrbench.InputError, match="l1 must be"):
        path.at(-1)
