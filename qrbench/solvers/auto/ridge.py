"""The optimum under an l2 penalty, which is no vertex, so that the interior point method takes the pivots' place."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.auto.screening import row_lengths
from qrbench.solvers.interior import follow_central_path
from qrbench.solvers.lp.certificate import EXACT
from qrbench.solvers.lp.program import Program, Solution
from qrbench.solvers.numerics.huber import approach, huber_shape
from qrbench.solvers.simplex import TIE

_GAP = EXACT / 100  # aimed well past the gap that is promised, so the certificate has the last word
_STEPS = 200  # the most that the interior point method takes
_ABOVE = 1.0  # in units of y's spread: farther than a fit moves from a good guess

# Chosen by judgement. They change only the time.
_WORKING_A_COLUMN = 10  # rows that the interior point method starts among, for each column
_WORKING_MORE = 100  # and this many more
_WIDENING = 4  # a working set that fails is replaced by one this many times as large
_TIED = 1e-5  # a row that is nearer than this to the fit counts as tied
_TIED_MARGIN = 1.2  # the working set has at least this many rows for each tied one


def close_in(
    program: Program, coef: Array, ridge: Array, *, penalty_rows: int, band: int, glob: Array
) -> Solution:
    """Newton steps on a smoothed loss, and then an exact solution among the nearest rows, with the rest as a glob."""
    m, n = program.columns.shape
    count = _WORKING_A_COLUMN * m + _WORKING_MORE
    if _WIDENING * count < n and program.y.any():  # smoothing would move the fit off a constant response
        shape = huber_shape(program.lower, program.upper, centred=True, penalty_rows=penalty_rows)
        approach(program.columns, program.y, shape, glob, ridge, coef, first_band=band, last_band=count // 3)
    residual = program.y - coef @ program.columns
    nearness = np.abs(residual) / row_lengths(program.columns)
    nearness[n - penalty_rows :] = 0.0
    # Tied rows are of use only all together.
    count = max(count, int(_TIED_MARGIN * np.count_nonzero(nearness < _TIED)))
    while _WIDENING * count < n:
        place = count + penalty_rows
        rows = np.flatnonzero(nearness <= np.partition(nearness, place)[place])
        dual = np.where(residual > 0, program.upper, program.lower)
        dual[rows] = 0.0
        part = _solve(program.take(rows), coef.copy(), ridge, glob + program.columns @ dual)
        wrong_by = (part.coef @ program.columns - program.y) * np.sign(dual)
        if part.converged and wrong_by.max() <= TIE * (1 + np.linalg.norm(coef)):
            dual[rows] = part.dual
            return part._replace(dual=dual)
        count = _WIDENING * max(count, len(rows))
    return _solve(program, coef, ridge, glob)


def _solve(program: Program, coef: Array, ridge: Array, glob: Array) -> Solution:
    """Solve with the glob as one heavy row. While that row stays above the fit, its dual is at its bound."""
    n = len(program.y)
    weight = np.linalg.norm(glob, axis=0, keepdims=True)
    height = glob @ coef
    if weight:
        row = Program(columns=glob[:, None] / weight, y=height / weight + _ABOVE, lower=-weight, upper=weight)
        program = program.followed_by(row)
    solution = follow_central_path(program, coef, ridge, tol=_GAP, max_iter=_STEPS)
    converged = True
    if weight:
        converged = solution.converged and bool(glob @ coef - height < weight[0] * _ABOVE / 2)
    return solution._replace(dual=solution.dual[:n], converged=bool(converged))
