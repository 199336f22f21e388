"""The simplex method on the rows near a good first guess, for programs with many more rows than columns.

The far rows keep their duals at a bound, so they enter only as one linear term. If each of them ends on
the side where it began, the small problem's optimum is the whole program's. This is the preprocessing of
Portnoy and Koenker (1997), "The Gaussian hare and the Laplacian tortoise", Statistical Science.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.lp.program import Program
from qrbench.solvers.numerics.compiled import ZERO, kernel, simd_kernel
from qrbench.solvers.numerics.linalg import add_scaled, correlate, dot, residuals
from qrbench.solvers.numerics.selection import band_width
from qrbench.solvers.simplex import HELD, OPTIMAL, TIE, UNLIMITED, pivot_to_optimum

_WIDENING = 3  # a working set that fails is replaced by one this many times as large (measured)
_STRAYED = 2  # a set is given up if the rows on the wrong side of its optimum more than double it (measured)


@simd_kernel
def row_lengths(columns: Array) -> Array:
    """How far each row's fitted value can move in a unit step, up to a factor."""
    m, n = columns.shape
    lengths = np.full(n, 1e-30)
    for j in range(m):
        for i in range(n):
            lengths[i] += columns[j, i] * columns[j, i]
    for i in range(n):
        lengths[i] = np.sqrt(lengths[i] / m)
    return lengths


@kernel
def screened_simplex(
    columns: Array,
    y: Array,
    lower: Array,
    upper: Array,
    glob: Array,
    coef: Array,
    lengths: Array,
    penalty_rows: int,
    count: int,
) -> tuple[int, int, Array]:
    """Pivot to the optimum among the rows nearest to the fit.

    It returns what `pivot_to_optimum` does. The first working set is the penalty's rows and about `count` others.
    """
    program = Program(columns, y, lower, upper)
    m, n = columns.shape
    dual = np.empty(n)
    side = np.empty(n)
    rows = np.empty(n + 1, np.int64)
    start = coef.copy()
    basis = np.full(m, HELD)
    size = ZERO
    pivots = 0
    widen = True
    while True:
        if widen:
            for j in range(m):
                coef[j] = start[j]
                basis[j] = HELD
            side[:] = 0.0
            size = _nearest(program, coef, lengths, dual, rows, penalty_rows=penalty_rows, count=count)
            count = _WIDENING * max(count, size)
        status, new_pivots = _solve_on(program, rows[:size], glob, coef, basis, side[:size], dual)
        pivots += new_pivots
        if size == n:
            return status, pivots, dual
        widen = status != OPTIMAL
        if not widen:
            before = size
            size = _add_mistaken(program, coef, dual, rows, size)
            if size == before:
                return status, pivots, dual
            widen = size > _STRAYED * before


@kernel
def _nearest(
    program: Program, coef: Array, lengths: Array, dual: Array, rows: Array, penalty_rows: int, count: int
) -> int:
    """List the penalty's rows and about `count` of the nearest in `rows`, and give every row its side's dual."""
    n = len(dual)
    nearness = np.empty(n)
    residuals(program.columns, program.y, coef, nearness)
    for i in range(n):
        dual[i] = program.upper[i] if nearness[i] > 0.0 else program.lower[i]
        nearness[i] = nearness[i] / lengths[i] if i < n - penalty_rows else 0.0
    width = np.inf
    if 2 * count < n:
        width = band_width(nearness, count + penalty_rows, guess=count / n, floor=TIE)
    size = 0
    for i in range(n):
        rows[size] = i
        size += abs(nearness[i]) <= width
    return size


@kernel
def _solve_on(
    program: Program, rows: Array, glob: Array, coef: Array, basis: Array, side: Array, dual: Array
) -> tuple[int, int]:
    """Pivot among `rows`, with the others folded into the glob, and put their duals in `dual`."""
    m = len(coef)
    size = len(rows)
    part = np.empty((m, size))
    y = np.empty(size)
    lower = np.empty(size)
    upper = np.empty(size)
    for k, i in enumerate(rows):
        y[k] = program.y[i]
        lower[k] = program.lower[i]
        upper[k] = program.upper[i]
        dual[i] = 0.0
    for j in range(m):
        for k in range(size):
            part[j, k] = program.columns[j, np.uintp(rows[k])]
    folded = np.empty(m)
    correlate(program.columns, dual, folded)
    add_scaled(folded, 1.0, glob)
    status, pivots, part_dual = pivot_to_optimum(part, y, lower, upper, folded, coef, basis, side, UNLIMITED)
    for k, i in enumerate(rows):
        dual[i] = part_dual[k]
    return status, pivots


@kernel
def _add_mistaken(program: Program, coef: Array, dual: Array, rows: Array, size: int) -> int:
    """Add to the first `size` of `rows` each other row that is on the wrong side for its dual."""
    residual = np.empty(len(dual))
    residuals(program.columns, program.y, coef, residual)
    for k in range(size):
        residual[rows[k]] = 0.0
    tie = TIE * (1.0 + np.sqrt(dot(coef, coef)))
    for i in range(len(dual)):
        if residual[i] * dual[i] < 0.0 and abs(residual[i]) > tie:
            rows[size] = i
            size += 1
    return size
