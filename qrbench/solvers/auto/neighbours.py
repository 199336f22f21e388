"""The optimum of a program that differs a little from a solved one: in its τ, or in its weights.

Only the rows near the solved fit can change sides. They are copied once, as a band, and the others enter as a glob.
This builds on Chernozhukov, Fernández-Val and Melly (2022), "Fast algorithms for the quantile regression process",
Empirical Economics.
"""

from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.auto.dense import compiled_close_in
from qrbench.solvers.auto.screening import row_lengths
from qrbench.solvers.lp.program import Program, Solution
from qrbench.solvers.numerics.compiled import ZERO, kernel
from qrbench.solvers.numerics.linalg import correlate, dot, residuals
from qrbench.solvers.simplex import OPTIMAL, TIE

_PROBED = 500  # about the most rows of a band that its width is read from


@dataclass(frozen=True)
class Band:
    """The rows nearest to a fit, with the others as a glob.

    `sides` is +1 above the fit `coef`, −1 below and 0 for the band's `rows`, whose `columns` these are.
    """

    coef: Array
    rows: Array
    columns: Array
    sides: Array

    @classmethod
    def around(cls, program: Program, coef: Array, lengths: Array, count: int) -> "Band":
        """About `count` rows, which must be fewer than all. A longer row moves more, so it counts as nearer."""
        residual = program.y - coef @ program.columns
        nearness = np.abs(residual) / lengths
        step = 1 + count // _PROBED
        place = count // step
        width = np.partition(nearness[::step], place)[place]
        rows = np.flatnonzero(nearness <= width)
        sides = np.sign(residual)
        sides[rows] = 0.0
        return cls(coef, rows, program.columns.take(rows, axis=1), sides)

    def solve(self, program: Program, counts: Array | None = None) -> Solution | None:
        """Solve on the band's rows, or return None if the band is too narrow.

        Each row is taken `counts` times, which may be 0. The program has no penalty.
        """
        coef = self.coef.copy()
        if counts is None:
            counts = np.ones(len(self.sides), np.int64)
        optimal, pivots, dual = _solve(*program, counts, self.sides, self.rows, self.columns, coef)
        if not optimal:
            return None
        return Solution(coef, dual, iterations=pivots, converged=True)


# One kernel does it all, so that threads need not take the GIL between its steps.
@kernel
def _solve(
    columns: Array,
    y: Array,
    lower: Array,
    upper: Array,
    counts: Array,
    sides: Array,
    rows: Array,
    band: Array,
    coef: Array,
) -> tuple[bool, int, Array]:
    dual = np.empty(len(y))
    glob = np.empty(len(columns))
    for i in range(len(y)):
        dual[i] = counts[i] * (max(sides[i], 0.0) * upper[i] - min(sides[i], 0.0) * lower[i])
    correlate(columns, dual, glob)
    part, kept = _positive_part(Program(band, y, lower, upper), counts, rows)
    if len(kept) < len(coef):
        return False, 0, dual
    status, pivots, band_dual = compiled_close_in(
        part, coef, glob, row_lengths(part.columns), penalty_rows=ZERO, band=len(kept) // 2
    )
    optimal = status == OPTIMAL and _keeps_sides(columns, y, coef, dual)
    for k, i in enumerate(kept):
        dual[i] = band_dual[k]
    return optimal, pivots, dual


@kernel
def _positive_part(program: Program, counts: Array, rows: Array) -> tuple[Program, Array]:
    """The program of those `rows` that have weight, and which they are. Its columns come for `rows` alone."""
    places = np.empty(len(rows) + 1, np.int64)
    count = 0
    for k, i in enumerate(rows):
        places[count] = k
        count += counts[i] * program.upper[i] != 0.0
    m = len(program.columns)
    kept = np.empty(count, np.int64)
    columns = np.empty((m, count))
    y = np.empty(count)
    lower = np.empty(count)
    upper = np.empty(count)
    for k in range(count):
        i = rows[places[k]]
        kept[k] = i
        y[k] = program.y[i]
        lower[k] = counts[i] * program.lower[i]
        upper[k] = counts[i] * program.upper[i]
    for j in range(m):
        for k in range(count):
            columns[j, k] = program.columns[j, np.uintp(places[k])]
    return Program(columns, y, lower, upper), kept


@kernel
def _keeps_sides(columns: Array, y: Array, coef: Array, dual: Array) -> bool:
    """Whether every row is still on the side of the fit that its dual stands for, or on the fit."""
    residual = np.empty(len(y))
    residuals(columns, y, coef, residual)
    tie = TIE * (1.0 + np.sqrt(dot(coef, coef)))
    wrong = 0
    for i in range(len(y)):
        wrong += (residual[i] * dual[i] < 0.0) & (abs(residual[i]) > tie)
    return wrong == 0
