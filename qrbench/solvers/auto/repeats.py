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

_PROBE = 2000  # rows in which repeats are looked for
_FEWEST_COPIES = 4  # of the average row, under which merging is not tried (by judgement)


def seem_many(problem: Problem) -> bool:
    n = len(problem.y)
    if len(np.unique(problem.y[:: 1 + n // 200])) > 100:
        return False
    probe = np.unique(np.random.default_rng(0).integers(n, size=_PROBE))
    found = np.unique(_mixes(problem.X[probe], problem.y[probe]), return_counts=True)[1]
    return bool(n * (found @ (found - 1)) >= _FEWEST_COPIES * len(probe) ** 2)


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
    rows = np.empty(len(distinct), np.int64)
    totals = np.bincount(group, problem.weights).astype(float)
    rows[group] = np.arange(n)
    fit = solve_distinct(replace(problem.take(rows), weights=totals))
    assert fit.dual is not None
    dual = (fit.dual / totals)[group] * (1.0 if problem.weights is None else problem.weights)
    _, objective, gap = audit(problem, np.zeros(len(fit.coef) + 1), fit.intercept, fit.coef, dual)
    return replace(fit, dual=dual, objective=objective, gap=gap) if fit.converged and gap <= EXACT else None


def _mixes(X: Array, y: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return X @ np.random.default_rng(0).uniform(1, 2, X.shape[1]) + y
