"""The spread of a response, measured so that neither an outlier nor a majority of equal values spoils it."""

import numpy as np

from qrbench.arrays.boundary import Array

_NORMAL_MAD = 0.6745  # the median absolute deviation of a standard normal
_FAR = 100  # scales: no ordinary value lies so far from the median


def robust_centre_and_scale(values: Array) -> tuple[float, float]:
    """The median, and the median distance from it of the values that differ, scaled as a normal's deviation.

    A constant has scale 1.
    """
    centre = float(np.median(values))
    distances = np.abs(values - centre)
    distances = distances[distances > 0]
    if not len(distances):
        return centre, 1.0
    return centre, float(np.median(distances)) / _NORMAL_MAD


def without_outliers(values: Array) -> Array:
    """The same values, but with any that lies absurdly far out moved in. Ordinary data is unchanged."""
    centre, scale = robust_centre_and_scale(values)
    return np.clip(values, centre - _FAR * scale, centre + _FAR * scale)


def mean_deviation(values: Array) -> float:
    """The mean distance from the mean, `without_outliers`."""
    values = without_outliers(values)
    return float(np.abs(values - values.mean()).mean())
