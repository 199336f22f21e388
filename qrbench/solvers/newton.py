"""The generalized Newton algorithm of Zheng (2014), on the quadratic penalty of the dual.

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
    return next(
        _along(
            problem,
            [problem.l1],
            epsilon,
            delta,
            kernel,
            sigma,
            rank,
            system,
            head_start,
            tol,
            step_tol,
            max_iter,
        )
    )


def sweep(problem: Problem, l1s: Sequence[float], **options: Any) -> Iterator[Fit]:
    """A fit for each l1, started from the u of the one before."""
    return _along(problem, l1s, **(solve.__kwdefaults__ or {}) | options)


def _along(
    problem: Problem,
    l1s: Sequence[float],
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
    if kernel == "rbf" or system == "direct":
        require_memory(n, copies=6, rank=None if system == "direct" else rank)
    if (
        kernel == "rbf"
    ):  # Eq. 29: the same problem, with K in place of X. A rank keeps only the landmarks' columns
        sigma = sigma or default_width(design)
        centres = landmarks(design, sigma, rank)[0] if rank else design.copy()
        design = rbf(design, centres, sigma)
    columns = np.empty((design.shape[1] + 1, n))
    columns[0], columns[1:] = float(problem.intercept), design.T
    weights = problem.row_weights()
    bounds = np.array([(tau - 1) * weights, tau * weights])
    limit = tol * epsilon * (mean_deviation(y) or abs(y[0]) or 1.0)
    many_rows = n >= max(2000, 50 * len(columns))
    u = (
        _head_start(replace(problem, X=design, l1=l1s[0]), epsilon)
        if head_start and many_rows
        else np.zeros(n)
    )
    for l1 in l1s:
        penalty = np.array([[-l1], [l1]]) * (np.arange(len(columns)) > 0)
        excess, iterations, converged = _minimise(
            columns,
            epsilon * y,
            bounds,
            penalty,
            u,
            delta or 0.0,
            _SYSTEMS.index(system),
            limit,
            step_tol,
            max_iter,
        )
        intercept = excess[0] / epsilon
        coef = excess[1:] / epsilon
        flat = Problem(design, y, tau, problem.weights, l1)
        if kernel == "rbf" and sigma:
            yield KernelFit(
                tau=tau,
                n_features=p,
                intercept=float(intercept),
                coef=coef,
                objective=flat.objective(intercept, coef),
                iterations=iterations,
                converged=converged,
                centres=centres,
                sigma=sigma,
            )
        else:
            yield LinearFit.of(flat, intercept, coef, iterations, converged=converged)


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
    part = program
    own = shape
    moments = data @ program.y[:n]
    gram = data @ data.T
    folded = np.zeros(m)
    dual, curvature = np.empty((2, rows))
    for turn in range(8):
        # The ε·r term pulls on the fit. It is weak, so its value at the last fit will do.
        glob = folded + stiffness * (moments - gram @ coef) * bool(turn)
        gamma = approach(
            part.columns, part.y, own, glob, NO_RIDGE, coef, first_band=band, last_band=max(band // 5, m + 2)
        )
        band //= 5
        if turn == 2:  # from here on, only the nearest rows can change sides
            residual = program.y - coef @ program.columns
            near = np.append(np.argpartition(np.abs(residual[:n]), n // 10)[: n // 10], np.arange(n, rows))
            dual[:] = np.where(residual > 0, program.upper, program.lower)
            dual[near] = 0.0
            part = program.take(near)
            own = shape.take(near, axis=1)
            folded = program.columns @ dual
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
        if system == _WOODBURY or (system == _AUTO and count < 0.8 * n):
            solved = woodbury_direction(active[:count], diagonal, gradient, direction)
        else:
            solved = direct_direction(active[:count], diagonal, gradient, direction)
        fall = -dot(gradient, direction)
        if not (solved and fall > 0.0):
            break
        correlate(columns, direction, subgradient_change)
        step = 1.0  # Algorithm 2: halve it until f falls by a quarter of what its slope promises
        while step > 1e-30 and 0.75 * step * fall < (
            _bend(u, bounds, direction, step) + _bend(subgradient, penalty, subgradient_change, step)
        ):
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
        hessian[i, i], direction[i] = diagonal[i], -gradient[i]
        for j in range(k):
            rows[i, j] = active[j, i]
    add_gram(rows, k, 1.0, hessian)
    if not shifted_cholesky(hessian, 0.0, factor):
        return False
    cholesky_solve(factor, direction)
    return True
