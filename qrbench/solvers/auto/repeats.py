"""A tall problem whose rows are mostly repeats, as counts on indicator columns give, solved on its distinct rows.

Equal rows are one row with the sum of their weights, and share its dual in proportion to them. They are told apart
by a random mix of their values. Should two different rows share that, the certificate fails and another route runs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.certificate import EXACT, audit
from qrbench.solvers.problem import Problem

_RESPONSE_PROBE = 200  # responses that are looked at first
_MOST_RESPONSES = 100  # distinct values among those, beyond which repeats are not looked for
_PROBE = 2000  # rows in which repeats are looked for
_FEWEST_COPIES = 4  # of the average row, under which merging is not tried (by judgement)


def seem_many(problem: Problem) -> bool:
    """Whether the average row seems to have enough copies, judged by the equal pairs in a random probe."""
    n = len(problem.y)
    responses = problem.y[:: 1 + n // _RESPONSE_PROBE]
    if len(np.unique(responses)) > _MOST_RESPONSES:
        return False
    probe = np.unique(np.random.default_rng(0).integers(n, size=_PROBE))
    _, copies = np.unique(_mixes(problem.X[probe], problem.y[probe]), return_counts=True)
    equal_pairs = copies @ (copies - 1)
    return bool(n * equal_pairs >= _FEWEST_COPIES * len(probe) ** 2)


def solve(problem: Problem, solve_distinct: Callable[[Problem], LinearFit]) -> LinearFit | None:
    """Fit the distinct rows, weighted by their counts.

    None if few rows are repeats. All weights are positive.
    """
    n = len(problem.y)
    if not seem_many(problem):
        return None
    mixes = _mixes(problem.X, problem.y)
    distinct = np.unique(mixes)
    if 2 * len(distinct) > n or not np.isfinite(mixes.sum()):
        return None
    group = np.searchsorted(distinct, mixes)
    representatives = np.empty(len(distinct), np.int64)
    representatives[group] = np.arange(n)
    group_weights = np.bincount(group, problem.weights).astype(float)
    fit = solve_distinct(replace(problem.take(representatives), weights=group_weights))
    assert fit.dual is not None
    dual = (fit.dual / group_weights)[group]
    if problem.weights is not None:
        dual *= problem.weights
    origin = np.zeros(len(fit.coef) + 1)
    _, objective, gap = audit(problem, origin, fit.intercept, fit.coef, dual)
    if fit.converged and gap <= EXACT:
        return replace(fit, dual=dual, objective=objective, gap=gap)
    return None


def _mixes(X: Array, y: Array) -> Array:
    """A random linear combination of each row's values, which equal rows share."""
    with np.errstate(invalid="ignore", over="ignore"):
        return X @ np.random.default_rng(0).uniform(1, 2, X.shape[1]) + y
