"""Increasing transformations that do not depend on a variable's units."""

from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.spread import robust_centre_and_scale

POWERS = (1.0, 0.5, 0.0)

_FARTHEST = 1e15  # in scales, whose square single precision still holds
_MARGIN = (
    0.15  # of the way from the lowest value to the median: how far below that value the power's origin lies
)


@dataclass(frozen=True)
class Power:
    """Box and Cox's transformation of the standardised values, with its origin just under the lowest.

    Below that value, which lies `depth` scales under the median, it goes on as a straight line.
    """

    centre: float
    scale: float
    power: float
    depth: float

    @classmethod
    def of(cls, values: Array, power: float) -> "Power":
        centre, scale = robust_centre_and_scale(values)
        return cls(centre, scale, power, (centre - float(winsorised(values).min())) / scale)

    @property
    def _origin(self) -> float:
        return self.depth + max(_MARGIN * self.depth, 0.5 - self.depth)

    def __call__(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            standard = np.clip((values - self.centre) / self.scale, -_FARTHEST, _FARTHEST)
        if self.power == 1:
            return standard
        logs = np.log1p(np.maximum(standard, -self.depth) / self._origin)
        curved = self._origin * (np.expm1(self.power * logs) / self.power if self.power else logs)
        return curved + np.minimum(standard + self.depth, 0)

    def inverse(self, values: Array) -> Array:
        if self.power == 1:
            return self.centre + self.scale * values
        lowest = self(np.array(self.centre - self.depth * self.scale))
        curved = np.maximum(values, lowest) / self._origin
        logs = np.log1p(self.power * curved) / self.power if self.power else curved
        standard = self._origin * np.expm1(np.minimum(logs, np.log(_FARTHEST))) + np.minimum(
            values - lowest, 0
        )
        return self.centre + self.scale * standard


def winsorised(values: Array) -> Array:
    """Move in the values that lie beyond the central 99% by more than its range."""
    outer = min(max(1, len(values) // 200), (len(values) - 1) // 2)
    low, high = np.partition(values, [outer, -1 - outer])[[outer, -1 - outer]]
    width = high - low if high > low else robust_centre_and_scale(values)[1]
    return np.clip(values, low - width, high + width)


def least_skewed(values: Array) -> Power:
    """The transformation that leaves the values most symmetric, where that is a clear gain."""

    def skewness(transform: Power) -> float:
        centred = winsorised(transform(values))
        centred -= centred.mean()
        return abs(np.mean(centred**3)) / max(np.mean(centred**2), 1e-30) ** 1.5 + 0.5 * (1 - transform.power)

    return min((Power.of(values, power) for power in POWERS), key=skewness)


def without_strays(values: Array) -> Array:
    """Move in up to three values at each end that lie further from the rest than the rest's whole range."""
    if not (count := min(3, len(values) // 10)):
        return values
    ordered = np.sort(values)
    bounds = []
    for own in (ordered, -ordered[::-1]):
        edges = own[-1 - count : -1]
        ranges = edges - own[count]
        far = np.flatnonzero((own[-count:] - edges > ranges) & (ranges > 0))
        bounds.append(edges[far[0]] + 0.1 * ranges[far[0]] if len(far) else own[-1])
    return np.clip(values, -bounds[1], bounds[0])


def blurred(left_out: Array, fitted: Array, y: Array, random: np.random.Generator) -> Array:
    """Leave-one-out predictions with noise of about their standard error, so that they can be a predictor.

    Among rows with like predictors they fall as the row's own response rises, and trees would read it from them.
    """
    residual = y - left_out
    leverage = np.clip((fitted - left_out) @ residual / (residual @ residual + 1e-300), 1 / len(y), 1)
    return left_out + min(leverage**0.5, 15 * leverage) * np.abs(residual).mean() * random.normal(size=len(y))
