"""Fused passes over all rows of a tall problem. They read the caller's X in place, on several threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from qrbench.arrays.boundary import Array
from qrbench.solvers.lp.certificate import HEADER, scan, scan_tile, tile_residuals
from qrbench.solvers.numerics.compiled import ZERO, kernel, simd_kernel
from qrbench.solvers.numerics.linalg import add_gram, correlate
from qrbench.solvers.numerics.tiles import TILE, RowSource, load_tile
from qrbench.solvers.problem import Problem

_CHUNK = 512 * TILE  # fixed, so that sums are added in the same order on any number of threads
_NONE_NEAR = -1.0  # a width within which no row lies
OUTLYING = 60.0  # a row whose leverage is this many times the usual is always kept (measured)
_THREADED_CHUNKS = 4  # with no more, threads cost more than they save (measured)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class Chunks:
    """A problem's rows in chunks. By default there are as many threads as BLAS is allowed."""

    def __init__(self, problem: Problem, centre: Array, threads: int | None) -> None:
        self._rows = RowSource.of(problem)
        self._centre = centre
        if not threads:
            threads = min((library["num_threads"] for library in _blas().info()), default=1)
        self._threads = threads

    def over_chunks(
        self, work: Callable[..., tuple[Array, Array]], tau: float | Array, *arguments: object
    ) -> tuple[Array, Array]:
        """Add up the sums that a kernel returns for each chunk, and join its rows."""
        n = len(self._rows.y)

        def chunk(first: int) -> tuple[Array, Array]:
            last = min(n, first + _CHUNK)
            sums, rows = work(*self._rows, first, last, tau, self._centre, *arguments)
            return sums, rows.copy()  # The copy frees the chunk-sized buffer behind the rows.

        if self._threads > 1 and n > _THREADED_CHUNKS * _CHUNK:
            with ThreadPoolExecutor(self._threads) as pool:
                parts = list(pool.map(chunk, range(0, n, _CHUNK)))
        else:
            parts = [chunk(first) for first in range(0, n, _CHUNK)]
        total = np.sum([sums for sums, _ in parts], axis=0)
        all_rows = np.concatenate([rows for _, rows in parts])
        return total, all_rows


class Passes(Chunks):
    """The passes of one τ. Fits are given as in `audit`."""

    def __init__(self, problem: Problem, centre: Array, threads: int | None) -> None:
        super().__init__(problem, centre, threads)
        self._tau = problem.tau
        self.dual = np.empty(len(problem.y))

    def split(
        self, centred_intercept: float, coef: Array, inverse_scale: Array, width: float
    ) -> tuple[Array, Array]:
        """Give each row its side's dual, or 0 if it is near. Returns [1, X − centre]′d and the near rows.

        A row is near if |r| ≤ width·√leverage.
        """
        return self.over_chunks(_split, self._tau, centred_intercept, coef, self.dual, inverse_scale, width)

    def subgradient(self, centred_intercept: float, coef: Array) -> Array:
        """[1, X − centre]′d, with every row's dual at the bound of its side."""
        # At this width the inverse scale is never read, so any array of its type will do.
        subgradient, _ = self.split(centred_intercept, coef, inverse_scale=coef, width=_NONE_NEAR)
        return subgradient

    def scan(self, centred_intercept: float, coef: Array, margin: float) -> tuple[Array, Array]:
        """The certificate's sums, and the rows on the wrong side for their dual."""
        return self.over_chunks(scan, self._tau, centred_intercept, coef, self.dual, margin)

    def scan_and_split(
        self,
        centred_intercept: float,
        coef: Array,
        margin: float,
        other: "Passes",
        other_intercept: float,
        other_coef: Array,
        inverse_scale: Array,
        width: float,
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """`scan`, and the `split` of the same rows at another τ, in one trip through memory."""
        of_scan = (centred_intercept, coef, self.dual, margin)
        of_split = (other_intercept, other_coef, other.dual, inverse_scale, width)
        sums, rows = self.over_chunks(_scan_and_split, self._tau, other._tau, of_scan, of_split)
        cut = len(sums) - len(coef) - 1
        wrong = rows[rows >= 0]
        near = ~rows[rows < 0]
        return (sums[:cut], wrong), (sums[cut:], near)


@simd_kernel
def leverages(tile: Array, inverse_scale: Array, out: Array) -> None:
    """The mean square of each row's standardised values, the intercept's 1 among them."""
    share = 1.0 / (len(tile) + 1)
    for i in range(len(out)):
        out[i] = share
    for j in range(len(tile)):
        factor = inverse_scale[j]
        for i in range(len(out)):
            out[i] += share * (factor * tile[j, i]) ** 2


@kernel
def _split(
    flat: Array,
    row_step: int,
    column_step: int,
    y: Array,
    weights: Array,
    first: int,
    last: int,
    tau: float,
    centre: Array,
    centred_intercept: float,
    coef: Array,
    dual: Array,
    inverse_scale: Array,
    width: float,
) -> tuple[Array, Array]:
    p = len(coef)
    sums = np.zeros(p + 1)
    tile = np.empty((p, TILE))
    weight = np.ones(TILE)
    work = np.empty(TILE + p)
    residual = np.empty(TILE)
    near = np.empty(last - first, np.int64)
    listed = 0
    for start in range(first, last, TILE):
        count = min(TILE, last - start)
        load_tile(flat, row_step, column_step, start, count, centre, tile, ZERO)
        tile_residuals(tile, y[start:], centre[p], centred_intercept, coef, residual[:count])
        if len(weights):
            for i in range(count):
                weight[i] = weights[start + i]
        tile_dual = dual[start : start + count]
        listed += _split_tile(
            tile, residual, weight, tile_dual, tau, inverse_scale, width, start, sums, near[listed:], work
        )
    return sums, near[:listed]


@simd_kernel
def _split_tile(
    tile: Array,
    residual: Array,
    weight: Array,
    dual: Array,
    tau: float,
    inverse_scale: Array,
    width: float,
    start: int,
    sums: Array,
    near: Array,
    work: Array,
) -> int:
    """Add a tile's far rows to the subgradient in `sums`. Count the others, and list them in `near`."""
    count = len(dual)
    listed = 0
    total = 0.0
    for i in range(count):
        dual[i] = weight[i] * (tau if residual[i] > 0.0 else tau - 1.0)
    if width >= 0.0:
        leverages(tile, inverse_scale, work[:count])
        inverse_width = 1.0 / width
        for i in range(count):
            if (residual[i] * inverse_width) ** 2 <= work[i] or work[i] > OUTLYING:
                near[listed] = start + i
                dual[i] = 0.0
                listed += 1
    for i in range(count):
        total += dual[i]
    sums[0] += total
    correlate(tile, dual, work)
    for j in range(len(tile)):
        sums[j + 1] += work[j]
    return listed


@kernel
def _scan_and_split(
    flat: Array,
    row_step: int,
    column_step: int,
    y: Array,
    weights: Array,
    first: int,
    last: int,
    tau: float,
    centre: Array,
    other_tau: float,
    of_scan: tuple[float, Array, Array, float],
    of_split: tuple[float, Array, Array, Array, float],
) -> tuple[Array, Array]:
    """The scan's sums and then the split's. The split's rows are told from the scan's as ~row."""
    centred_intercept, coef, dual, margin = of_scan
    other_intercept, other_coef, other_dual, inverse_scale, width = of_split
    p = len(coef)
    sums = np.zeros(HEADER + 2 * p)
    subgradient = np.zeros(p + 1)
    tile = np.empty((p, TILE))
    residual = np.empty(TILE)
    weight = np.ones(TILE)
    work = np.empty(TILE + p)
    rows = np.empty(2 * (last - first), np.int64)
    listed = 0
    for start in range(first, last, TILE):
        count = min(TILE, last - start)
        load_tile(flat, row_step, column_step, start, count, centre, tile, ZERO)
        if len(weights):
            for i in range(count):
                weight[i] = weights[start + i]
        tile_residuals(tile, y[start:], centre[p], centred_intercept, coef, residual[:count])
        listed += scan_tile(
            tile, residual, weight, dual[start : start + count], tau, margin, start, sums, rows[listed:]
        )
        tile_residuals(tile, y[start:], centre[p], other_intercept, other_coef, residual[:count])
        tile_dual = other_dual[start : start + count]
        near = rows[listed:]
        near_count = _split_tile(
            tile, residual, weight, tile_dual, other_tau, inverse_scale, width, start, subgradient, near, work
        )
        for k in range(near_count):
            near[k] = ~near[k]
        listed += near_count
    return np.concatenate((sums, subgradient)), rows[:listed]


@kernel
def centred_gram(
    flat: Array, row_step: int, column_step: int, y: Array, weights: Array, centre: Array
) -> Array:
    """The lower triangle of Σ wᵢzᵢzᵢ′, for z = [1, X − centre]."""
    m = len(centre)
    tile = np.empty((m, TILE))
    gram = np.zeros((m, m))
    for start in range(0, len(y), TILE):
        count = min(TILE, len(y) - start)
        load_tile(flat, row_step, column_step, start, count, centre, tile[1:], ZERO)
        roots = tile[0]
        tile_weights = weights[start:]
        for i in range(count):
            roots[i] = np.sqrt(tile_weights[i])
        for j in range(1, m):
            for i in range(count):
                tile[j, i] *= roots[i]
        add_gram(tile, count, 1.0, gram)
    return gram
