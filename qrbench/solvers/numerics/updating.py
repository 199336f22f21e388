"""A Cholesky factor U, with U′U = A′ diag(weights) A, that follows a change in a few weights at O(m²) for each.

It is an upper triangle, unlike linalg's, so that a rotation runs along a row of memory.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import kernel, simd_kernel
from qrbench.solvers.numerics.linalg import shifted_cholesky

_CANCELLED = 1e-4  # a pivot's square that falls to this share of itself has lost too many digits


@kernel
def refactor(gram: Array, shift: float, upper: Array) -> bool:
    """Make the factor afresh from the lower triangle of `gram`. False if there is none."""
    if not shifted_cholesky(gram, shift, upper):
        return False
    for j in range(len(upper)):
        for k in range(j):
            upper[k, j] = upper[j, k]
    return True


@kernel
def follow(columns: Array, weights: Array, factored: Array, upper: Array) -> bool:
    """Bring the factor from the weights `factored` to `weights`. If False, it is spoilt and must be made afresh."""
    row = np.empty(len(upper))
    for sign in (1.0, -1.0):  # rows join before others leave, so that it stays positive definite
        for i in range(len(weights)):
            if sign * (weights[i] - factored[i]) > 0.0:
                root = np.sqrt(abs(weights[i] - factored[i]))
                for j in range(len(row)):
                    row[j] = root * columns[j, i]
                if not _rotate_in(upper, row, sign):
                    return False
    return True


@simd_kernel
def _rotate_in(upper: Array, row: Array, sign: float) -> bool:
    """Add sign·row·row′ to U′U."""
    for j in range(len(row)):
        pivot = upper[j, j]
        square = pivot * pivot + sign * row[j] * row[j]
        if not _CANCELLED * pivot * pivot < square < pivot * pivot / _CANCELLED:
            return False
        upper[j, j] = np.sqrt(square)
        cosine = upper[j, j] / pivot
        sine = row[j] / pivot
        inverse = 1.0 / cosine
        factor_row = upper[j, j + 1 :]
        rest = row[j + 1 :]
        for k in range(len(factor_row)):
            factor_row[k] = (factor_row[k] + sign * sine * rest[k]) * inverse
            rest[k] = cosine * rest[k] - sine * factor_row[k]
    return True


@simd_kernel
def upper_solve(upper: Array, vector: Array) -> None:
    """Overwrite `vector` with (U′U)⁻¹ vector."""
    m = len(vector)
    for j in range(m):
        value = vector[j] / upper[j, j]
        vector[j] = value
        factor_row = upper[j, j + 1 :]
        rest = vector[j + 1 :]
        for k in range(len(factor_row)):
            rest[k] -= value * factor_row[k]
    for j in range(m - 1, -1, -1):
        factor_row = upper[j, j + 1 :]
        rest = vector[j + 1 :]
        total = 0.0
        for k in range(len(factor_row)):
            total += factor_row[k] * rest[k]
        vector[j] = (vector[j] - total) / upper[j, j]
