"""Newton's method on the smoothed check loss at fixed penalties, within any shapes."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from qrbench.arrays.boundary import Array
from qrbench.solvers.additive.design import Design
from qrbench.solvers.additive.smoothness import inverse_of

_MOST_STEPS = 200
_DAMPING = 1e-4  # of the expected Hessian, for a stretch of a curve that has no row near it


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
    coef = _within(shapes, inverse_of(expected + np.diag(penalty)), coef) if len(shapes) else coef
    residual = y - design.combine(coef)
    for steps in range(_MOST_STEPS):
        below = expit(-residual / loss.widths)
        descent = design.correlate(loss.weights * (loss.tau - below)) - penalty * coef
        hessian = design.gram(loss.weights * below * (1 - below) / loss.widths) + _DAMPING * expected
        inverse = inverse_of(hessian + np.diag(penalty))
        step = _within(shapes, inverse, coef + inverse @ descent) - coef
        if (fall := descent @ step) <= tol:
            return coef, steps, True
        change = design.combine(step)
        length = 1.0
        beyond = -np.inf
        while length > 1e-12:
            rate = (
                loss.scores(residual - length * change) @ change - (penalty * (coef + length * step)) @ step
            )
            if rate + beyond >= 0:  # by convexity, the loss has then fallen over the step before this
                length *= 2
            if rate + beyond >= 0 or rate >= -0.05 * fall * (length == 1):
                break
            length = length / 2
            beyond = rate
        coef = coef + length * step
        residual = residual - length * change
    return coef, _MOST_STEPS, False


def _within(shapes: Array, covariance: Array, coef: Array) -> Array:
    """The nearest coefficients that have the shapes, in the covariance's metric, by the dual of that projection."""
    if not (shapes @ coef < 0).any():
        return coef
    from scipy.optimize import nnls  # slow to import

    root = np.linalg.cholesky(covariance + 1e-14 * np.diag(covariance.diagonal()))
    normals = (shapes @ root).T
    whitened = np.linalg.solve(root, coef)
    normals /= np.linalg.norm(normals, axis=0)
    return root @ (whitened + normals @ nnls(normals, -whitened, maxiter=100 * len(shapes))[0])
