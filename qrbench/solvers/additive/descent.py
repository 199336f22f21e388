"""Newton's method on the smoothed check loss at fixed penalties, within any shapes."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from qrbench.arrays.boundary import Array
from qrbench.solvers.additive.design import Design
from qrbench.solvers.additive.smoothness import inverse_of

_MOST_STEPS = 200
_DAMPING = 1e-4  # of the expected Hessian, for a stretch of a curve that has no row near it
_SHORTEST_STEP = 1e-12  # as a share of Newton's step
# A full step is taken if the loss rises at its end by under this share of its first rate of fall.
_OVERSHOOT = 0.05


class Loss(NamedTuple):
    """Σ weightᵢ·(τrᵢ + widthᵢ·log(1 + exp(−rᵢ/widthᵢ)))."""

    tau: float
    weights: Array
    widths: Array

    def scores(self, residual: Array) -> Array:
        return self.weights * (self.tau - expit(-residual / self.widths))


def minimise(
    design: Design,
    y: Array,
    loss: Loss,
    penalty: Array,
    expected: Array,
    coef: Array,
    tol: float,
) -> tuple[Array, int, bool]:
    """The minimiser of the loss plus Σ penalty·coef²/2, the steps, and whether Newton's decrement fell to `tol`."""
    shapes = design.shapes
    if len(shapes):
        coef = _within(shapes, inverse_of(expected + np.diag(penalty)), coef)
    residual = y - design.combine(coef)
    for steps in range(_MOST_STEPS):
        below = expit(-residual / loss.widths)
        descent = design.correlate(loss.weights * (loss.tau - below)) - penalty * coef
        hessian = design.gram(loss.weights * below * (1 - below) / loss.widths) + _DAMPING * expected
        inverse = inverse_of(hessian + np.diag(penalty))
        step = _within(shapes, inverse, coef + inverse @ descent) - coef
        decrement = descent @ step
        if decrement <= tol:
            return coef, steps, True
        change = design.combine(step)
        length = _step_length(
            loss, penalty, coef, step, residual=residual, change=change, decrement=decrement
        )
        coef = coef + length * step
        residual = residual - length * change
    return coef, _MOST_STEPS, False


def _step_length(
    loss: Loss, penalty: Array, coef: Array, step: Array, *, residual: Array, change: Array, decrement: float
) -> float:
    """Halve the step until the objective is sure to have fallen. `change` is what it adds to the fitted values."""
    length = 1.0
    rate_at_double = -np.inf
    while length > _SHORTEST_STEP:
        loss_rate = loss.scores(residual - length * change) @ change
        penalty_rate = (penalty * (coef + length * step)) @ step
        rate = loss_rate - penalty_rate  # at which the objective is falling at this length
        if rate + rate_at_double >= 0:  # By convexity, the objective has then fallen over twice this length.
            return 2 * length
        least_rate = -_OVERSHOOT * decrement if length == 1 else 0.0
        if rate >= least_rate:
            return length
        length /= 2
        rate_at_double = rate
    return length


def _within(shapes: Array, covariance: Array, coef: Array) -> Array:
    """The nearest coefficients that have the shapes, in the covariance's metric, by the dual of that projection."""
    if not (shapes @ coef < 0).any():
        return coef
    from scipy.optimize import nnls  # slow to import

    root = np.linalg.cholesky(covariance + 1e-14 * np.diag(covariance.diagonal()))
    normals = (shapes @ root).T
    whitened = np.linalg.solve(root, coef)
    normals /= np.linalg.norm(normals, axis=0)
    multipliers, _ = nnls(normals, -whitened, maxiter=100 * len(shapes))
    return root @ (whitened + normals @ multipliers)
