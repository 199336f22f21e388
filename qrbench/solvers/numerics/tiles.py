"""Reading the caller's X a block of rows at a time, in either memory order and without a copy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import kernel
from qrbench.solvers.numerics.native import prefetch
from qrbench.solvers.problem import Problem

TILE = 112  # rows in a block: whole vectors, but no power of two, so that its columns fall in different cache sets
_BLOCK = 16_384  # rows that NumPy works on at a time
_UNWEIGHTED = np.empty(0)
_UNWEIGHTED.flags.writeable = False


class RowSource(NamedTuple):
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
    def of(cls, problem: Problem) -> "RowSource":
        X = problem.X
        n, p = X.shape
        if X.flags.c_contiguous:
            row_step = p
            column_step = 1
        else:
            row_step = 1
            column_step = n
        weights = _UNWEIGHTED if problem.weights is None else _read_only(problem.weights)
        return cls(_read_only(X), row_step, column_step, _read_only(problem.y), weights)


def blocks(n: int) -> Iterator[slice]:
    """Stretches of n rows, for NumPy to work on without copying the whole of X."""
    return (slice(start, start + _BLOCK) for start in range(0, n, _BLOCK))


def _read_only(array: Array) -> Array:
    view = array.ravel("K")
    view.setflags(write=False)
    return view


@kernel
def load_tile(
    flat: Array, row_step: int, column_step: int, start: int, count: int, centre: Array, tile: Array, at: int
) -> None:
    """tile[j, at + i] = X[start + i, j] − centre[j].

    Meanwhile it asks for the next block, a cache line for each eight values. That makes a pass over a
    large X in row order nearly three times as fast.
    """
    step = np.uintp(row_step)
    place = np.uintp(at)
    stretch = column_step if row_step == 1 else count  # the share of the next block that a column asks for
    for j in range(len(tile)):
        first = np.uintp(start * row_step + j * column_step)
        offset = centre[j]
        ahead = flat.ctypes.data + np.uintp(8 * ((start + count) * row_step + j * stretch))
        for line in range(count // 8):
            prefetch(ahead + np.uintp(64 * line))
            for k in range(8):
                i = np.uintp(8 * line + k)
                tile[j, place + i] = flat[first + i * step] - offset
        for k in range(count - count % 8, count):
            tile[j, at + k] = flat[first + np.uintp(k) * step] - offset
