"""Support vector quantile regression.

The sources are Hwang and Shim (2005), "A simple quantile regression via support vector machine", and Li, Liu and Zhu
(2007), "Quantile regression in reproducing kernel Hilbert spaces".

The fit f = b₀ + Kα minimises Σ wρ(y − f) + α′Kα/2C. With d = α/C, its dual is the quadratic program

    maximise y′d − (C/2)·d′Kd   subject to   1′d = 0,   (τ − 1)w ≤ d ≤ τw,

which is solved here by Mehrotra's predictor-corrector method. The names z, v, s and w are those of
`interior`. Each iteration factors CK + Θ, through X′Θ⁻¹X when the kernel is linear and X is tall.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from qrbench.arrays.boundary import Array
from qrbench.arrays.spread import without_outliers
from qrbench.solvers import auto
from qrbench.solvers.fits import Fit, LinearFit
from qrbench.solvers.kernels import (
    KernelFit,
    check_rank,
    default_width,
    kernel_blocks,
    landmarks,
    rbf,
    require_memory,
)
from qrbench.solvers.problem import Problem, check_loss
from qrbench.solvers.types import Count, Positive

_STEP_SHARE = 0.995  # of the way to the boundary, which a step may go

# It maps a right side to the steps of d and of the model's parameters, the intercept first.
Newton = Callable[[Array], tuple[Array, Array]]


class _Model(Protocol):
    size: int

    def fitted(self, parameters: Array) -> Array: ...
    def penalty(self, parameters: Array, dual: Array) -> tuple[float, float]: ...
    def newton(self, theta: Array, parameters: Array, dual: Array) -> Newton: ...


class _Kernel:
    """The parameters are (b₀, α), with α = C·d throughout."""

    def __init__(self, matrix: Array, C: float) -> None:
        self.matrix = matrix
        self.C = C
        self.size = len(matrix) + 1

    def fitted(self, parameters: Array) -> Array:
        return parameters[0] + self.matrix @ parameters[1:]

    def penalty(self, parameters: Array, dual: Array) -> tuple[float, float]:
        """The penalty, and its share of the duality gap."""
        return float(parameters[1:] @ (self.matrix @ parameters[1:])) / (2 * self.C), 0.0

    def newton(self, theta: Array, parameters: Array, dual: Array) -> Newton:
        system = self.C * self.matrix
        system.flat[:: len(theta) + 1] += theta + 1e-14 * system.diagonal().max()
        factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
        ones = cho_solve(factor, np.ones(len(theta)), check_finite=False)

        def step(right: Array) -> tuple[Array, Array]:
            change = cho_solve(factor, right, check_finite=False)
            shift = (change.sum() + dual.sum()) / ones.sum()
            change -= shift * ones
            return change, np.append(shift, self.C * change)

        return step


class _Linear:
    """The parameters are (b₀, b). Carrying b = C·X′d itself avoids the cancellation in that sum."""

    def __init__(self, X: Array, C: float) -> None:
        self.design = np.column_stack([np.ones(len(X)), X])
        self.size = X.shape[1] + 1
        self.ridge = np.append(0.0, np.full(X.shape[1], 1 / C))

    def fitted(self, parameters: Array) -> Array:
        return self.design @ parameters

    def penalty(self, parameters: Array, dual: Array) -> tuple[float, float]:
        mismatch = (dual @ self.design - self.ridge * parameters)[1:]
        return float(self.ridge @ parameters**2) / 2, float(mismatch**2 @ (0.5 / self.ridge[1:]))

    def newton(self, theta: Array, parameters: Array, dual: Array) -> Newton:
        scaled = self.design / np.sqrt(theta)[:, None]
        system = scaled.T @ scaled
        system.flat[:: self.size + 1] += self.ridge + 1e-15 * system.diagonal()
        factor = cho_factor(system, overwrite_a=True, check_finite=False)

        def step(right: Array) -> tuple[Array, Array]:
            total = (right / theta + dual) @ self.design - self.ridge * parameters
            move = cho_solve(factor, total, check_finite=False)
            return (right - self.design @ move) / theta, move

        return step


def solve(
    problem: Problem,
    *,
    C: Positive = 1.0,
    kernel: Literal["linear", "rbf"] = "linear",
    sigma: Positive | None = None,
    rank: Count | None = None,
    tol: Positive = 1e-8,
    max_iter: Count = 100,
) -> Fit:
    """Stop at a relative duality gap of `tol`. The objective includes the penalty ‖f‖²/2C."""
    check_rank(kernel, rank)
    problem = problem.without_zero_weights()
    if rank:
        return _of_low_rank(problem, C, sigma or default_width(problem.X), rank)
    n, p = problem.X.shape
    origin = problem.X.mean(axis=0)
    median = float(np.median(problem.y))
    model: _Model
    if kernel == "linear" and p < n:
        model = _Linear(problem.X - origin, C)
    else:
        require_memory(n, copies=2)
        if not sigma:
            sigma = default_width(problem.X)
        centred = problem.X - origin
        matrix = rbf(problem.X, problem.X, sigma) if kernel == "rbf" else centred @ centred.T
        model = _Kernel(matrix, C)
    parameters, objective, gap, iterations = _iterate(problem, problem.y - median, model, tol, max_iter)
    intercept = float(parameters[0] + median)
    coef = parameters[1:]
    fields: dict = {
        "tau": problem.tau,
        "n_features": p,
        "objective": objective,
        "gap": gap,
        "iterations": iterations,
        "converged": gap <= tol,
    }
    if kernel == "rbf" and sigma:
        return KernelFit(intercept=intercept, coef=coef, centres=problem.X.copy(), sigma=sigma, **fields)
    if isinstance(model, _Kernel):
        coef = coef @ centred
    return LinearFit(intercept=intercept - float(origin @ coef), coef=coef, **fields)


def _of_low_rank(problem: Problem, C: float, sigma: float, rank: int) -> KernelFit:
    """Nyström's method.

    With LL′ the landmarks' kernel matrix, it is an exact ridge fit to the features K(X, landmarks)L⁻ᵀ.
    """
    require_memory(len(problem.y), copies=4, rank=rank)
    centres, factor = landmarks(problem.X, sigma, rank)
    features = np.empty((len(problem.y), len(centres)))
    for rows, block in kernel_blocks(problem.X, centres, sigma):
        features[rows] = solve_triangular(factor, block.T, lower=True, overwrite_b=True, check_finite=False).T
    fit = auto.solve(replace(problem, X=features, l2=1 / C))
    return KernelFit(
        tau=fit.tau,
        intercept=fit.intercept,
        objective=fit.objective,
        gap=fit.gap,
        iterations=fit.iterations,
        converged=fit.converged,
        n_features=problem.X.shape[1],
        coef=solve_triangular(factor, fit.coef, lower=True, trans="T"),
        centres=centres,
        sigma=sigma,
    )


def _iterate(
    problem: Problem, y: Array, model: _Model, tol: float, max_iter: int
) -> tuple[Array, float, float, int]:
    """The parameters, the objective, the relative duality gap and the number of iterations."""
    n = len(y)
    tau = problem.tau
    weights = problem.row_weights()
    parameters = np.zeros(model.size)
    dual = np.zeros(n)
    distances = np.array([(1 - tau) * weights, tau * weights])  # z and v: from d to its two bounds
    parts = np.maximum([-y, y], 0.0) + check_loss(y, tau, weights) / (n * weights)  # s and w
    sides = np.array([[1.0], [-1.0]])
    usual = check_loss(without_outliers(y), tau, weights)  # an outlier must not loosen the tolerance
    floor = 1e-6 * usual  # below this, rounding in a near-perfect fit is the gap
    for iteration in range(max_iter + 1):
        residual = y - model.fitted(parameters)
        penalty, slack = model.penalty(parameters, dual)
        objective = check_loss(residual, tau, weights) + penalty
        slack += (distances * np.maximum(-sides * residual, 0.0)).sum()
        reference = max(min(objective, usual), floor)
        gap = float(slack / reference) if slack > 0 else 0.0
        if gap <= tol or iteration == max_iter:
            break
        try:
            newton = model.newton((parts / distances).sum(axis=0), parameters, dual)
        except np.linalg.LinAlgError:
            break
        aim = np.zeros((2, n))
        for corrector in (False, True):
            change, move = newton(residual + aim[0] - aim[1])
            distance_steps = sides * change
            part_steps = aim - parts - parts * distance_steps / distances
            length = 1 / max(1.0, -(distance_steps / distances).min(), -(part_steps / parts).min())
            if not corrector:
                mean_gap = (distances * parts).mean()
                predicted_gap = ((distances + length * distance_steps) * (parts + length * part_steps)).mean()
                target_gap = (predicted_gap / mean_gap) ** 3 * mean_gap  # Mehrotra's rule
                aim = (target_gap - distance_steps * part_steps) / distances
        length *= _STEP_SHARE
        distances = distances + length * distance_steps
        parts = parts + length * part_steps
        dual = dual + length * change
        parameters = parameters + length * move
    return parameters, objective, gap, iteration
