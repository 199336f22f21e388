"""Default tuning grids, scaled to the data. Each runs from the simplest model to the most flexible."""

from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import moments
from qrbench.arrays.spread import without_outliers
from qrbench.solvers.kernels import default_width, landmarks, rbf, require_memory
from qrbench.solvers.problem import Problem, quantile

HAVE_DEFAULTS = ("l1", "l2", "C", "sigma")


def default_grid(name: str, problem: Problem, options: dict[str, Any], points: int) -> list[float]:
    X = problem.X
    kernel = options.get("kernel") == "rbf"
    if name == "sigma":
        return (default_width(X) * np.geomspace(4, 1 / 16, points)).tolist()
    weights = problem.row_weights()
    if name == "l1":
        if kernel:
            sigma = options.get("sigma") or default_width(X)
            rank = options.get("rank")
            require_memory(len(X), copies=2, rank=rank)
            X = rbf(X, landmarks(X, sigma, rank)[0] if rank else X, sigma)
        return (_largest_l1(problem, X, weights) * np.geomspace(1, 1e-4, points)).tolist()
    # The loss curves like Σw·var(x)/spread(y), and a ridge of that size halves the slopes.
    variance = 1.0 if kernel else float(moments(X, ddof=0)[1].mean()) or 1.0
    curvature = (
        weights.sum() * variance / (np.abs(without_outliers(problem.y) - np.median(problem.y)).mean() or 1.0)
    )
    if name == "l2":
        return (curvature * np.geomspace(1, 1e-4, points)).tolist()
    return (np.geomspace(1, 1e5, points) / curvature).tolist()


def beyond(grid: list[float], end: float) -> list[float]:
    """The values that carry a geometric grid on past one of its ends, for about a decade."""
    ratio = end / (grid[1] if end == grid[0] else grid[-2])
    return [end * ratio**step for step in range(1, 1 + max(1, round(1 / abs(np.log10(ratio)))))]


def _largest_l1(problem: Problem, X: Array, weights: Array) -> float:
    """An l1 at which every slope is zero: max |X′d| for a dual d of the constant fit."""
    level = 0.0
    if problem.intercept:
        level = quantile(problem.y, problem.tau, weights)
    dual = weights * (problem.tau - (problem.y < level))
    tied = problem.y == level
    if problem.intercept:
        dual[tied] -= dual.sum() * weights[tied] / weights[tied].sum()
    return float(np.abs(dual @ X).max(initial=0.0)) or 1.0
