"""The primal-dual predictor-corrector interior point method.

The source is the documentation of SAS's QUANTREG, after Lustig, Marsten and Shanno (1992), "On implementing
Mehrotra's predictor-corrector interior-point method for linear programming", SIAM Journal on Optimization.

It follows the central path of numerics/barrier.py while it keeps A′d = Qb, where Q is the ridge.
Both directions of an iteration share one Cholesky factor of A′Θ⁻¹A + Q, with Θ = s/z + w/v.
"""

from typing import Literal

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.certificate import EXACT
from qrbench.solvers.lp.program import Program, Solution, finish, prepare, ridge_matrix, starting_point
from qrbench.solvers.numerics.barrier import (
    DZ,
    INVERSE_THETA,
    KAPPA,
    RESIDUAL,
    RIGHT,
    WORK,
    advance,
    aim,
    aim_corrector,
    initialise,
    measure,
    step_lengths,
)
from qrbench.solvers.numerics.compiled import kernel, simd_kernel
from qrbench.solvers.numerics.linalg import (
    add_scaled,
    cholesky_solve,
    combine,
    correlate,
    dot,
    gram_buffer,
    residuals,
    rough_gram,
    shifted_cholesky,
    weighted_gram,
)
from qrbench.solvers.numerics.native import heed_signals
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import EPSILON, Count, Fraction, Positive, Start

NO_RIDGE = np.empty((0, 0))
_REFINING_GAP = 1e-3  # Directions are refined once the complementarity is under this share of the objective.

# This is about as far as single precision can go (measured).
_ROUGH_GAP = 1e-5
_ROUGH_STEPS = 30


def solve(
    problem: Problem,
    *,
    tol: Positive = 1e-10,
    kappa: Fraction = KAPPA,
    stop: Literal["gap", "complementarity"] = "gap",
    start: Start = None,
    max_iter: Count = 200,
) -> LinearFit:
    """Stop when the duality gap, or the complementarity z′s + v′w, is within `tol` of the objective."""
    program, preconditioner = prepare(problem)
    ridge = ridge_matrix(problem, preconditioner) if problem.l2 else NO_RIDGE
    coef = starting_point(problem, program, preconditioner, start)
    solution = follow_central_path(
        program, coef, ridge, tol=tol, max_iter=max_iter, kappa=kappa, by_gap=stop == "gap"
    )
    return finish(problem, program, preconditioner, solution, max(10 * tol, EXACT))


def follow_central_path(
    program: Program,
    coef: Array,
    ridge: Array,
    *,
    tol: float,
    max_iter: int,
    kappa: float = KAPPA,
    by_gap: bool = True,
) -> Solution:
    dual, iterations, converged = _iterate(
        *program, ridge, coef, tol=tol, kappa=kappa, by_gap=by_gap, max_iter=max_iter, rough=False
    )
    return Solution(coef, dual, iterations, converged)


def near_optimum(program: Program, coef: Array) -> Solution:
    """The early part of the path, in single precision. It is only a starting point for an exact method."""
    dual, iterations, converged = _iterate(
        *program, NO_RIDGE, coef, tol=_ROUGH_GAP, kappa=KAPPA, by_gap=True, max_iter=_ROUGH_STEPS, rough=True
    )
    return Solution(coef, dual, iterations, converged)


@kernel
def _iterate(
    columns: Array,
    y: Array,
    lower: Array,
    upper: Array,
    ridge: Array,
    coef: Array,
    tol: float,
    kappa: float,
    by_gap: bool,
    max_iter: int,
    rough: bool,
) -> tuple[Array, int, bool]:
    m, n = columns.shape
    state = np.zeros((WORK + 1, n))
    dual = np.zeros(n)
    gram = np.empty((m, m))
    factor = np.empty((m, m))
    buffer = gram_buffer(columns)
    step = np.empty(m)
    shrinkage = np.zeros(m)
    residuals(columns, y, coef, state[RESIDUAL])
    weight = initialise(state, lower, upper)
    # With a ridge, the start breaks A′d = Qb. This is the share of that error still to be worked off.
    infeasibility = 1.0 if len(ridge) else 0.0
    for iteration in range(max_iter + 1):
        heed_signals(iteration, m * m * n)
        if len(ridge):
            correlate(ridge, coef, shrinkage)
        objective, gap, complementarity = measure(state, lower, upper, dual)
        size = np.sqrt(dot(coef, coef))
        allowed = tol * (objective + dot(coef, shrinkage) / 2) + 4 * EPSILON * size * weight
        criterion = gap if by_gap else complementarity
        close_enough = criterion <= allowed and infeasibility <= tol
        if close_enough or m == 0 or (objective == 0.0 and size == 0.0):
            return dual, iteration, True
        if iteration == max_iter:
            break
        if not _factor(columns, state[INVERSE_THETA], ridge, rough, buffer, gram, factor):
            break
        _predict_and_correct(columns, factor, shrinkage, dual, state, step, complementarity, kappa=kappa)
        if complementarity < _REFINING_GAP * objective and not rough:
            _refine(columns, factor, ridge, shrinkage, dual, state, step)
        dual_step, primal_step = step_lengths(state, kappa)
        if len(ridge):
            dual_step = min(dual_step, primal_step)
            primal_step = dual_step
            infeasibility *= 1.0 - dual_step
        if not dot(step, step) < np.inf:
            break
        advance(state, dual_step, primal_step)
        add_scaled(coef, primal_step, step)
        if dot(coef, coef) < 1e-2 * size * size:  # a start thrown off by outliers has rounded the residuals
            residuals(columns, y, coef, state[RESIDUAL])
    return dual, iteration, False


@kernel
def _factor(
    columns: Array, weights: Array, ridge: Array, rough: bool, buffer: Array, gram: Array, factor: Array
) -> bool:
    """The Cholesky factor of A′Θ⁻¹A + Q. False if there is none."""
    for j in range(len(gram)):
        for k in range(j + 1):
            gram[j, k] = ridge[j, k] if len(ridge) else 0.0
    if rough:
        rough_gram(columns, weights, gram)
    else:
        weighted_gram(columns, weights, buffer, gram)
    return shifted_cholesky(gram, 0.0, factor)


@kernel
def _predict_and_correct(
    columns: Array,
    factor: Array,
    shrinkage: Array,
    dual: Array,
    state: Array,
    step: Array,
    complementarity: float,
    kappa: float,
) -> None:
    aim(state, target=0.0, correct=0.0)
    _direction(columns, factor, shrinkage, dual, state, step)
    aim_corrector(state, complementarity, kappa=kappa)
    _direction(columns, factor, shrinkage, dual, state, step)


@simd_kernel
def _direction(
    columns: Array, factor: Array, shrinkage: Array, dual: Array, state: Array, step: Array
) -> None:
    """Solve the Newton system for Δb and Δz, leaving AΔb in WORK."""
    dz = state[DZ]
    right = state[RIGHT]
    inverse_theta = state[INVERSE_THETA]
    work = state[WORK]
    for i in range(len(dual)):
        work[i] = inverse_theta[i] * right[i] + dual[i]
    correlate(columns, work, step)
    add_scaled(step, -1.0, shrinkage)
    cholesky_solve(factor, step)
    combine(columns, step, work)
    for i in range(len(dual)):
        dz[i] = inverse_theta[i] * (right[i] - work[i])


@kernel
def _refine(
    columns: Array, factor: Array, ridge: Array, shrinkage: Array, dual: Array, state: Array, step: Array
) -> None:
    """Correct the direction once. Near the end Θ spans so many decades that it drifts off A′d = Qb."""
    scratch = state[RIGHT]
    error = np.empty(len(step))
    for i in range(len(dual)):
        scratch[i] = dual[i] + state[DZ, i]
    correlate(columns, scratch, error)
    for j in range(len(ridge)):
        error[j] -= shrinkage[j] + dot(ridge[j], step)
    cholesky_solve(factor, error)
    combine(columns, error, scratch)
    add_scaled(step, 1.0, error)
    for i in range(len(dual)):
        state[WORK, i] += scratch[i]
        state[DZ, i] -= state[INVERSE_THETA, i] * scratch[i]
