"""The default solver: exact, certified, and put together from the others by the problem's shape.

docs/auto.md has the routes and the idea behind them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qrbench.arrays.boundary import require_finite
from qrbench.arrays.matrices import is_sparse
from qrbench.solvers.auto import repeats, small, tall, wide
from qrbench.solvers.auto.dense import is_small, optimal_solution
from qrbench.solvers.fits import LinearFit, starting_coefficients
from qrbench.solvers.lp.certificate import EXACT
from qrbench.solvers.lp.program import MOST_COLUMNS, finish, prepare, ridge_matrix, starting_point
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import Count, Start

_MOST_DENSE_WORK = 3 * 10**10  # rows × columns², which take under a minute


def solve(problem: Problem, *, start: Start = None, threads: Count | None = None) -> LinearFit:
    """X need not have been checked for NaN and infinity: that is done here, in passing."""
    fit = wide.solve(problem, start, _on_all_columns) if wide.is_wide(problem) else None
    if fit and (
        fit.converged or problem.X.shape[1] > MOST_COLUMNS
    ):  # else the columns need conditioning together
        return fit
    if is_sparse(problem.X) and start is not None:
        starting_coefficients(problem, start)  # which is checked, though that route has no use for one
    if len(problem.y) >= tall.MIN_ROWS:
        if problem.weights is not None and not problem.weights.all():
            return _without_zero_weights(
                problem, lambda positive: solve(positive, start=start, threads=threads)
            )
        if merged := repeats.solve(problem, lambda distinct: _on_all_columns(distinct, start, threads)):
            return merged
    return _on_all_columns(problem, start, threads)


def _on_all_columns(problem: Problem, start: Start = None, threads: int | None = None) -> LinearFit:
    if is_sparse(problem.X):
        return _without_zero_weights(problem, _on_sparse_columns)
    n, p = problem.X.shape
    penalty_rows = p if problem.l1 else 0
    if is_small(m=p + 1, n=n + penalty_rows):
        if start is None and problem.weights is None and not problem.l2 and (fit := small.solve(problem)):
            return fit
    elif (
        tall.is_tall(problem)
        and (fit := tall.solve(problem, start, threads))
        and (fit.converged or not problem.l2)
    ):
        return fit
    program, preconditioner = prepare(problem)
    coef = program.rough_fit() if start is None else starting_point(problem, program, preconditioner, start)
    ridge = ridge_matrix(problem, preconditioner) if problem.l2 else None
    solution = optimal_solution(program, coef, ridge, penalty_rows=penalty_rows, tail=problem.tail)
    fit = finish(problem, program, preconditioner, solution, EXACT)
    if problem.l2 and start is None and not fit.converged:
        # A row of extreme leverage can throw the first guess so far off that the residuals keep its rounding.
        return min(fit, _on_all_columns(problem, fit, threads), key=lambda each: each.gap or 0.0)
    return fit


def _on_sparse_columns(problem: Problem) -> LinearFit:
    """Normal equations lose twice the digits that the dense routes do, so those get what this cannot certify."""
    from qrbench.solvers.auto import sparse  # with SciPy's sparse package, which is slow to import

    fit = sparse.solve(problem)
    n, p = problem.X.shape
    if fit.converged or (n + p) * p * p > _MOST_DENSE_WORK:
        return fit
    return _on_all_columns(replace(problem, X=problem.X.toarray()))


def _without_zero_weights(problem: Problem, solve_positive: Callable[[Problem], LinearFit]) -> LinearFit:
    require_finite("X", problem.X)
    if problem.weights is None or problem.weights.all():
        return solve_positive(problem)
    fit = solve_positive(problem.without_zero_weights())
    dual = np.zeros(len(problem.y))
    dual[problem.weights > 0] = fit.dual
    return replace(fit, dual=dual)
