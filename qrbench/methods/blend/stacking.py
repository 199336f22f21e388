"""The weights of several predictions: the convex combination with the least check loss."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers import constrained
from qrbench.solvers.problem import Problem, check_loss

_SHARPNESS = 20  # a loss that is 3.5% higher halves a member's share of the prior weights


def stack(predictions: Array, y: Array, tau: float, weights: Array, intercept: bool = False) -> Array:
    """A weight for each column of `predictions`. They are not negative, and add up to 1.

    The optimum is noisy on few rows, so it is shrunk towards weights that go by each column's own loss.
    """
    y = np.clip(y, predictions.min(), predictions.max())  # beyond every prediction, only the side matters
    losses = np.array([check_loss(y - each, tau, weights) for each in predictions.T]) + 1e-300
    prior = (losses.min() / losses) ** _SHARPNESS
    share = min(0.8, 6 / np.sqrt(len(y)))
    found = (1 - share) * _optimum(predictions, y, tau, weights, intercept) + share * prior / prior.sum()
    found[found < 0.01] = 0
    return found / found.sum()


def _optimum(predictions: Array, y: Array, tau: float, weights: Array, intercept: bool) -> Array:
    count = predictions.shape[1]
    mean = predictions.mean(axis=1)
    differences = predictions - mean[:, None]
    if not (scale := np.abs(differences).max()):
        return np.full(count, 1 / count)
    simplex = constrained.Constraints(
        np.column_stack([np.zeros(count + 1), np.vstack([np.eye(count), np.ones(count)])]),
        np.eye(count + 1)[-1],
        np.arange(count + 1) == count,
        [""] * (count + 1),
    )
    problem = Problem(
        differences / scale, np.clip((y - mean) / scale, -1e3, 1e3), tau, weights, intercept=intercept
    )
    return np.maximum(constrained.solve(problem, simplex).coef, 0)
