"""Increasing transformations that do not depend on a variable's units."""

from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.spread import robust_centre_and_scale

# Box and Cox's transformation.
POWERS = (1.0, 0.5, 0.0)
_FARTHEST = 1e15  # in scales. Single precision still holds its square.
# how far the origin lies below the lowest value, as a share of that value's distance to the median
_MARGIN = 0.15
_LEAST_ORIGIN = 0.5  # The origin lies at least this many scales below the median.
_SKEWNESS_COST = 0.5  # the skewness that a logarithm must remove to be chosen. A root must remove half of it.

# Outliers.
_ROWS_PER_TAIL_ROW = 200  # One value in this many, at each end, lies outside the central 99%.
_MOST_STRAYS = 3  # at each end
_ROWS_PER_STRAY = 10  # At most one value in this many, at each end, is a stray.
_STRAY_GAP = 0.1  # A stray is moved to this share of the other values' range beyond them.

# The noise of `blurred` is at most this times the leverage, in mean absolute residuals.
_BLUR_PER_LEVERAGE = 15


@dataclass(frozen=True)
class Power:
    """Box and Cox's (1964) transformation of the standardised values, with its origin just under the lowest.

    Below that value, which lies `depth` scales under the median, it goes on as a straight line.
    """

    centre: float
    scale: float
    power: float
    depth: float

    @classmethod
    def of(cls, values: Array, power: float) -> "Power":
        centre, scale = robust_centre_and_scale(values)
        lowest = float(winsorised(values).min())
        return cls(centre, scale, power, depth=(centre - lowest) / scale)

    @property
    def _origin(self) -> float:
        return self.depth + max(_MARGIN * self.depth, _LEAST_ORIGIN - self.depth)

    def __call__(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            standard = np.clip((values - self.centre) / self.scale, -_FARTHEST, _FARTHEST)
        if self.power == 1:
            return standard
        logs = np.log1p(np.maximum(standard, -self.depth) / self._origin)
        box_cox = np.expm1(self.power * logs) / self.power if self.power else logs
        below_lowest = np.minimum(standard + self.depth, 0)
        return self._origin * box_cox + below_lowest

    def inverse(self, values: Array) -> Array:
        if self.power == 1:
            return self.centre + self.scale * values
        lowest = self(np.array(self.centre - self.depth * self.scale))
        box_cox = np.maximum(values, lowest) / self._origin
        logs = np.log1p(self.power * box_cox) / self.power if self.power else box_cox
        logs = np.minimum(logs, np.log(_FARTHEST))
        below_lowest = np.minimum(values - lowest, 0)
        standard = self._origin * np.expm1(logs) + below_lowest
        return self.centre + self.scale * standard


def winsorised(values: Array) -> Array:
    """Move in the values that lie beyond the central 99% by more than its range."""
    tail_count = max(1, len(values) // _ROWS_PER_TAIL_ROW)
    tail_count = min(tail_count, (len(values) - 1) // 2)
    ends = [tail_count, -1 - tail_count]
    low, high = np.partition(values, ends)[ends]
    width = high - low if high > low else robust_centre_and_scale(values)[1]
    return np.clip(values, low - width, high + width)


def least_skewed(values: Array) -> Power:
    """The transformation that leaves the values most symmetric, where that is a clear gain."""

    def penalised_skewness(transform: Power) -> float:
        centred = winsorised(transform(values))
        centred -= centred.mean()
        variance = max(np.mean(centred**2), 1e-30)
        skewness = abs(np.mean(centred**3)) / variance**1.5
        return skewness + _SKEWNESS_COST * (1 - transform.power)

    return min((Power.of(values, power) for power in POWERS), key=penalised_skewness)


def without_strays(values: Array) -> Array:
    """Move in up to three values at each end that lie further from the rest than the rest's whole range."""
    count = min(_MOST_STRAYS, len(values) // _ROWS_PER_STRAY)
    if not count:
        return values
    ordered = np.sort(values)
    high = _upper_limit(ordered, count)
    low = -_upper_limit(-ordered[::-1], count)
    return np.clip(values, low, high)


def _upper_limit(ordered: Array, count: int) -> float:
    """Where any strays among the last `count` of the rising values are moved to. Without one, it is the last value."""
    candidates = ordered[-count:]
    previous = ordered[-1 - count : -1]
    ranges = previous - ordered[count]
    strays = np.flatnonzero((candidates - previous > ranges) & (ranges > 0))
    if not len(strays):
        return ordered[-1]
    first = strays[0]
    return previous[first] + _STRAY_GAP * ranges[first]


def blurred(left_out: Array, fitted: Array, y: Array, random: np.random.Generator) -> Array:
    """Leave-one-out predictions with noise of about their standard error, so that they can be a predictor.

    Among rows with like predictors they fall as the row's own response rises, and trees would read it from them.
    """
    residual = y - left_out
    leverage = (fitted - left_out) @ residual / (residual @ residual + 1e-300)
    leverage = np.clip(leverage, 1 / len(y), 1)
    standard_error = min(leverage**0.5, _BLUR_PER_LEVERAGE * leverage) * np.abs(residual).mean()
    return left_out + standard_error * random.normal(size=len(y))
