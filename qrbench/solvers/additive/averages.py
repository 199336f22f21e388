"""Weighted means and quantiles without NumPy's checks, which take longer than the sums on a few hundred rows."""

from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array

_ROUNDING = 1 - 1e-12  # keeps a share that falls exactly on a row from passing to the next


def mean(values: Array, weights: Array) -> float:
    return float(weights @ values / weights.sum())


def quantile(values: Array, tau: float | Array, weights: Array) -> Any:
    """The lowest value at or below which the share `tau` of the weight lies."""
    if (weights == weights[0]).all():
        places = np.asarray(tau * len(values) * _ROUNDING).astype(int)
        return np.sort(values)[places]
    order = np.argsort(values)
    cumulative = weights[order].cumsum()
    return values[order[cumulative.searchsorted(tau * cumulative[-1] * _ROUNDING)]]
