"""Reading the caller's X a block of rows at a time, in either memory order and without a copy."""

from typing import NamedTuple

import numpy as np

from qrbench.solvers.compiled import kernel
from qrbench.solvers.problem import Problem
from qrbench.solvers.types import Array

TILE = 136  # rows in a block; not a power of two, so that its columns fall in different cache sets
_UNWEIGHTED = np.empty(0)
_UNWEIGHTED.flags.writeable = False


class Rows(NamedTuple):
    """A problem's data as kernels take it: X[i, j] is flat[i·row_step + j·column_step].

    The arrays are read-only views, which gives every kernel one signature and protects the caller.
    `weights` is empty when all are 1.
    """

    flat: Array
    row_step: int
    column_step: int
    y: Array
    weights: Array

    @classmethod
    def of(cls, problem: Problem) -> "Rows":
        X = problem.X
        n, p = X.shape
        row_step, column_step = (p, 1) if X.flags.c_contiguous else (1, n)
        weights = _UNWEIGHTED if problem.weights is None else _read_only(problem.weights)
        return cls(_read_only(X), row_step, column_step, _read_only(problem.y), weights)


def _read_only(array: Array) -> Array:
    view = array.ravel("K")
    view.setflags(write=False)
    return view


@kernel
def load_tile(
    flat: Array, row_step: int, column_step: int, start: int, count: int, centre: Array, tile: Array
) -> None:
    """tile[j, i] = X[start + i, j] − centre[j]."""
    for j in range(len(tile)):
        source, offset = flat[start * row_step + j * column_step :], centre[j]
        if row_step == 1:
            for i in range(count):
                tile[j, i] = source[i] - offset
        else:
            step = np.uintp(row_step)
            for i in range(count):
                tile[j, i] = source[np.uintp(i) * step] - offset
