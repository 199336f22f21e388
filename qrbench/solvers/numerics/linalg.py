"""Dense linear algebra for compiled code.

A design is held by `columns`: an array of shape (m, n) whose rows are its columns, so that loops over
observations vectorise. BLAS and LAPACK see such an array as an n × m Fortran matrix.
"""

from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import ZERO, kernel, simd_kernel
from qrbench.solvers.numerics.native import routine

_dsyrk = routine("blas", "dsyrk", 10)
_ssyrk = routine("blas", "ssyrk", 10)
_dtrmm = routine("blas", "dtrmm", 11)
_dpotrf = routine("lapack", "dpotrf", 5)
_dtrtri = routine("lapack", "dtrtri", 6)
_dgesv = routine("lapack", "dgesv", 8)

# The letters that BLAS and LAPACK take as options.
_UPPER: Any = np.int64(ord("U"))
_TRANSPOSE: Any = np.int64(ord("T"))
_PLAIN: Any = np.int64(ord("N"))
_RIGHT: Any = np.int64(ord("R"))

_BUFFER_VALUES = 16384  # in a block of observations that stays in cache
_FEWEST_BUFFER_ROWS = 264  # in that block, however many the columns
_ROUGH_BUFFER_ROWS = 528  # in a block of single precision


@kernel
def _by_reference(cells: Array, a: int, b: int, c: int, d: int, e: int, f: int) -> tuple[Any, ...]:
    """Addresses of six Fortran arguments, kept in `cells`. A letter is read from its cell's low byte."""
    cells[0] = a
    cells[1] = b
    cells[2] = c
    cells[3] = d
    cells[4] = e
    cells[5] = f
    first = cells.ctypes.data
    size = np.uintp(4)
    second = first + size
    third = second + size
    fourth = third + size
    fifth = fourth + size
    sixth = fifth + size
    return first, second, third, fourth, fifth, sixth


@kernel
def _keep_alive(first: Array, second: Array) -> None:
    """Use two arrays after a call that had only their addresses, so that they are not freed before it."""
    if first.size and second.size and first.ctypes.data == 0:
        raise MemoryError


@kernel
def add_gram(columns: Array, count: int, factor: float, gram: Array) -> None:
    """Add factor·A′A, over the first `count` observations, to the lower triangle of `gram`."""
    cells = np.empty(6, np.int32)
    scalars = np.empty(2)
    scalars[0] = factor
    scalars[1] = 1.0
    m, n = columns.shape
    upper, transpose, order, depth, stride, _ = _by_reference(cells, _UPPER, _TRANSPOSE, m, count, n, ZERO)
    alpha = scalars.ctypes.data
    beta = scalars.ctypes.data + np.uintp(8)
    _dsyrk(upper, transpose, order, depth, alpha, columns.ctypes.data, stride, beta, gram.ctypes.data, order)
    _keep_alive(cells, scalars)


@kernel
def cholesky(matrix: Array) -> bool:
    """Overwrite the lower triangle with its Cholesky factor. False if it is not positive definite."""
    cells = np.empty(6, np.int32)
    upper, order, info, _, _, _ = _by_reference(cells, _UPPER, len(matrix), ZERO, ZERO, ZERO, ZERO)
    _dpotrf(upper, order, matrix.ctypes.data, order, info)
    return cells[2] == 0


@kernel
def shifted_cholesky(gram: Array, shift: float, factor: Array) -> bool:
    """Factor `gram` plus shift × its mean diagonal, raising the shift until the factor exists."""
    m = len(gram)
    mean_diagonal = 0.0
    for j in range(m):
        mean_diagonal += gram[j, j] / m
    if not mean_diagonal > 0.0:
        mean_diagonal = 1.0
    while shift < 1.0:
        for j in range(m):
            for k in range(j + 1):
                factor[j, k] = gram[j, k]
            factor[j, j] += shift * mean_diagonal
        if cholesky(factor):
            return True
        shift = max(100.0 * shift, 1e-15)
    return False


@simd_kernel
def cholesky_solve(factor: Array, vector: Array) -> None:
    """Overwrite `vector` with (LL′)⁻¹ vector."""
    m = len(vector)
    for j in range(m):
        total = 0.0
        for k in range(j):
            total += factor[j, k] * vector[k]
        vector[j] = (vector[j] - total) / factor[j, j]
    for back in range(m):
        j = m - 1 - back
        value = vector[j] / factor[j, j]
        vector[j] = value
        for k in range(j):
            vector[k] -= value * factor[j, k]


@kernel
def invert_lower(factor: Array) -> bool:
    """Overwrite a lower triangle with its inverse."""
    cells = np.empty(6, np.int32)
    upper, plain, order, info, _, _ = _by_reference(cells, _UPPER, _PLAIN, len(factor), ZERO, ZERO, ZERO)
    _dtrtri(upper, plain, order, factor.ctypes.data, order, info)
    return cells[3] == 0


@kernel
def lower_times(lower: Array, columns: Array) -> None:
    """Overwrite `columns` with lower @ columns."""
    cells = np.empty(6, np.int32)
    one = np.ones(1)
    m, n = columns.shape
    right, upper, plain, rows, order, _ = _by_reference(cells, _RIGHT, _UPPER, _PLAIN, n, m, ZERO)
    factor = lower.ctypes.data
    matrix = columns.ctypes.data
    _dtrmm(right, upper, plain, plain, rows, order, one.ctypes.data, factor, order, matrix, rows)
    _keep_alive(cells, one)


@kernel
def invert(matrix: Array, inverse: Array) -> bool:
    """Write the inverse of `matrix`, which is destroyed. False if it is singular."""
    m = len(matrix)
    cells = np.empty(6, np.int32)
    pivots = np.empty(m, np.int32)
    for j in range(m):
        for k in range(m):
            inverse[j, k] = 1.0 if j == k else 0.0
    order, info, _, _, _, _ = _by_reference(cells, m, ZERO, ZERO, ZERO, ZERO, ZERO)
    _dgesv(order, order, matrix.ctypes.data, order, pivots.ctypes.data, inverse.ctypes.data, order, info)
    _keep_alive(pivots, matrix)
    return cells[1] == 0


@simd_kernel
def combine(columns: Array, coef: Array, out: Array) -> None:
    """out = A @ coef."""
    m = columns.shape[0]
    n = len(out)
    for i in range(n):
        out[i] = 0.0
    for block in range(m // 4):
        j = 4 * block
        a = coef[j]
        b = coef[j + 1]
        c = coef[j + 2]
        d = coef[j + 3]
        first = columns[j]
        second = columns[j + 1]
        third = columns[j + 2]
        fourth = columns[j + 3]
        for i in range(n):
            out[i] += a * first[i] + b * second[i] + c * third[i] + d * fourth[i]
    for j in range(m - m % 4, m):
        a = coef[j]
        first = columns[j]
        for i in range(n):
            out[i] += a * first[i]


@simd_kernel
def correlate(columns: Array, vector: Array, out: Array) -> None:
    """out = A′ @ vector."""
    for j in range(columns.shape[0]):
        total = 0.0
        for i in range(len(vector)):
            total += columns[j, i] * vector[i]
        out[j] = total


@simd_kernel
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@simd_kernel
def add_scaled(target: Array, factor: float, vector: Array) -> None:
    """target += factor·vector."""
    for i in range(len(target)):
        target[i] += factor * vector[i]


@simd_kernel
def residuals(columns: Array, y: Array, coef: Array, out: Array) -> None:
    """out = y − A @ coef."""
    combine(columns, coef, out)
    for i in range(len(out)):
        out[i] = y[i] - out[i]


@kernel
def gram_buffer(columns: Array) -> Array:
    """Scratch space for `weighted_gram`: a block of observations that stays in cache."""
    m, n = columns.shape
    rows = max(_FEWEST_BUFFER_ROWS, _BUFFER_VALUES // m)
    return np.empty((m, min(n, rows)))


@simd_kernel
def weighted_gram(columns: Array, weights: Array, buffer: Array, gram: Array) -> None:
    """Add A′ diag(weights) A to the lower triangle of `gram`."""
    m, n = columns.shape
    block = buffer.shape[1]
    roots = np.empty(block)
    for start in range(0, n, block):
        count = min(block, n - start)
        part = weights[start:]
        for i in range(count):
            roots[i] = np.sqrt(part[i])
        for j in range(m):
            column = columns[j, start:]
            for i in range(count):
                buffer[j, i] = column[i] * roots[i]
        add_gram(buffer, count, 1.0, gram)


@simd_kernel
def rough_gram(columns: Array, weights: Array, gram: Array) -> None:
    """The weighted Gram matrix in single precision, which takes half the time."""
    m, n = columns.shape
    block = min(n, _ROUGH_BUFFER_ROWS)
    buffer = np.empty((m, block), np.float32)
    roots = np.empty(block)
    total = np.zeros((m, m), np.float32)
    cells = np.empty(6, np.int32)
    ones = np.ones(1, np.float32)
    for start in range(0, n, block):
        count = min(block, n - start)
        part = weights[start:]
        for i in range(count):
            roots[i] = np.sqrt(part[i])
        for j in range(m):
            column = columns[j, start:]
            for i in range(count):
                buffer[j, i] = column[i] * roots[i]
        upper, transpose, order, depth, stride, _ = _by_reference(
            cells, _UPPER, _TRANSPOSE, m, count, block, ZERO
        )
        one = ones.ctypes.data
        _ssyrk(upper, transpose, order, depth, one, buffer.ctypes.data, stride, one, total.ctypes.data, order)
        _keep_alive(cells, ones)
    _keep_alive(buffer, total)
    for j in range(m):
        for k in range(j + 1):
            gram[j, k] += total[j, k]
