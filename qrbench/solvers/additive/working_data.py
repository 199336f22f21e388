"""One curve's partial residuals as data with about normal noise, to which its spline can be adapted."""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.additive.adaptation import WorkingData
from qrbench.solvers.additive.first_fit import FINEST
from qrbench.solvers.additive.sample import without_copies

_MEDIAN_ROWS = 7  # in the running median, which follows a jump or an edge but no outlier
_NOISE_ROWS = 41  # the fewest from which the noise near a row is measured
_NOISE_PERCENTILE = 80  # of those rows' distances, which is not zero even if most responses are
_NORMAL_AT_PERCENTILE = 1.2816  # that percentile of a standard normal variable's absolute value
_CLIP = 2.5  # spreads from the running median
_NOISE_CLIP = 3.5  # spreads, for a row's distance from the line between its neighbours
_NOISE_RANGE = 10  # A spread is at least the median of the distances that are not zero, over this.


def with_known_noise(x: Array, response: Array, weights: Array, variances: Array) -> WorkingData:
    rows, weights = _distinct_rows(x, response, weights)
    return WorkingData(x[rows], response[rows], weights / variances[rows])


def with_noise_from_neighbours(x: Array, response: Array, weights: Array) -> WorkingData:
    """Clip the outliers and measure the noise by comparing each row with those next to it, and with no fit.

    So a place that a fit has missed is taken neither for outliers nor for noise.
    """
    from scipy.ndimage import percentile_filter, uniform_filter1d  # slow to import

    rows, weights = _distinct_rows(x, response, weights)
    x = x[rows]
    response = response[rows]
    window = min(max(_NOISE_ROWS, int(np.sqrt(len(x)))), len(x))
    distances = _distances_from_neighbours(x, response)
    spread = percentile_filter(distances, _NOISE_PERCENTILE, window) / _NORMAL_AT_PERCENTILE
    noisy = distances[distances > FINEST]
    least_spread = max(np.median(noisy) / _NOISE_RANGE, FINEST) if len(noisy) else FINEST
    spread = np.maximum(spread, least_spread)

    centre = _running_median(response)
    response = response.clip(centre - _CLIP * spread, centre + _CLIP * spread)
    distances = np.minimum(_distances_from_neighbours(x, response), _NOISE_CLIP * spread)
    variances = np.maximum(uniform_filter1d(distances**2, window), least_spread**2)
    return WorkingData(x, response, weights / variances)


def _distinct_rows(x: Array, response: Array, weights: Array) -> tuple[Array, Array]:
    """The rows in the order of x, and their weights, which add up to the effective number of rows."""
    rows, weights = without_copies(x, response, weights)
    # Rows with one x must not stay in the order of their responses.
    shuffled = np.lexsort((np.random.default_rng(0).random(len(rows)), x[rows]))
    return rows[shuffled], weights[shuffled] * (weights.sum() / (weights @ weights))


def _distances_from_neighbours(x: Array, response: Array) -> Array:
    """Each row's distance from the line between its two neighbours, scaled to have the noise's variance."""
    gaps = x[2:] - x[:-2]
    share = np.divide(x[1:-1] - x[:-2], gaps, out=np.full(len(gaps), 0.5), where=gaps > 0)
    between = (1 - share) * response[:-2] + share * response[2:]
    distances = np.abs(response[1:-1] - between) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    return np.pad(distances, 1, "edge")


def _running_median(response: Array) -> Array:
    """Its window narrows towards each end, and the end itself follows Tukey's rule."""
    from scipy.ndimage import median_filter

    medians = median_filter(response, _MEDIAN_ROWS)
    for direction in (1, -1):
        from_end = response[::direction]
        medians_from_end = medians[::direction]
        for place in range(1, _MEDIAN_ROWS // 2):
            medians_from_end[place] = np.sort(from_end[: 2 * place + 1])[place]
        continued = 3 * medians_from_end[1] - 2 * medians_from_end[2]
        medians_from_end[0] = sorted([from_end[0], medians_from_end[1], continued])[1]
    return medians
