"""Steepest descent on the smoothed check loss: GDS-QReg.

The source is Algorithm 1 of Zheng (2011), "Gradient descent algorithms for quantile regression with smooth
approximation".
"""

from typing import Literal

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import FitWarning, warn
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.numerics.compiled import kernel
from qrbench.solvers.numerics.linalg import add_scaled, combine, correlate, dot
from qrbench.solvers.numerics.logistic import LOSS_COST, golden_section, scores
from qrbench.solvers.numerics.native import heed_signals
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import Count, Positive

_STRETCH = 2000  # steps between looks at whether the descent swings
_SWINGING = 0.1  # The descent swings if over this share of those steps turn back.
_SAFE = 0.7  # The step that a warning suggests is this share of the longest one that can settle.
_NEWTON_STEPS = 20  # the most at each width, on the way to the minimum's curvature


def solve(
    problem: Problem,
    *,
    alpha: Positive = 0.2,
    step: Positive | Literal["golden"] = "golden",
    max_step: Positive = 20.0,
    step_tol: Positive = 1e-3,
    tol: Positive = 1e-4,
    max_iter: Count = 100_000,
    history: bool = False,
) -> LinearFit:
    """Descend from zero until the gradient's norm is under `tol`. The columns are used as given.

    A fixed step that is too long to settle at the minimum ends the descent early, with a warning.
    """
    n, p = problem.X.shape
    columns = np.empty((p + 1, n))
    columns[0] = float(problem.intercept)
    columns[1:] = problem.X.T
    residual = problem.y.copy()
    coef = np.zeros(p + 1)
    history_rows = max_iter + 1 if history else 0
    visited = np.zeros((history_rows, p + 1))
    fixed_step = 0.0 if isinstance(step, str) else step  # Zero asks for a golden-section search.
    iterations = 0
    longest = None
    while True:
        stretch = min(_STRETCH, max_iter - iterations)
        more, converged, turns = _descend(
            columns,
            residual,
            tau=problem.tau,
            alpha=alpha,
            fixed_step=fixed_step,
            max_step=max_step,
            step_tol=step_tol,
            tol=tol,
            max_iter=stretch,
            coef=coef,
            visited=visited[iterations:],
        )
        iterations += more
        if fixed_step and not converged and turns > _SWINGING * stretch:
            if longest is None:
                longest = 2 / _top_curvature(columns.T, problem.y, problem.tau, alpha)
            if fixed_step > longest:
                warn(
                    f"The step is too long: with {fixed_step:g} the descent swings about the minimum "
                    f"and cannot settle, so it was stopped. Here it must be under {longest:.2g}. "
                    f"Use step={_SAFE * longest:.2g}, or golden.",
                    FitWarning,
                )
                break
        if converged or iterations == max_iter:
            break
    trail = visited[: iterations + 1].copy() if history else None
    return LinearFit.of(problem, coef[0], coef[1:], iterations, converged=converged, history=trail)


def _top_curvature(X: Array, y: Array, tau: float, alpha: float) -> float:
    """The Hessian's largest eigenvalue at the minimum, which Newton's method finds as α is narrowed."""
    left, singular_values, _ = np.linalg.svd(X, full_matrices=False)
    basis = left[:, singular_values > 1e-12 * singular_values[0]]
    residual = y - basis @ (y @ basis)
    score = np.empty(len(y))
    widest = max(np.abs(residual).max(), alpha)
    for width in np.geomspace(widest, alpha, 2 + int(np.log2(widest / alpha))):
        for _ in range(_NEWTON_STEPS):
            scores(residual, tau, width, score)
            curvature = (tau - score) * (1 - tau + score) / width
            hessian = (basis.T * curvature) @ basis + 1e-9 / width * np.eye(basis.shape[1])
            change = basis @ np.linalg.solve(hessian, score @ basis)
            change *= golden_section(residual, change, tau, width, 1.0, 1e-4)
            residual -= change
            if np.abs(change).max() < 1e-2 * width:
                break
    scores(residual, tau, alpha, score)
    roots = np.sqrt(np.maximum((tau - score) * (1 - tau + score), 0) / (alpha * len(y)))
    return max(float(np.linalg.norm(X * roots[:, None], 2)) ** 2, 1e-300)


@kernel
def _descend(
    columns: Array,
    residual: Array,
    tau: float,
    alpha: float,
    fixed_step: float,
    max_step: float,
    step_tol: float,
    tol: float,
    max_iter: int,
    coef: Array,
    visited: Array,
) -> tuple[int, bool, int]:
    """The steps made, whether they reached the minimum, and how many turned back on the one before."""
    m, n = columns.shape
    score = np.empty(n)
    change = np.empty(n)
    descent = np.empty(m)
    before = np.zeros(m)
    turns = 0
    for iteration in range(max_iter + 1):
        heed_signals(iteration, (m + LOSS_COST) * n)
        if len(visited):
            for j in range(m):
                visited[iteration, j] = coef[j]
        scores(residual, tau, alpha, score)
        correlate(columns, score, descent)
        for j in range(m):
            descent[j] /= n  # Eq. 17, which is the negative gradient as printed
        if dot(descent, descent) < tol * tol:
            return iteration, True, turns
        if dot(descent, before) < 0.0:
            turns += 1
        for j in range(m):
            before[j] = descent[j]
        if iteration < max_iter:
            combine(columns, descent, change)
            step = fixed_step
            if not step:
                step = golden_section(residual, change, tau, alpha, max_step, step_tol)
            add_scaled(coef, step, descent)
            add_scaled(residual, -step, change)
    return max_iter, False, turns
