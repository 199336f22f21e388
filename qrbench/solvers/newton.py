"""The generalized Newton algorithm, on the quadratic penalty of the dual.

The source is Zheng (2014), "A generalized Newton algorithm for quantile regression models".

With A = [1, X], and with e(t) the amount by which t lies outside its bounds, it minimises (Eq. 8)

    f(u) = −ε·y′u + ½‖e(u)‖² + ½‖e(A′u)‖²,

where u is bounded by (τ − 1)w and τw, X′u by ∓l1, and 1′u by 0. The coefficients are e(A′u)/ε (Eqs. 21
and 22). They minimise the usual objective plus (ε/2)·(‖r‖² + b₀² + ‖b‖²), which is Eq. 17.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.spread import mean_deviation
from qrbench.solvers.fits import Fit, LinearFit
from qrbench.solvers.interior import NO_RIDGE
from qrbench.solvers.kernels import KernelFit, check_rank, default_width, landmarks, rbf, require_memory
from qrbench.solvers.lp.program import prepare
from qrbench.solvers.numerics.compiled import kernel, simd_kernel
from qrbench.solvers.numerics.huber import approach, huber_shape, smooth_duals
from qrbench.solvers.numerics.linalg import (
    add_gram,
    add_scaled,
    cholesky_solve,
    combine,
    correlate,
    dot,
    gram_buffer,
    shifted_cholesky,
    weighted_gram,
)
from qrbench.solvers.numerics.native import heed_signals
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import Count, NonNegative, Positive

_SYSTEMS = ("auto", "woodbury", "direct")
_AUTO, _WOODBURY, _DIRECT = range(3)
_DELTA_SHARE = 0.03  # of the largest gradient, which lets a row cross its box in a few steps at any scale
# The system `auto` is Woodbury's while the active columns are under this share of the rows.
_WOODBURY_SHARE = 0.8

# The head start.
_HEAD_START_ROWS = 2000  # the fewest rows that get one
_HEAD_START_ROWS_PER_COLUMN = 50  # and the fewest for each column
_HEAD_START_TURNS = 8
_NARROWING = 5  # Each turn divides the rows in the smoothed band by this.
_SCREENING_TURN = 2  # After this turn, only the rows nearest to the fit can change sides.
_ROWS_PER_NEAR_ROW = 10  # One row in this many counts as near.


def solve(
    problem: Problem,
    *,
    epsilon: Positive = 0.01,
    delta: Positive | None = None,
    kernel: Literal["linear", "rbf"] = "linear",
    sigma: Positive | None = None,
    rank: Count | None = None,
    system: Literal["auto", "woodbury", "direct"] = "auto",
    head_start: bool = True,
    tol: Positive = 1e-6,
    step_tol: NonNegative = 0.0,
    max_iter: Count = 5000,
) -> Fit:
    """Fit by the generalized Newton method.

    It has converged when ∇f/ε, the error in y = Ab + r, is everywhere under `tol` of y's spread.

    The paper stops when a step is shorter than `step_tol` instead. That can happen far from the minimum,
    so such a stop does not count as convergence.
    """
    fits = _along(
        problem,
        [problem.l1],
        epsilon=epsilon,
        delta=delta,
        kernel=kernel,
        sigma=sigma,
        rank=rank,
        system=system,
        head_start=head_start,
        tol=tol,
        step_tol=step_tol,
        max_iter=max_iter,
    )
    return next(fits)


def sweep(problem: Problem, l1s: Sequence[float], **options: Any) -> Iterator[Fit]:
    """A fit for each l1, started from the u of the one before."""
    defaults = solve.__kwdefaults__ or {}
    return _along(problem, l1s, **(defaults | options))


def _along(
    problem: Problem,
    l1s: Sequence[float],
    *,
    epsilon: float,
    delta: float | None,
    kernel: str,
    sigma: float | None,
    rank: int | None,
    system: str,
    head_start: bool,
    tol: float,
    step_tol: float,
    max_iter: int,
) -> Iterator[Fit]:
    problem = problem.without_zero_weights()
    n, p = problem.X.shape
    y = problem.y
    tau = problem.tau
    design = problem.X
    check_rank(kernel, rank)
    if system == "direct":
        require_memory(n, copies=6)
    elif kernel == "rbf":
        require_memory(n, copies=6, rank=rank)
    if kernel == "rbf":
        # Eq. 29 is the same problem, with K in place of X. A rank keeps only the landmarks' columns.
        if not sigma:
            sigma = default_width(design)
        centres = landmarks(design, sigma, rank)[0] if rank else design.copy()
        design = rbf(design, centres, sigma)
    columns = np.empty((design.shape[1] + 1, n))
    columns[0] = float(problem.intercept)
    columns[1:] = design.T
    weights = problem.row_weights()
    bounds = np.array([(tau - 1) * weights, tau * weights])
    limit = tol * epsilon * _spread(y)
    many_rows = n >= max(_HEAD_START_ROWS, _HEAD_START_ROWS_PER_COLUMN * len(columns))
    u = np.zeros(n)
    if head_start and many_rows:
        u = _head_start(replace(problem, X=design, l1=l1s[0]), epsilon)
    is_slope = np.arange(len(columns)) > 0
    for l1 in l1s:
        excess, iterations, converged = _minimise(
            columns,
            target=epsilon * y,
            bounds=bounds,
            penalty=np.array([[-l1], [l1]]) * is_slope,
            u=u,
            delta=delta or 0.0,
            system=_SYSTEMS.index(system),
            limit=limit,
            step_tol=step_tol,
            max_iter=max_iter,
        )
        intercept = excess[0] / epsilon
        coef = excess[1:] / epsilon
        linear_problem = Problem(design, y, tau, problem.weights, l1)
        if kernel == "rbf" and sigma:
            yield KernelFit(
                tau=tau,
                n_features=p,
                intercept=float(intercept),
                coef=coef,
                objective=linear_problem.objective(intercept, coef),
                iterations=iterations,
                converged=converged,
                centres=centres,
                sigma=sigma,
            )
        else:
            yield LinearFit.of(linear_problem, intercept, coef, iterations, converged=converged)


def _spread(y: Array) -> float:
    """The unit of the tolerance: y's mean deviation or, if y is constant, its size."""
    deviation = mean_deviation(y)
    if deviation:
        return deviation
    return abs(y[0]) if y[0] else 1.0


def _head_start(problem: Problem, epsilon: float) -> Array:
    """A first u for many rows, from a few steps on a smoothed loss.

    Algorithm 1 may start anywhere, but from zero it needs about √n steps, as the Armijo rule lets only
    a few rows reach their bounds in each. At the minimum, u is the check loss's derivative plus ε·r.
    """
    program, preconditioner = prepare(problem)
    m, rows = program.columns.shape
    n = len(problem.y)
    shape = huber_shape(program.lower, program.upper, centred=True, penalty_rows=rows - n)
    coef = program.rough_fit()
    band = int(problem.tail * n)
    stiffness = epsilon * preconditioner.scale[-1]
    data = program.columns[:, :n]
    moments = data @ program.y[:n]
    gram = data @ data.T
    part = program
    part_shape = shape
    far_pull = np.zeros(m)  # A′d over the rows that are left out of `part`
    dual = np.empty(rows)
    for turn in range(_HEAD_START_TURNS):
        glob = far_pull.copy()
        if turn > 0:  # The ε·r term pulls on the fit. It is weak, so its value at the last fit will do.
            glob += stiffness * (moments - gram @ coef)
        last_band = max(band // _NARROWING, m + 2)
        gamma = approach(
            part.columns, part.y, part_shape, glob, NO_RIDGE, coef, first_band=band, last_band=last_band
        )
        band //= _NARROWING
        if turn == _SCREENING_TURN:
            residual = program.y - coef @ program.columns
            count = n // _ROWS_PER_NEAR_ROW
            nearest = np.argpartition(np.abs(residual[:n]), count)[:count]
            kept = np.append(nearest, np.arange(n, rows))  # with the penalty's rows
            dual[:] = np.where(residual > 0, program.upper, program.lower)
            dual[kept] = 0.0
            part = program.take(kept)
            part_shape = shape.take(kept, axis=1)
            far_pull = program.columns @ dual
    curvature = np.empty(rows)
    residual = program.y - coef @ program.columns
    smooth_duals(shape, residual, gamma, dual, curvature)
    return (dual + stiffness * residual)[:n]


@kernel
def _minimise(
    columns: Array,
    target: Array,
    bounds: Array,
    penalty: Array,
    u: Array,
    delta: float,
    system: int,
    limit: float,
    step_tol: float,
    max_iter: int,
) -> tuple[Array, int, bool]:
    """Algorithm 1. `target` is εy. Returns e(A′u), the steps taken and whether it converged."""
    m, n = columns.shape
    subgradient = np.empty(m)
    subgradient_excess = np.empty(m)
    subgradient_change = np.empty(m)
    excess = np.empty(n)
    gradient = np.empty(n)
    diagonal = np.empty(n)
    direction = np.empty(n)
    correlate(columns, u, subgradient)
    active = columns
    chosen = np.arange(m)
    moved = np.inf
    if penalty[1, m - 1] > 0.0:  # without a penalty every column is active, and none need be copied
        active = columns.copy()
    for iteration in range(max_iter + 1):
        heed_signals(iteration, m * n * min(m, n))
        _outside(u, bounds, excess)
        _outside(subgradient, penalty, subgradient_excess)
        combine(columns, subgradient_excess, gradient)
        worst = 0.0
        for i in range(n):
            gradient[i] += excess[i] - target[i]  # Eq. 23
            worst = max(worst, abs(gradient[i]))
        if worst <= limit or moved <= step_tol or iteration == max_iter:
            break
        shift = delta if delta else _DELTA_SHARE * worst
        for i in range(n):
            diagonal[i] = shift + (1.0 if excess[i] != 0.0 else 0.0)
        count = _gather_active(columns, subgradient_excess, penalty, chosen, active)
        if system == _WOODBURY or (system == _AUTO and count < _WOODBURY_SHARE * n):
            solved = woodbury_direction(active[:count], diagonal, gradient, direction)
        else:
            solved = direct_direction(active[:count], diagonal, gradient, direction)
        fall = -dot(gradient, direction)
        if not (solved and fall > 0.0):
            break
        correlate(columns, direction, subgradient_change)
        step = 1.0  # Algorithm 2: halve it until f falls by a quarter of what its slope promises
        while step > 1e-30:
            bend = _bend(u, bounds, direction, step) + _bend(subgradient, penalty, subgradient_change, step)
            if not bend > 0.75 * step * fall:
                break
            step /= 2.0
        add_scaled(u, step, direction)
        add_scaled(subgradient, step, subgradient_change)
        moved = step * np.sqrt(dot(direction, direction))
    return subgradient_excess, iteration, worst <= limit


@kernel
def _gather_active(columns: Array, excess: Array, penalty: Array, chosen: Array, active: Array) -> int:
    """Put the columns that are in the Hessian first in `active`, and count them. `chosen` says what is there."""
    count = 0
    for j in range(len(columns)):
        if excess[j] != 0.0 or penalty[1, j] == 0.0:
            if chosen[count] != j:
                chosen[count] = j
                for i in range(columns.shape[1]):
                    active[count, i] = columns[j, i]
            count += 1
    return count


@simd_kernel
def _outside(values: Array, bounds: Array, out: Array) -> None:
    for i in range(len(values)):
        out[i] = values[i] - min(max(values[i], bounds[0, i]), bounds[1, i])


@simd_kernel
def _bend(values: Array, bounds: Array, direction: Array, step: float) -> float:
    """How far ½‖e‖² rises above its tangent over the step. A difference of two values of f would cancel."""
    total = 0.0
    for i in range(len(values)):
        move = step * direction[i]
        before = values[i] - min(max(values[i], bounds[0, i]), bounds[1, i])
        after = values[i] + move - min(max(values[i] + move, bounds[0, i]), bounds[1, i])
        crossing = 0.5 * (after * after - before * before) - before * move
        total += 0.5 * move * move if before * after > 0.0 else crossing
    return total


@kernel
def woodbury_direction(active: Array, diagonal: Array, gradient: Array, direction: Array) -> bool:
    """−(HH′ + F)⁻¹∇f by Eq. 26, where H is the `active` columns. It forms no n × n matrix."""
    k, n = active.shape
    inverse = np.empty(n)
    gram = np.zeros((k, k))
    factor = np.empty((k, k))
    small = np.empty(k)
    for i in range(n):
        inverse[i] = 1.0 / diagonal[i]
        direction[i] = inverse[i] * gradient[i]
    for j in range(k):
        gram[j, j] = 1.0
    weighted_gram(active, inverse, gram_buffer(active), gram)
    if not shifted_cholesky(gram, 0.0, factor):
        return False
    correlate(active, direction, small)
    cholesky_solve(factor, small)
    combine(active, small, direction)
    for i in range(n):
        direction[i] = inverse[i] * (direction[i] - gradient[i])
    return True


@kernel
def direct_direction(active: Array, diagonal: Array, gradient: Array, direction: Array) -> bool:
    """The same direction, from the generalized Hessian itself (Eq. 24)."""
    k, n = active.shape
    rows = np.empty((n, k))
    hessian = np.zeros((n, n))
    factor = np.empty((n, n))
    for i in range(n):
        hessian[i, i] = diagonal[i]
        direction[i] = -gradient[i]
        for j in range(k):
            rows[i, j] = active[j, i]
    add_gram(rows, k, 1.0, hessian)
    if not shifted_cholesky(hessian, 0.0, factor):
        return False
    cholesky_solve(factor, direction)
    return True
