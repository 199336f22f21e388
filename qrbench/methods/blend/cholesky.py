"""The inverse of a Cholesky factor. SciPy's routines for it hold the GIL, which would stall the other threads."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from qrbench.arrays.boundary import Array

_SMALL_ROWS = 64  # A block of no more takes SciPy too little time to matter.


def inverse_cholesky(matrix: Array) -> Array:
    """L⁻¹, where LL′ is this positive definite matrix and L is lower triangular."""
    factor = np.linalg.cholesky(matrix)
    _invert_in_place(factor)
    return factor


def _invert_in_place(lower: Array) -> None:
    if len(lower) <= _SMALL_ROWS:
        lower[:], _ = dtrtri(lower, lower=True)
        return
    half = len(lower) // 2
    first = lower[:half, :half]
    second = lower[half:, half:]
    _invert_in_place(first)
    _invert_in_place(second)
    lower[half:, :half] = -second @ (lower[half:, :half] @ first)
