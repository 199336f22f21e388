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
_NONE_NEAR = -1.0  # as a width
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
        self._threads = threads or min((library["num_threads"] for library in _blas().info()), default=1)

    def over_chunks(
        self, work: Callable[..., tuple[Array, Array]], tau: float | Array, *arguments: object
    ) -> tuple[Array, Array]:
        """Add up the sums that a kernel returns for each chunk, and join its rows."""
        n = len(self._rows.y)

        def chunk(first: int) -> tuple[Array, Array]:
            sums, rows = work(*self._rows, first, min(n, first + _CHUNK), tau, self._centre, *arguments)
            return sums, rows.copy()  # which frees the chunk-sized buffer behind it

        if self._threads > 1 and n > _THREADED_CHUNKS * _CHUNK:
            with ThreadPoolExecutor(self._threads) as pool:
                parts = list(pool.map(chunk, range(0, n, _CHUNK)))
        else:
            parts = [chunk(first) for first in range(0, n, _CHUNK)]
        return np.sum([sums for sums, _ in parts], axis=0), np.concatenate([rows for _, rows in parts])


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
        return self.split(centred_intercept, coef, inverse_scale=coef, width=_NONE_NEAR)[0]

    def scan(self, centred_intercept: float, coef: Array, margin: float) -> tuple[Array, Array]:
        """The certificate's sums, and the rows on the wrong side for their dual."""
        return self.over_chunks(scan, self._tau, centred_intercept, coef, self.dual, margin)

    def scan_and_split(
        self, centred_intercept: float, coef: Array, margin: float, other: "Passes", *split: object
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """`scan`, and the `split` of the same rows at another τ, in one trip through memory."""
        arguments = (centred_intercept, coef, self.dual, margin), (*split[:2], other.dual, *split[2:])
        sums, rows = self.over_chunks(_scan_and_split, self._tau, other._tau, *arguments)
        cut = len(sums) - len(coef) - 1
        return (sums[:cut], rows[rows >= 0]), (sums[cut:], ~rows[rows < 0])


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
    found = 0
    for start in range(first, last, TILE):
        count = min(TILE, last - start)
        load_tile(flat, row_step, column_step, start, count, centre, tile, ZERO)
        tile_residuals(tile, y[start:], centre[p], centred_intercept, coef, residual[:count])
        for i in range(count if len(weights) else 0):
            weight[i] = weights[start + i]
        part = dual[start : start + count]
        found += _split_tile(
            tile, residual, weight, part, tau, inverse_scale, width, start, sums, near[found:], work
        )
    return sums, near[:found]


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
    found = 0
    total = 0.0
    for i in range(count):
        dual[i] = weight[i] * (tau if residual[i] > 0.0 else tau - 1.0)
    if width >= 0.0:
        leverages(tile, inverse_scale, work[:count])
        inverse_width = 1.0 / width
        for i in range(count):
            if (residual[i] * inverse_width) ** 2 <= work[i] or work[i] > OUTLYING:
                near[found] = start + i
                dual[i] = 0.0
                found += 1
    for i in range(count):
        total += dual[i]
    sums[0] += total
    correlate(tile, dual, work)
    for j in range(len(tile)):
        sums[j + 1] += work[j]
    return found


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
    found = 0
    for start in range(first, last, TILE):
        count = min(TILE, last - start)
        load_tile(flat, row_step, column_step, start, count, centre, tile, ZERO)
        for i in range(count if len(weights) else 0):
            weight[i] = weights[start + i]
        tile_residuals(tile, y[start:], centre[p], centred_intercept, coef, residual[:count])
        found += scan_tile(
            tile, residual, weight, dual[start : start + count], tau, margin, start, sums, rows[found:]
        )
        tile_residuals(tile, y[start:], centre[p], other_intercept, other_coef, residual[:count])
        part = other_dual[start : start + count]
        near = rows[found:]
        for k in range(
            _split_tile(
                tile, residual, weight, part, other_tau, inverse_scale, width, start, subgradient, near, work
            )
        ):
            near[k] = ~near[k]
            found += 1
    return np.concatenate((sums, subgradient)), rows[:found]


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
        own = weights[start:]
        for i in range(count):
            roots[i] = np.sqrt(own[i])
        for j in range(1, m):
            for i in range(count):
                tile[j, i] *= roots[i]
        add_gram(tile, count, 1.0, gram)
    return gram
