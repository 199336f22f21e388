"""Certifying a linear fit that a large share of a tall problem's rows lie on exactly, as with a discrete response.

A subsample then finds the optimal fit itself, and only a dual is lacking. No band is narrow enough to
find one, as all the tied rows are equally near. But a tied row may take any dual within its bounds. So the
dual of another problem will do: the tied rows get small random responses, and the others large ones on
their own side. That problem has no ties, and is solved the usual way.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qrbench.solvers.auto.dense import optimal_solution
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.certificate import EXACT, audit
from qrbench.solvers.lp.program import Preconditioner, Program, Solution, certified, raw_coefficients
from qrbench.solvers.lp.support import is_unique_fit
from qrbench.solvers.numerics.tiles import blocks
from qrbench.solvers.problem import Problem
from qrbench.solvers.simplex import TIE

_SHARE = 0.02  # of the subsample that must be tied (measured)
_APART = 30.0  # how far the other rows are put, where the tied ones spread over ±1 (measured)


def solve(
    problem: Problem,
    sample: Program,
    preconditioner: Preconditioner,
    solve_untied: Callable[[Problem], LinearFit | None],
) -> LinearFit | None:
    """Certify a fit that passes through a large share of the rows.

    None if few rows are tied, or if the subsample's fit turns out not to be the optimum.
    """
    if problem.l1 or problem.l2:
        return None
    vertex = optimal_solution(sample, sample.rough_fit(), ridge=None, penalty_rows=0, tail=problem.tail)
    tie = TIE * (1 + np.linalg.norm(vertex.coef))
    on_fit = np.count_nonzero(np.abs(sample.y - vertex.coef @ sample.columns) <= tie)
    if on_fit - len(vertex.coef) < _SHARE * len(sample.y):
        return None
    centred_intercept, slopes = raw_coefficients(preconditioner, vertex.coef)
    residual = problem.y - preconditioner.centre[-1] - centred_intercept
    for block in blocks(len(residual)):
        residual[block] -= (problem.X[block] - preconditioner.centre[:-1]) @ slopes
    response = np.random.default_rng(0).uniform(-1, 1, len(residual))
    off_fit = np.abs(residual) > tie * preconditioner.scale[-1]
    response += _APART * np.sign(residual) * off_fit
    untied = solve_untied(replace(problem, y=response))
    if untied is None or untied.dual is None:
        return None
    totals = audit(problem, preconditioner.centre, centred_intercept, slopes, untied.dual)
    solution = Solution(slopes, untied.dual, iterations=vertex.iterations, converged=True)
    fit = certified(problem, preconditioner, solution, totals, tol=EXACT, unique=False)
    if not fit.converged:
        return None
    return replace(fit, unique=is_unique_fit(problem, fit))
