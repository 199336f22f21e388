"""Penalised problems with many columns, without the p × p matrix that conditioning them all would take.

Under an L1 penalty, a slope is zero at the optimum unless its column's subgradient, x′d, has reached l1. So a working
set of columns is screened and solved exactly, the others' subgradients are checked, those over l1 join it, and so on
until none is. Under a ridge alone, the slopes lie in the span of X's rows, which has at most n dimensions.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from qrbench.arrays.boundary import Array, require_finite
from qrbench.arrays.matrices import as_dense, as_sparse, column_counts, compact, is_sparse, with_values
from qrbench.solvers.auto.multipliers import screen
from qrbench.solvers.fits import LinearFit, starting_coefficients
from qrbench.solvers.lp.certificate import EXACT, audit
from qrbench.solvers.lp.program import finish, prepare, starting_point
from qrbench.solvers.lp.support import AT_BOUND, is_unique_fit
from qrbench.solvers.problem import Problem, quantile
from qrbench.solvers.simplex import descend
from qrbench.solvers.types import Start

# The shares are measured, and the counts chosen by judgement. They change only the time.
_FEWEST_COLUMNS = 200
_FEWEST_SPARSE_COLUMNS = 1000
_FEWEST_WITH_ROWS, _FEWEST_VALUES = (
    100,
    50_000,
)  # columns, and values of X, from which a lasso is screened too
_MOST_SCREENED = 3 * 10**6  # values of a sparse X that is screened as a dense one
_MOST_COPIED = 5 * 10**7  # values of an X with more rows than columns, which the tall route need not copy
_MOST_USED = 0.6  # the share of columns, with more rows than those, beyond which all are taken at once
_STARTING = 0.93  # of l1: a column whose screened subgradient is higher starts in the set
_STARTING_SPARSE = 0.97  # after the finer screening of a large sparse X
_JOINING_SHARE, _FEWEST_JOINING = 0.2, 20  # columns that join in a round; the share is of the rows
_RESUMING_SHARE = 0.3  # if fewer columns join, pivots from the last vertex beat a fresh start
_RESUMING_ROWS = 10  # for each column, from which a band of rows beats pivots on all
_STAYING = 0.85  # of l1: an unused column whose subgradient is lower leaves the set
_ROUNDS_OF_LEAVING = 20  # after which the set only grows, so that ties cannot make it cycle

_PAST_BOUND = 1e-11  # relative to l1

Solve = Callable[[Problem], LinearFit]


def is_wide(problem: Problem) -> bool:
    n, p = problem.X.shape
    if not problem.l1:
        return bool(problem.l2) and p >= _FEWEST_COLUMNS and p > n and not is_sparse(problem.X)
    if p < (_FEWEST_WITH_ROWS if n * p >= _FEWEST_VALUES else _FEWEST_COLUMNS):
        return False
    if is_sparse(problem.X):
        return p > n or p >= _FEWEST_SPARSE_COLUMNS or (n * p <= _MOST_SCREENED and not _is_tied(problem))
    return p > n or n * p <= _MOST_COPIED


def _is_tied(problem: Problem) -> bool:
    """Whether a constant fit passes through so many rows that pivots among them are slow."""
    return (
        np.count_nonzero(problem.y == quantile(problem.y, problem.tau, problem.weights))
        > 2 * problem.X.shape[1]
    )


def solve(problem: Problem, start: Start, solve_narrow: Solve) -> LinearFit | None:
    """Fit a wide problem on a working set of columns.

    None if it is quicker to take all columns at once.
    """
    require_finite("X", problem.X)
    if is_sparse(problem.X) and problem.l1:
        problem = replace(problem, X=compact(problem.X, lasso=True))
    centre, centred = _centred(problem)
    coef = np.zeros(len(centre) - 1) if start is None else starting_coefficients(problem, start)[1]
    if problem.l1:
        fit = _by_working_set(centred, coef * (np.count_nonzero(coef) <= len(problem.y)), solve_narrow)
    else:
        fit = _in_span(centred, solve_narrow)
    if fit is None:
        return None
    assert fit.dual is not None
    intercept, objective, gap = audit(problem, centre, fit.intercept, fit.coef, fit.dual)
    return replace(
        fit,
        n_features=len(fit.coef),
        intercept=intercept,
        objective=objective,
        gap=gap,
        converged=gap <= EXACT,
        unique=bool(fit.unique and gap <= EXACT),
    )


def _centred(problem: Problem) -> tuple[Array, Problem]:
    """About values of the data, so that ties stay exact. A sparse X's zeros stay zeros."""
    X = problem.X
    centre = np.zeros(problem.X.shape[1] + 1)
    if problem.intercept:
        rows = np.flatnonzero(problem.row_weights())
        probe = rows[:: 1 + len(rows) // 9]
        centre = np.sort(np.column_stack([as_dense(X[probe]), problem.y[probe]]), axis=0)[len(probe) // 2]
    if is_sparse(X):
        centre[:-1] *= column_counts(X) == len(problem.y)
    X = as_sparse(with_values(X, X.data - centre[X.indices])) if is_sparse(X) else X - centre[:-1]
    return centre, replace(problem, X=X, y=problem.y - centre[-1])


def _in_span(problem: Problem, solve_narrow: Solve) -> LinearFit:
    span, triangle = np.linalg.qr(problem.X.T)
    fit = solve_narrow(replace(problem, X=np.ascontiguousarray(triangle.T)))
    return replace(fit, coef=span @ fit.coef)


def _by_working_set(problem: Problem, coef: Array, solve_narrow: Solve) -> LinearFit | None:
    """From these slopes, which it overwrites."""
    X = problem.X
    n, p = problem.X.shape
    iterations = 0
    lengths = np.sqrt((X * X).sum(axis=0) if is_sparse(X) else np.einsum("ij,ij->j", X, X))
    joining = max(_FEWEST_JOINING, int(_JOINING_SHARE * n))
    most_used = _MOST_USED * p if p <= n else np.inf
    if is_sparse(X) and problem.l2:  # one solution through the rows then beats the rounds
        most_used = min(most_used, n / 2)
    working = np.flatnonzero(coef)
    vertex = None
    lowest = np.inf
    densely = not is_sparse(X) or n * p <= _MOST_SCREENED
    screened = (
        screen(replace(problem, X=as_dense(X) if densely else X), coef, most_used)
        if densely or p > n
        else None
    )
    if screened:
        nearest = np.argsort(-screened.subgradient, kind="stable")[: None if problem.l2 else 2 * n]
        working = np.sort(
            nearest[screened.subgradient[nearest] > (_STARTING if densely else _STARTING_SPARSE) * problem.l1]
        )
        coef = screened.coef
        vertex = (screened.intercept, screened.dual)
    elif densely and p <= n:
        return None
    for turn in count(1):
        if len(working) > most_used:
            return None
        part = replace(problem, X=compact(X[:, working]) if is_sparse(X) else X.take(working, axis=1))
        resumed = _resume(part, coef[working], *vertex) if vertex and _resumes(part) else None
        if (
            turn == 1
            and screened
            and not densely
            and is_sparse(part.X)
            and not part.l2
            and part.row_weights().all()
        ):
            from qrbench.solvers.auto import sparse  # with SciPy's sparse package, which is slow to import

            resumed = sparse.solve(part, screened._replace(coef=coef[working]))
        fit = resumed if resumed and resumed.converged else solve_narrow(part)
        assert fit.dual is not None
        coef[:] = 0.0
        coef[working], subgradient = fit.coef, np.abs(fit.dual @ X)
        iterations += fit.iterations or 0
        outside = np.ones(p, bool)
        outside[working] = False
        over = np.flatnonzero(outside & (subgradient > (1 + _PAST_BOUND) * problem.l1))
        if not len(over):
            break
        stalled = fit.objective >= (1 - EXACT) * lowest
        lowest = fit.objective
        if stalled and p <= n:  # ties leave the dual free, and it could roam for long
            return None
        if turn < _ROUNDS_OF_LEAVING and not stalled:
            working = working[(fit.coef != 0) | (subgradient[working] > _STAYING * problem.l1)]
        few_joined = len(over) < _RESUMING_SHARE * len(working)
        if few_joined and not _resumes(part):  # each round is a fresh start, so take in those that may follow
            over = np.setdiff1d(np.flatnonzero(subgradient > _STAYING * problem.l1), working)
        steepest = np.argsort((problem.l1 - subgradient[over]) / lengths[over], kind="stable")
        working = np.union1d(working, over[steepest[: max(joining, len(working) // 2)]])
        vertex = (fit.intercept, fit.dual) if few_joined else None
    fit = replace(fit, coef=coef, iterations=iterations)
    if problem.l2 or not fit.unique or not (subgradient[outside] >= (1 - AT_BOUND) * problem.l1).any():
        return fit
    return replace(fit, unique=not is_sparse(X) and is_unique_fit(problem, fit))


def _resumes(part: Problem) -> bool:
    """Whether pivots on all rows are the way on from a vertex."""
    return not (part.l2 or is_sparse(part.X)) and len(part.y) < _RESUMING_ROWS * (part.X.shape[1] + 1)


def _resume(problem: Problem, slopes: Array, intercept: float, dual: Array) -> LinearFit:
    """Pivot on from a vertex, or a rough one. It is still one when columns join, as their penalty's rows lie on it."""
    program, preconditioner = prepare(problem)
    coef = starting_point(
        problem, program, preconditioner, np.append(intercept, slopes)[1 - problem.intercept :]
    )
    kept = slice(None) if preconditioner.kept is None else preconditioner.kept
    share = dual[kept] / problem.row_weights()[kept] + 1 - problem.tau
    room = np.append(np.minimum(share, 1 - share), np.where(slopes == 0, np.inf, -np.inf))
    basis = np.lexsort([np.abs(program.y - coef @ program.columns), -np.maximum(room, 1e-6)])[: len(coef)]
    return finish(problem, program, preconditioner, descend(program, coef, basis), EXACT)
