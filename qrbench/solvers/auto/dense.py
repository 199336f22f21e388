"""The quickest way to the optimum of a program that is held in memory, chosen by its shape.

The thresholds are where the routes' measured times cross. They change only the time, never the answer.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.auto import ridge as with_ridge
from qrbench.solvers.auto.multipliers import near_vertex
from qrbench.solvers.auto.screening import row_lengths, screened_simplex
from qrbench.solvers.interior import near_optimum
from qrbench.solvers.lp.program import Program, Solution
from qrbench.solvers.numerics.compiled import kernel
from qrbench.solvers.numerics.huber import approach, huber_shape
from qrbench.solvers.simplex import OPTIMAL, descend

# All measured, on the shapes of configs/solvers.yaml.
_SMALL_VALUES = 3000  # in a program that is small whatever its shape
_FEW_ROWS_A_COLUMN = 4  # with no more, a band would hold most rows
_MANY_COLUMNS = 64  # from here, matrix products outrun pivots
_FAT_DIVISOR = 25  # and they keep their lead up to m² over this many rows
_VERY_MANY_COLUMNS = 150  # from here, sweeps of coordinate descent outrun the matrix products
# The narrowest band of the Newton steps has this many rows for each column, and a few more.
_LAST_BAND_A_COLUMN = 3
_LAST_BAND_MORE = 10
# The pivots start among this many rows for each column, and a few more.
_WORKING_A_COLUMN = 5
_WORKING_MORE = 30


def is_small(m: int, n: int) -> bool:
    """Whether, for m columns and n rows, pivoting on all rows beats any preparation."""
    return m * n <= _SMALL_VALUES or (n <= _FEW_ROWS_A_COLUMN * m and m < _MANY_COLUMNS)


def is_fat(m: int, n: int) -> bool:
    """Whether the interior point method's few matrix products beat the many pivots."""
    return m >= _MANY_COLUMNS and n < m * max(_FEW_ROWS_A_COLUMN, m / _FAT_DIVISOR)


def optimal_solution(
    program: Program, coef: Array, ridge: Array | None, *, penalty_rows: int, tail: float
) -> Solution:
    """The optimum, which is a vertex unless there is a ridge. `coef` is a first guess, and `tail` is min(τ, 1 − τ)."""
    band = int(tail * len(program.y))
    if ridge is not None and len(coef):
        return with_ridge.close_in(
            program, coef, ridge, penalty_rows=penalty_rows, band=band, glob=np.zeros(len(coef))
        )
    if is_small(*program.columns.shape):
        return descend(program, coef)
    if is_fat(*program.columns.shape):
        return _cross_over(program, coef, tail, penalty_rows)
    return close_in(program, coef, penalty_rows=penalty_rows, band=band)


def close_in(
    program: Program,
    coef: Array,
    *,
    penalty_rows: int,
    band: int,
    glob: Array | None = None,
    lengths: Array | None = None,
) -> Solution:
    """Newton steps on a smoothed loss, from a band of `band` rows, and then pivots among the nearest rows."""
    if glob is None:
        glob = np.zeros(len(coef))
    if lengths is None:
        lengths = row_lengths(program.columns)
    status, pivots, dual = _close_in(program, coef, glob, lengths, penalty_rows=penalty_rows, band=band)
    return Solution(coef, dual, pivots, status == OPTIMAL)


def _close_in(
    program: Program, coef: Array, glob: Array, lengths: Array, penalty_rows: int, band: int
) -> tuple[int, int, Array]:
    columns, y, lower, upper = program
    m, n = program.columns.shape
    shape = huber_shape(lower, upper, centred=True, penalty_rows=penalty_rows)
    last_band = min(n, _LAST_BAND_A_COLUMN * m + _LAST_BAND_MORE)
    no_ridge = np.empty((0, 0))
    approach(columns, y, shape, glob, no_ridge, coef, first_band=band, last_band=last_band)
    working = _WORKING_A_COLUMN * m + _WORKING_MORE
    return screened_simplex(
        columns, y, lower, upper, glob, coef, lengths, penalty_rows=penalty_rows, count=working
    )


# Only other kernels call the compiled form, so a single fit is spared the seconds that it takes to compile.
compiled_close_in = kernel(_close_in)


def _cross_over(program: Program, coef: Array, tail: float, penalty_rows: int) -> Solution:
    """A rough solution shows which rows are basic, and a few pivots correct the rest.

    Coordinate descent cannot tell which are basic among tied rows, or among those of a penalty.
    """
    m = len(coef)
    rough = None
    if m >= _VERY_MANY_COLUMNS and not penalty_rows:
        _, tie_counts = np.unique(program.y, return_counts=True)
        if tie_counts.max() < m:
            rough = near_vertex(program, coef, tail)
    if rough is None:
        rough = near_optimum(program, coef)
    coef[:] = rough.coef
    # A basic row has a residual near zero, and a dual well inside its bounds.
    residual = program.y - coef @ program.columns
    to_bound = np.minimum(rough.dual - program.lower, program.upper - rough.dual)
    room = to_bound / (program.upper - program.lower)
    basis = np.argsort(np.abs(residual) / np.maximum(room, 1e-30), kind="stable")[:m]
    exact = descend(program, coef, basis)
    return exact._replace(iterations=rough.iterations + exact.iterations)
