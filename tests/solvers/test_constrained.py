"""Fits under constraints, against HiGHS and Clarabel."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import qrbench
from qrbench import InputError
from qrbench.solvers import constrained
from qrbench.solvers.constrained import Constraints
from qrbench.solvers.problem import Problem
from tests import hard, oracles
from tests.problems import regression


def optimum(X, y, tau, constraints, l1=0.0, l2=0.0, weights=None, intercept=True):
    """The variables are b⁺, b⁻, r⁺, r⁻ and each inequality's slack. None if nothing meets the constraints."""
    (n, p), (R, r, equal, _) = X.shape, constraints
    weights, A = np.ones(n) if weights is None else weights, np.column_stack([np.full(n, 1.0 * intercept), X])
    slack, unit = sparse.csr_array(-np.eye(len(r))[:, ~equal]), sparse.eye(n)
    rows = sparse.bmat(
        [[sparse.csr_array(np.hstack([A, -A])), unit, -unit, None], [np.hstack([R, -R]), None, None, slack]]
    )
    penalty = np.tile(np.arange(p + 1) > 0, 2)
    cost = np.concatenate([l1 * penalty, tau * weights, (1 - tau) * weights, np.zeros(slack.shape[1])])
    result = linprog(cost, A_eq=rows, b_eq=np.append(y, r))
    if not (l2 and result.success):
        return result.fun
    ridge = sparse.diags(np.pad(l2 * penalty, (0, len(cost) - len(penalty))))
    return oracles.quadratic_program(ridge, cost, rows, np.append(y, r), len(cost))[0]


@pytest.mark.parametrize("seed", range(80))
def test_generated_constraints_give_the_optimum_or_are_refused(seed):
    random = np.random.default_rng(seed)
    X, y = regression(seed, 1200 if seed % 8 == 0 else None)
    X, y = (X.round(), y.round()) if seed % 5 == 0 else (X * 10.0 ** random.integers(-2, 3, X.shape[1]), y)
    count, tau = random.integers(1, 6), random.uniform(0.05, 0.95)
    keys = {"l1": 2.0 * (seed % 3 == 0), "l2": 3.0 * (seed % 4 == 1), "intercept": seed % 7 > 0}
    keys["weights"] = 1.0 * random.integers(0, 4, len(y)) if seed % 6 == 2 else None
    R = 1.0 * random.integers(-1, 3, (count, X.shape[1] + 1)) * (random.random((count, X.shape[1] + 1)) < 0.5)
    R[:, 0], R[:, -1] = R[:, 0] * keys["intercept"], R[:, -1] + (R[:, 1:] == 0).all(axis=1)
    constraints = Constraints(R, random.normal(size=count), random.random(count) < 0.3, [*"abcde"][:count])
    if (best := optimum(X, y, tau, constraints, **keys)) is None:
        with pytest.raises(InputError, match=r"cannot (all )?be met"):
            constrained.solve(Problem(X, y, tau, **keys), constraints)
        return
    fit = constrained.solve(Problem(X, y, tau, **keys), constraints)
    excess = R @ np.append(fit.intercept, fit.coef) - constraints.values
    assert fit.converged and np.where(constraints.equal, -np.abs(excess), excess).min() > -1e-7
    assert [fit.objective, oracles.objective(fit, X, y, **keys)] == pytest.approx([best] * 2, rel=1e-6)


@pytest.mark.filterwarnings("ignore::qrbench.CollinearityWarning")
@pytest.mark.parametrize("kind", hard.KINDS, ids=lambda kind: kind.__name__)
def test_bounds_on_hard_input_are_certified_and_met_exactly(kind):
    case = hard.hard_case(kind, 0, 0.3)
    free = qrbench.fit(case.X, case.y, case.tau, **case.keys)
    upper = np.abs(free.coef) / 2
    fit = qrbench.fit(case.X, case.y, case.tau, lower=0, upper=upper, **case.keys)
    assert fit.converged and ((fit.coef >= 0) & (fit.coef <= upper)).all()
    assert fit.objective >= free.objective * (1 - case.tol) - case.rounding()


def test_the_certificate_refuses_a_fit_that_is_not_optimal_or_breaks_a_constraint(monkeypatch):
    X, y = regression(0, 60, 3)
    for name, value in (
        ("descend", lambda *given: constrained.Solution(given[1], 0 * given[0].y, 0, True)),
        ("_STEEPER", 1),
    ):
        with monkeypatch.context() as patch, pytest.warns(qrbench.FitWarning):
            patch.setattr(constrained, name, value)
            assert (
                qrbench.fit(
                    np.tile(X, (1 + 50 * (value == 1), 1)), np.tile(y, 1 + 50 * (value == 1)), lower=50
                ).gap
                > 1e-3
            )


def test_bounds_are_named_and_matched_by_label():
    X, y = regression(0, 60, 3)
    frame = pd.DataFrame(X, columns=[*"abc"])
    fit = qrbench.fit(frame, y, lower=pd.Series({"c": 9, "a": -np.inf, "b": -np.inf}))
    assert fit.binding == ("c >= 9",) and fit.coef[2] == 9
    assert qrbench.fit(X, y, upper=np.inf).coef == pytest.approx(qrbench.fit(X, y).coef)
    assert qrbench.fit(sparse.csr_array(X), y, upper=-9).coef == pytest.approx(
        qrbench.fit(X, y, upper=-9).coef
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lower": [0, 2, 0], "upper": 1}, r'"coef\[1\] >= 2", "coef\[1\] <= 1" cannot all be met'),
        ({"lower": [0, 1]}, "each of X's 3 columns"),
        ({"lower": np.nan}, "lower must be"),
        ({"upper": -np.inf}, "upper must be"),
        ({"upper": "high"}, "not a number"),
        ({"lower": 0, "method": "forest"}, "for the method auto"),
    ],
)
def test_bad_bounds_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        qrbench.fit(*regression(0, 60, 3), **keys)
