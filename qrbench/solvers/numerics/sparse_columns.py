"""Compiled loops over a sparse matrix: its products, and finding the columns that share no row."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix
from qrbench.solvers.numerics.compiled import kernel


def places(matrix: Matrix) -> tuple[Array, Array]:
    """Where each row starts, and each entry's column. Unsigned, which spares kernels the test for negative indices."""
    starts = matrix.indptr.astype(np.int32, copy=False).view(np.uint32)
    columns = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    return starts, columns


@kernel
def add_combined(starts: Array, columns: Array, values: Array, coef: Array, out: Array) -> None:
    """out += S @ coef."""
    for i in range(len(out)):
        total = out[i]
        for at in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            total += values[at] * coef[columns[at]]
        out[i] = total


@kernel
def add_correlated(starts: Array, columns: Array, values: Array, vector: Array, out: Array) -> None:
    """out += S′ @ vector."""
    for i in range(len(vector)):
        factor = vector[i]
        for at in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            out[columns[at]] += values[at] * factor


@kernel
def add_crossed(
    starts: Array, columns: Array, values: Array, weights: Array, dense: Array, out: Array
) -> None:
    """out += S′ diag(weights) dense′. Four dense columns at a time stay in registers."""
    count = len(dense)
    for j in range(0, count - 3, 4):
        k = np.uintp(j)
        k1 = k + np.uintp(1)
        k2 = k + np.uintp(2)
        k3 = k + np.uintp(3)
        for i in range(len(weights)):
            a = dense[k, i]
            b = dense[k1, i]
            c = dense[k2, i]
            d = dense[k3, i]
            for at in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                column = columns[at]
                factor = weights[i] * values[at]
                out[column, k] += factor * a
                out[column, k1] += factor * b
                out[column, k2] += factor * c
                out[column, k3] += factor * d
    for j in range(count - count % 4, count):
        k = np.uintp(j)
        for i in range(len(weights)):
            factor = weights[i] * dense[k, i]
            for at in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                out[columns[at], k] += factor * values[at]


def diagonal_block(design: Matrix) -> Array:
    """Mark a large set of columns that share no row.

    It is the larger of two greedy choices: the sparsest columns first, or first the longest run that shares no row.
    """
    n = design.shape[0]
    by_column = design.tocsc()
    starts, rows = places(by_column)
    sparsest = np.argsort(np.diff(by_column.indptr), kind="stable")
    run = np.arange(*_longest_run(starts, rows, n))
    run_first = _disjoint(starts, rows, np.append(run, sparsest), n)
    sparsest_first = _disjoint(starts, rows, sparsest, n)
    return max(run_first, sparsest_first, key=np.count_nonzero)


@kernel
def _longest_run(starts: Array, rows: Array, n: int) -> tuple[int, int]:
    """The start and end of the longest run of adjacent columns that share no row."""
    last_column = np.full(n, -1, np.int32)
    first = 0
    best = (0, 0)
    for j in range(len(starts) - 1):
        for at in range(starts[j], starts[j + 1]):
            first = max(first, last_column[rows[at]] + 1)
            last_column[rows[at]] = j
        if j + 1 - first > best[1] - best[0]:
            best = (first, j + 1)
    return best


@kernel
def _disjoint(starts: Array, rows: Array, order: Array, n: int) -> Array:
    """Take each column in turn that shares no row with those taken."""
    taken = np.zeros(len(starts) - 1, np.bool_)
    used = np.zeros(n, np.bool_)
    for j in order:
        for at in range(starts[j], starts[j + 1]):
            if used[rows[at]]:
                break
        else:
            taken[j] = True
            for at in range(starts[j], starts[j + 1]):
                used[rows[at]] = True
    return taken
