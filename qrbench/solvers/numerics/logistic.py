"""The smoothed check loss of Zheng (2011), S(r) = τr + α·log(1 + exp(−r/α)), and its line search.

S exceeds the check loss by α·log(1 + exp(−|r|/α)) (Eqs. 7 and 8), a form that cannot overflow. The paper is
"Gradient descent algorithms for quantile regression with smooth approximation".
"""

import math

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import kernel, simd_kernel

LOSS_COST = 50  # arithmetic steps for a row's loss and score, roughly
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
_TAYLOR = tuple(1.0 / math.factorial(power) for power in range(13, -1, -1))
_BLOCK = 1000  # a product of this many factors in (1, 2] fits in a float64


@simd_kernel
def _decay(x: float) -> float:
    """exp(−x) for x ≥ 0, to 1e-14, as (exp(−x/64))⁶⁴. Unlike the library's exp, this vectorises."""
    small = min(x, 40.0) / -64.0
    value = 0.0
    for coefficient in _TAYLOR:
        value = value * small + coefficient
    for _ in range(6):
        value *= value
    return value


@simd_kernel
def mean_loss(residual: Array, change: Array, step: float, tau: float, alpha: float) -> float:
    """The mean of S(residual − step·change) (Eq. 13)."""
    total = 0.0
    rate = 1.0 / alpha
    for start in range(0, len(residual), _BLOCK):
        before = residual[start : start + _BLOCK]
        moves = change[start : start + _BLOCK]
        check = 0.0
        product = 1.0
        for i in range(len(before)):
            value = before[i] - step * moves[i]
            check += max(tau * value, (tau - 1.0) * value)
            product *= 1.0 + _decay(abs(value) * rate)
        total += check + alpha * np.log(product)
    return total / len(residual)


@simd_kernel
def scores(residual: Array, tau: float, alpha: float, out: Array) -> None:
    """S′(r) = τ − 1/(1 + exp(r/α)), the negative gradient with respect to the fitted values."""
    rate = 1.0 / alpha
    for i in range(len(residual)):
        decay = _decay(abs(residual[i]) * rate)
        numerator = decay if residual[i] > 0.0 else 1.0
        out[i] = tau - numerator / (1.0 + decay)


@kernel
def golden_section(
    residual: Array, change: Array, tau: float, alpha: float, longest: float, width: float
) -> float:
    """The step in [0, longest] that minimises the loss along `change`, to within `width` (Algorithm 2)."""
    low = 0.0
    high = longest
    left = (1.0 - _GOLDEN) * longest
    right = _GOLDEN * longest
    at_left = mean_loss(residual, change, left, tau, alpha)
    at_right = mean_loss(residual, change, right, tau, alpha)
    while high - low >= max(width, 1e-14 * high):
        if at_left > at_right:
            low = left
            left = right
            at_left = at_right
            right = low + _GOLDEN * (high - low)
            at_right = mean_loss(residual, change, right, tau, alpha)
        else:
            high = right
            right = left
            at_right = at_left
            left = low + (1.0 - _GOLDEN) * (high - low)
            at_left = mean_loss(residual, change, left, tau, alpha)
    return (low + high) / 2.0
