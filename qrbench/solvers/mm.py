"""Majorize-minimize quantile regression.

The source is Hunter and Lange (2000), "Quantile regression via an MM algorithm", Journal of Computational and
Graphical Statistics.

The check loss is perturbed to ρ(r) − (ε/2)·log(ε + |r|). Each step minimises a quadratic that touches
this from above, which is a weighted least squares fit with weights 1/(ε + |r|).
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.program import prepare, raw_coefficients
from qrbench.solvers.numerics.compiled import kernel
from qrbench.solvers.numerics.linalg import (
    add_scaled,
    cholesky_solve,
    correlate,
    dot,
    gram_buffer,
    residuals,
    shifted_cholesky,
    weighted_gram,
)
from qrbench.solvers.numerics.native import heed_signals
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import Count, Positive

_FAR = 1e3  # in units of y's spread. Residuals are capped there, or one outlier would set ε and the tolerance


def solve(
    problem: Problem, *, epsilon: Positive = 1e-6, tol: Positive = 1e-9, max_iter: Count = 10_000
) -> LinearFit:
    """Stop when a step lowers the quadratic by less than `tol` of the objective.

    `epsilon` is relative to the mean absolute residual, so that the fit does not depend on y's units.
    """
    program, preconditioner = prepare(problem)
    coef = program.least_squares()
    iterations, converged = _iterate(*program, coef, epsilon, tol, max_iter)
    centred_intercept, slopes = raw_coefficients(preconditioner, coef)
    intercept = preconditioner.centre[-1] + centred_intercept - preconditioner.centre[:-1] @ slopes
    return LinearFit.of(
        problem, intercept, slopes, iterations, converged=converged, dropped=preconditioner.dropped
    )


@kernel
def _iterate(
    columns: Array,
    y: Array,
    lower: Array,
    upper: Array,
    coef: Array,
    epsilon: float,
    tol: float,
    max_iter: int,
) -> tuple[int, bool]:
    m, n = columns.shape
    residual = np.empty(n)
    curvature = np.empty(n)
    score = np.empty(n)
    descent = np.empty(m)
    factor = np.empty((m, m))
    buffer = gram_buffer(columns)
    for iteration in range(1, max_iter + 1):
        heed_signals(iteration, m * m * n)
        residuals(columns, y, coef, residual)
        objective = 0.0
        spread = 0.0
        for i in range(n):
            capped = min(max(residual[i], -_FAR), _FAR)
            objective += max(lower[i] * capped, upper[i] * capped)
            spread += abs(capped) / n
        if m == 0 or spread <= 1e-14 * np.sqrt(dot(coef, coef)):
            return iteration - 1, True
        for i in range(n):
            curvature[i] = (upper[i] - lower[i]) / (2.0 * (epsilon * spread + abs(residual[i])))
            score[i] = curvature[i] * residual[i] + (upper[i] + lower[i]) / 2.0
        gram = np.zeros((m, m))
        weighted_gram(columns, curvature, buffer, gram)
        if not shifted_cholesky(gram, 0.0, factor):
            break
        correlate(columns, score, descent)
        step = descent.copy()
        cholesky_solve(factor, step)
        add_scaled(coef, 1.0, step)
        if dot(descent, step) / 2.0 <= tol * objective:
            return iteration, True
    return iteration, False
