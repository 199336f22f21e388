"""Making independent standard normal columns correlated, in place. Each keeps a variance of 1."""

import numpy as np

from qrbench.arrays.boundary import Array

_ROWS_AT_ONCE = 4096  # which stay in cache while each of their columns is visited


def correlate_as_ar1(block: Array, r: float) -> None:
    """Columns j and k get the correlation r^|j − k|."""
    innovation_sd = np.sqrt(1 - r * r)
    for start in range(0, len(block), _ROWS_AT_ONCE):
        rows = block[start : start + _ROWS_AT_ONCE]
        for j in range(1, rows.shape[1]):
            rows[:, j] = r * rows[:, j - 1] + innovation_sd * rows[:, j]


def correlate_equally(block: Array, r: float, random: np.random.Generator) -> None:
    """Any two columns get the correlation r ≥ 0, from a part that all of them share."""
    block *= np.sqrt(1 - r)
    block += np.sqrt(r) * random.standard_normal((len(block), 1))
