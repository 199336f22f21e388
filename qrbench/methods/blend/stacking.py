"""The weights of several predictions: the convex combination with the least check loss.

It carries the idea of Breiman (1996, "Stacked regressions", Machine Learning) over to quantiles.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers import constrained
from qrbench.solvers.problem import Problem, check_loss

_SHARPNESS = 20  # A loss that is 3.5% higher halves a member's share of the prior weights.
_PRIOR_SHARE_FACTOR = 6  # The prior weights' share of the result is this over the root of the number of rows.
_MOST_PRIOR_SHARE = 0.8
_LEAST_WEIGHT = 0.01  # A smaller weight is set to zero.
_FARTHEST_RESPONSE = 1e3  # from the members' mean, in units of their largest difference from it


def stack(
    predictions: Array,
    y: Array,
    tau: float,
    weights: Array,
    intercept: bool = False,
    design_effect: float = 1.0,
) -> Array:
    """A weight for each column of `predictions`. They are not negative, and add up to 1.

    The optimum is noisy on few rows, so it is shrunk towards weights that go by each column's own loss.
    """
    y = np.clip(y, predictions.min(), predictions.max())  # Beyond every prediction, only the side matters.
    losses = np.array([check_loss(y - predicted, tau, weights) for predicted in predictions.T]) + 1e-300
    prior = (losses.min() / losses) ** _SHARPNESS
    prior_share = min(_MOST_PRIOR_SHARE, _PRIOR_SHARE_FACTOR / np.sqrt(len(y) / design_effect))
    optimum = _optimum(predictions, y, tau, weights, intercept)
    shrunk = (1 - prior_share) * optimum + prior_share * prior / prior.sum()
    shrunk[shrunk < _LEAST_WEIGHT] = 0
    return shrunk / shrunk.sum()


def _optimum(predictions: Array, y: Array, tau: float, weights: Array, intercept: bool) -> Array:
    count = predictions.shape[1]
    mean = predictions.mean(axis=1)
    differences = predictions - mean[:, None]
    scale = np.abs(differences).max()
    if not scale:
        return np.full(count, 1 / count)
    response = np.clip((y - mean) / scale, -_FARTHEST_RESPONSE, _FARTHEST_RESPONSE)
    problem = Problem(differences / scale, response, tau, weights, intercept=intercept)
    fit = constrained.solve(problem, _convex_constraints(count))
    return np.maximum(fit.coef, 0)


def _convex_constraints(count: int) -> constrained.Constraints:
    """Each of the slopes is at least 0, and by the last row their sum equals 1. The intercept is free."""
    on_slopes = np.vstack([np.eye(count), np.ones(count)])
    is_sum = np.arange(count + 1) == count
    return constrained.Constraints(
        matrix=np.column_stack([np.zeros(count + 1), on_slopes]),
        values=is_sum.astype(float),
        equal=is_sum,
        names=[""] * (count + 1),
    )
