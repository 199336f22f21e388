"""One pass over a tall X for many τ.

A block of rows times the matrix of coefficients gives the residuals at every τ. A row goes below the fit at about one
τ, so each τ's subgradient is accumulated from those changes of side.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.auto.passes import OUTLYING, Chunks, leverages
from qrbench.solvers.lp.certificate import DUAL_TOTAL, HEADER, LOSS, WEIGHT
from qrbench.solvers.numerics.compiled import ZERO, kernel, simd_kernel
from qrbench.solvers.numerics.tiles import TILE, load_tile

# A row that is near the k-th fit is listed as one integer, with k in its lowest byte.
_TAU_BITS = 8
_TAU_CODES = 2**_TAU_BITS


class Sweeps(Chunks):
    """The passes of many τ at once."""

    def sweep(
        self,
        taus: list[float],
        fits: list[tuple[float, Array]],
        near: tuple[Array, Array] | None = None,
        below: Array | None = None,
    ) -> tuple[Array, list[Array]]:
        """For each τ, the certificate's sums with every dual at the bound of its side, and the rows near its fit.

        `near` holds the columns' inverse scales and the widths, as in `Passes.split`. A near row that is below the fit
        is listed as ~row. The loss is summed only if there is a `below` to fill. The τ rise, and are under 256.
        """
        to_residuals = np.array([[*-slopes, -intercept, 1.0] for intercept, slopes in fits])
        if near is None:
            near = (np.empty(0), np.empty(0))
        if below is None:
            below = np.empty((0, 0), bool)
        sums, codes = self.over_chunks(_sweep, np.array(taus), to_residuals, *near, below)
        which_tau = codes.astype(np.uint8)
        rows_by_tau = codes[np.argsort(which_tau, kind="stable")] >> _TAU_BITS
        ends = np.cumsum(np.bincount(which_tau, minlength=len(taus)))
        return sums, np.split(rows_by_tau, ends[:-1])


def subgradient_in(sums: Array) -> Array:
    """Read [1, X − centre]′d from the certificate's sums."""
    p = (len(sums) - HEADER) // 2
    return np.append(sums[DUAL_TOTAL], sums[HEADER : HEADER + p])


@kernel
def _sweep(
    flat: Array,
    row_step: int,
    column_step: int,
    y: Array,
    weights: Array,
    first: int,
    last: int,
    taus: Array,
    centre: Array,
    to_residuals: Array,
    inverse_scale: Array,
    widths: Array,
    below: Array,
) -> tuple[Array, Array]:
    """A row that is near the k-th fit is listed as 256·row + k."""
    size = len(taus)
    p = len(centre) - 1
    tile = np.ones((p + 2, TILE))
    residuals = np.empty((size, TILE))
    weight = np.ones(TILE)
    work = np.empty((3, TILE))
    sums = np.zeros((size, HEADER + 2 * p))
    changes = np.zeros((size + 1, p + 1))
    sizes = np.zeros(p + 1)
    near = np.empty((last - first) * len(widths), np.int64)
    listed = 0
    for start in range(first, last, TILE):
        count = min(TILE, last - start)
        load_tile(flat, row_step, column_step, start, count, centre, tile[:p], ZERO)
        for i in range(count):
            tile[p + 1, i] = y[start + i] - centre[p]
        if len(weights):
            for i in range(count):
                weight[i] = weights[start + i]
        np.dot(to_residuals, tile, residuals)
        _add_changes(tile, residuals, weight[:count], changes, work)
        if len(widths):
            leverages(tile[:p], inverse_scale, work[2, :count])
            listed += _list_near(residuals, widths, start, count, near[listed:], work)
        if below.size:
            _mark_below(tile, residuals, weight[:count], taus, start, below, sums, sizes)
    for k in range(size):
        for j in range(p + 1):
            changes[k + 1, j] += changes[k, j]
    for k in range(size):
        sums[k, DUAL_TOTAL] = taus[k] * changes[size, p] - changes[k, p]
        sums[k, WEIGHT] = sizes[p]
        for j in range(p):
            sums[k, HEADER + j] = taus[k] * changes[size, j] - changes[k, j]
            sums[k, HEADER + p + j] = sizes[j]
    return sums, near[:listed]


@simd_kernel
def _add_changes(tile: Array, residuals: Array, weight: Array, changes: Array, work: Array) -> None:
    """Add each row to the change at the τ where it goes below. All are below at one more τ, after the last."""
    size = len(residuals)
    above = work[0]
    last_above = work[1]
    above[:] = 0.0
    last_above[:] = 0.0
    for k in range(size):
        place = k + 1.0
        for i in range(len(weight)):
            is_above = 1.0 if residuals[k, i] > 0.0 else 0.0
            above[i] += is_above
            last_above[i] = max(last_above[i], is_above * place)
    for i in range(len(weight)):
        at = np.uintp(last_above[i])
        for j in range(changes.shape[1]):
            changes[at, j] += weight[i] * tile[j, i]
        if above[i] < last_above[i]:  # the fits cross at this row, which is below some of the earlier ones
            for k in range(int(at)):
                if residuals[k, i] > 0.0:
                    continue
                for j in range(changes.shape[1]):
                    changes[k, j] += weight[i] * tile[j, i]
                    changes[k + 1, j] -= weight[i] * tile[j, i]


@simd_kernel
def _list_near(residuals: Array, widths: Array, start: int, count: int, near: Array, work: Array) -> int:
    """List a tile's rows that are near each fit, and count them.

    The last row of `work` has the leverages. Its other two count the τ from each end to where a row may be near.
    """
    size = len(widths)
    from_last = work[0]
    from_first = work[1]
    root = work[2]
    listed = 0
    for i in range(count):
        root[i] = np.inf if root[i] > OUTLYING else np.sqrt(root[i])
        from_last[i] = 0.0
        from_first[i] = 0.0
    for k in range(size):
        width = widths[k]
        left = 1.0 * (size - k)
        passed = k + 1.0
        for i in range(count):
            is_near = 1.0 if abs(residuals[k, i]) <= width * root[i] else 0.0
            from_last[i] = max(from_last[i], is_near * left)
            from_first[i] = max(from_first[i], is_near * passed)
    for i in range(count):
        for k in range(size - int(from_last[i]), int(from_first[i])):
            signed_row = start + i if residuals[k, i] > 0.0 else ~(start + i)
            near[listed] = _TAU_CODES * signed_row + k
            listed += abs(residuals[k, i]) <= widths[k] * root[i]
    return listed


@simd_kernel
def _mark_below(
    tile: Array,
    residuals: Array,
    weight: Array,
    taus: Array,
    start: int,
    below: Array,
    sums: Array,
    sizes: Array,
) -> None:
    """Mark a tile's rows that are below each fit. Also add up each τ's loss, and Σw|x| for each column."""
    for k in range(len(taus)):
        loss = 0.0
        tau = taus[k]
        is_below = below[k, start:]
        for i in range(len(weight)):
            is_below[i] = residuals[k, i] <= 0.0
        for i in range(len(weight)):
            loss += weight[i] * (tau * residuals[k, i] - min(residuals[k, i], 0.0))
        sums[k, LOSS] += loss
    for j in range(len(sizes)):
        total = 0.0
        for i in range(len(weight)):
            total += abs(tile[j, i]) * weight[i]
        sizes[j] += total
