"""Newton's method on a Huber-type smoothing of a program's loss.

The smoothed loss of row i has the derivative d = clip(middleᵢ + slopeᵢ·r/γ, lowerᵢ, upperᵢ). It is
quadratic for the rows inside that band, which alone make up the Hessian, and linear for the others.

It builds on Chen (2007), "A finite smoothing algorithm for quantile regression", Journal of Computational and
Graphical Statistics.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import kernel, simd_kernel
from qrbench.solvers.numerics.linalg import (
    add_gram,
    add_scaled,
    cholesky_solve,
    combine,
    correlate,
    dot,
    gram_buffer,
    residuals,
    shifted_cholesky,
)
from qrbench.solvers.numerics.native import heed_signals
from qrbench.solvers.numerics.selection import band_width

# The rows of a `shape` array.
LOWER, UPPER, MIDDLE, SLOPE = range(4)

_INSIDE = 0.5  # of γ: a shorter step stays inside the band, by its definition
# The others are measured. They change only the time, since pivots finish the work.
_SETTLED = 0.2  # of γ: a shorter step in the last band ends the approach
_NARROWING = 3  # the factor by which the band loses rows
_MOST_STEPS = 30
_TIED = 1e-4  # a band that is this much narrower than its share of rows is full of ties, and only shrinks on
_DAMPING = 1e-4  # of the Hessian, for a band with fewer rows than columns
_LOOSE = 0.1  # the tolerance of the line search
_PENALTY_NARROWER = 30.0  # the band of a penalty's row is this many times as narrow as a data row's

_MOST_TRIALS = 100  # of the line search
_MOST_UNBRACKETED = 30  # trials, after which a line search that has not passed the minimum ends
_BRACKET_FACTOR = 8.0  # by which a step grows or shrinks until the minimum is bracketed
_UNBOUNDED = 1e9  # in units of γ: so long a step shows that there is no minimum


@kernel
def huber_shape(lower: Array, upper: Array, centred: bool, penalty_rows: int) -> Array:
    """Chen's band is (τ − 1)γ ≤ r ≤ τγ. A centred one, |r| ≤ γ/2, is less biased at the same width.

    The last `penalty_rows` get a far narrower band, so that the coefficients they hold stay near zero.
    """
    n = len(lower)
    shape = np.empty((4, n))
    for i in range(n):
        shape[LOWER, i] = lower[i]
        shape[UPPER, i] = upper[i]
        shape[MIDDLE, i] = (lower[i] + upper[i]) / 2.0 if centred else 0.0
        narrower = 1.0 if i < n - penalty_rows else _PENALTY_NARROWER
        shape[SLOPE, i] = (upper[i] - lower[i]) * narrower
    return shape


@simd_kernel
def smooth_duals(shape: Array, residual: Array, gamma: float, dual: Array, curvature: Array) -> None:
    """Set each row's derivative, and γ times its second derivative."""
    rate = 1.0 / gamma
    for i in range(len(residual)):
        value = shape[MIDDLE, i] + shape[SLOPE, i] * residual[i] * rate
        dual[i] = min(max(value, shape[LOWER, i]), shape[UPPER, i])
        curvature[i] = shape[SLOPE, i] if dual[i] == value else 0.0


@kernel
def update_gram(columns: Array, curvature: Array, included: Array, buffer: Array, gram: Array) -> bool:
    """Bring gram = A′ diag(included) A up to `curvature`, by the rows that differ. False if none does."""
    m, n = columns.shape
    differ = inside = 0
    for i in range(n):
        differ += curvature[i] != included[i]
        inside += curvature[i] != 0.0
    if differ == 0:
        return False
    if 2 * differ > inside:  # starting again is as cheap, and clears the rounding of past removals
        gram[:] = 0.0
        included[:] = 0.0
    rows = np.empty(n + 1, np.int64)
    roots = np.empty(buffer.shape[1])
    for sign in (1.0, -1.0):
        count = 0
        for i in range(n):
            rows[count] = i
            count += sign * (curvature[i] - included[i]) > 0.0
        for start in range(0, count, len(roots)):
            block = rows[start : min(count, start + len(roots))]
            for k in range(len(block)):
                roots[k] = np.sqrt(abs(curvature[block[k]] - included[block[k]]))
                included[block[k]] = curvature[block[k]]
            for j in range(m):
                for k in range(len(block)):
                    buffer[j, k] = roots[k] * columns[j, np.uintp(block[k])]
            add_gram(buffer, len(block), sign, gram)
    return True


@simd_kernel
def _derivatives(
    shape: Array, residual: Array, change: Array, step: float, gamma: float
) -> tuple[float, float]:
    """The rate at which the loss falls at residual − step·change, and its curvature there."""
    fall = 0.0
    curvature = 0.0
    rate = 1.0 / gamma
    for i in range(len(residual)):
        value = shape[MIDDLE, i] + shape[SLOPE, i] * (residual[i] - step * change[i]) * rate
        dual = min(max(value, shape[LOWER, i]), shape[UPPER, i])
        fall += dual * change[i]
        curvature += shape[SLOPE, i] * change[i] * change[i] if dual == value else 0.0
    return fall, curvature * rate


@kernel
def line_search(
    shape: Array,
    residual: Array,
    change: Array,
    glob: float,
    bend: float,
    gamma: float,
    first_fall: float,
    tol: float,
) -> float:
    """The step at which the loss stops falling, to `tol` of its first rate. The rate is piecewise linear.

    `bend` is a ridge's curvature along the line.
    """
    low = 0.0
    high = np.inf
    step = 1.0
    for attempt in range(_MOST_TRIALS):
        fall, curvature = _derivatives(shape, residual, change, step, gamma)
        fall = fall + glob - step * bend
        curvature = curvature + bend
        if abs(fall) <= tol * first_fall:
            return step
        if fall > 0.0:
            low = step
        else:
            high = step
        if high - low <= 1e-13 * low or (high == np.inf and attempt == _MOST_UNBRACKETED):
            break
        if curvature > 0.0:
            step += fall / curvature
            if low < step < high:
                continue
        # Newton's step is of no use, so widen the bracket or bisect its logarithm.
        if high == np.inf:
            step = _BRACKET_FACTOR * low
        elif low == 0.0:
            step = high / _BRACKET_FACTOR
        else:
            step = np.sqrt(low * high)
    return low


@kernel
def approach(
    columns: Array,
    y: Array,
    shape: Array,
    glob: Array,
    ridge: Array,
    coef: Array,
    first_band: int,
    last_band: int,
) -> float:
    """Move `coef` near the minimum of the loss less glob′b plus b′·ridge·b/2, and return the last γ.

    The band holds `first_band` rows to begin with. It narrows, down to `last_band`, whenever a step stays inside it.
    """
    m, n = columns.shape
    residual = np.empty(n)
    change = np.empty(n)
    dual = np.empty(n)
    curvature = np.empty(n)
    included = np.zeros(n)
    gram = np.zeros((m, m))
    factor = np.empty((m, m))
    buffer = gram_buffer(columns)
    descent = np.empty(m)
    hessian = np.zeros((m, m)) if len(ridge) else gram
    force = np.empty(m)
    residuals(columns, y, coef, residual)
    count = max(first_band, last_band)
    gamma = 0.5
    for turn in range(_MOST_STEPS):
        heed_signals(turn, m * m * n)
        floor = 1e-13 * (1.0 + np.sqrt(dot(coef, coef)))
        gamma = 2.0 * band_width(residual, count, guess=gamma / 2.0, floor=floor)
        if turn > 0 and gamma < _TIED * count / n:
            break
        smooth_duals(shape, residual, gamma, dual, curvature)
        update_gram(columns, curvature, included, buffer, gram)
        for j in range(m):
            force[j] = glob[j]
            if len(ridge):
                force[j] -= dot(ridge[j], coef)
                for k in range(j + 1):
                    hessian[j, k] = gram[j, k] + gamma * ridge[j, k]
        if not shifted_cholesky(hessian, _DAMPING, factor):
            break
        correlate(columns, dual, descent)
        add_scaled(descent, 1.0, force)
        direction = descent * gamma
        cholesky_solve(factor, direction)
        combine(columns, direction, change)
        globbed = dot(force, direction)
        fall = dot(descent, direction)
        bend = 0.0
        for j in range(len(ridge)):
            bend += direction[j] * dot(ridge[j], direction)
        step = line_search(
            shape, residual, change, glob=globbed, bend=bend, gamma=gamma, first_fall=fall, tol=_LOOSE
        )
        moved = step * np.sqrt(dot(direction, direction))
        if not moved < _UNBOUNDED * gamma:  # The glob outweighs the rows.
            break
        add_scaled(coef, step, direction)
        add_scaled(residual, -step, change)
        if moved < _INSIDE * gamma:
            if count == last_band and moved < _SETTLED * gamma:
                break
            count = max(count // _NARROWING, last_band)
    return gamma
