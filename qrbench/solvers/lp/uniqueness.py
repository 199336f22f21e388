"""Whether an optimum is the only one.

By complementary slackness, every optimal fit passes through the rows whose duals are strictly inside their
bounds, and leaves each other row on the fit or on the side of its dual. So the optimum is unique unless some
direction keeps the first kind where they are, and takes no other row that is on the fit to its wrong side.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import kernel
from qrbench.solvers.numerics.linalg import (
    add_gram,
    cholesky,
    cholesky_solve,
    combine,
    correlate,
    dot,
    residuals,
)

INSIDE = 1e-9  # of the distance between its bounds: a dual that is nearer to one is at it
_ON_FIT = 1e-9  # relative to the size of the fitted values
_FLAT = 1e-7  # a row or a singular value that is smaller, relative to the rows' lengths, constrains nothing
_CLEARLY_INDEPENDENT = 1e-5  # of a column's length: the least Cholesky pivot that shows full rank
_MOST_TURNS = 40  # of the search for a move of the duals
_CLEARLY_INWARDS = 1e-3  # of a unit move: the least that shows a dual to have moved inside its bounds


def is_unique(
    columns: Array, y: Array, lower: Array, upper: Array, coef: Array, dual: Array, free: int
) -> bool:
    """Whether no other coefficients reach the optimum.

    `coef` and `dual` are a program's optimum. Only the first `free` coefficients could change: a ridge fixes the rest.
    """
    inside = np.zeros(len(y), np.bool_)
    if _fixed_by_inside_rows(columns, y, lower, upper, coef, dual, free, inside):
        return True
    if free and _duals_can_move_inside(columns, y, lower, upper, coef, dual, free, inside):
        return True
    on_fit = ~inside & (np.abs(y - coef @ columns) <= _ON_FIT * (1 + np.linalg.norm(coef)))
    rows_needed = free
    if on_fit.any():  # Rows that each block only one way must outnumber the directions that they block.
        rows_needed += 1
    if inside.sum() + on_fit.sum() < rows_needed:
        return False
    directions = _null_space(_unit_rows(columns[:free, inside].T))
    sides = np.where(dual > (lower + upper) / 2, 1.0, -1.0)[on_fit]
    one_sided = _unit_rows(columns[:free, on_fit].T * sides[:, None])
    return _positively_spans(one_sided @ directions)


@kernel
def _fixed_by_inside_rows(
    columns: Array, y: Array, lower: Array, upper: Array, coef: Array, dual: Array, free: int, inside: Array
) -> bool:
    """Mark the rows whose duals are `inside`, and say whether the first `free` of them clearly fix the fit."""
    rows = np.empty((free, free))
    count = 0
    for i in range(len(y)):
        room = min(dual[i] - lower[i], upper[i] - dual[i])
        if room > INSIDE * (upper[i] - lower[i]):
            residual = y[i]
            for j in range(len(coef)):
                residual -= columns[j, i] * coef[j]
            # An interior point leaves both a little off zero. The smaller is the one that tends to it.
            inside[i] = abs(residual) * (upper[i] - lower[i]) < room
            if inside[i] and count < free:
                for j in range(free):
                    rows[j, count] = columns[j, i]
                count += 1
    if free == 0:
        return True
    if count < free:
        return False
    return _spans(rows, np.zeros((free, free)))


@kernel
def _spans(rows: Array, factor: Array) -> bool:
    """Whether the rows, held as in linalg, clearly have full rank. `factor` comes in as zeros."""
    lengths = np.empty(len(rows))
    add_gram(rows, rows.shape[1], 1.0, factor)
    for j in range(len(rows)):
        lengths[j] = np.sqrt(factor[j, j])
    independent = cholesky(factor)
    for j in range(len(rows)):
        independent &= factor[j, j] > _CLEARLY_INDEPENDENT * lengths[j] + _FLAT
    return independent


@kernel
def _duals_can_move_inside(
    columns: Array, y: Array, lower: Array, upper: Array, coef: Array, dual: Array, free: int, inside: Array
) -> bool:
    """A quick proof of uniqueness where rows are tied: all those on the fit can move their duals inside their bounds.

    The move must keep the subgradient. So a move inwards is projected to keep it, and is reflected wherever the
    projection has turned it outwards, a few times over.
    """
    residual = np.empty(len(y))
    tie = _ON_FIT * (1.0 + np.sqrt(dot(coef, coef)))
    residuals(columns, y, coef, residual)
    places = np.empty(len(y) + 1, np.int64)
    count = 0
    for i in range(len(y)):
        places[count] = i
        count += inside[i] or (abs(residual[i]) <= tie and upper[i] > lower[i])
    if count <= free:
        return False
    rows = np.empty((free, count))
    inwards = np.empty(count)
    factor = np.zeros((free, free))
    for k, i in enumerate(places[:count]):
        if inside[i]:
            inwards[k] = 0.0
        elif dual[i] < (lower[i] + upper[i]) / 2.0:
            inwards[k] = 1.0
        else:
            inwards[k] = -1.0
        for j in range(free):
            rows[j, k] = columns[j, i]
    if not _spans(rows, factor):
        return False
    move = inwards.copy()
    shares = np.empty(free)
    change = np.empty(count)
    for _ in range(_MOST_TURNS):
        correlate(rows, move, shares)
        cholesky_solve(factor, shares)
        combine(rows, shares, change)
        least = 1.0
        for k in range(count):
            move[k] -= change[k]
            if inwards[k] * move[k] < 1.0 and inwards[k] != 0.0:
                least = min(least, inwards[k] * move[k])
                move[k] = 2.0 * inwards[k] - move[k]
        if least > _CLEARLY_INWARDS:
            return True
    return False


def _unit_rows(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    kept = lengths > _FLAT * lengths.max(initial=0.0)
    return rows[kept] / lengths[kept, None]


def _null_space(rows: Array) -> Array:
    """A column for each direction that changes none of `rows`."""
    if len(rows) > rows.shape[1]:
        rows = np.asarray(np.linalg.qr(rows, mode="r"))
    _, sizes, directions = np.linalg.svd(rows)
    return directions[np.count_nonzero(sizes > _FLAT) :].T


def _positively_spans(rows: Array) -> bool:
    """Whether every direction makes some row negative: they span it, and a positive mix of them is zero."""
    if rows.shape[1] == 0:
        return True
    if rows.shape[1] == 1:
        return bool((rows > _FLAT).any() and (rows < -_FLAT).any())
    if _null_space(rows).shape[1]:
        return False
    from scipy.optimize import nnls  # slow to import, and seldom needed

    rows = _unit_rows(np.unique(rows.round(12), axis=0))
    try:
        mix, error = nnls(rows.T, -rows.sum(axis=0), maxiter=50 * len(rows))
    except RuntimeError:
        return False
    # Huge multiples of two opposite rows can make anything of their rounding.
    return bool(error + _ON_FIT * mix.sum() <= _FLAT * len(rows))
