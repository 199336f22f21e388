"""One curve's cubic B-splines: its knots, its four nonzero functions at any x, its roughness and its shape."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from qrbench.arrays.boundary import Array
from qrbench.arrays.smooths import FEWEST_VALUES, Smooth
from qrbench.errors import InputError

_SIZE_FACTOR, _MOST_SIZE = (
    8,
    60,
)  # a basis has this times the fifth root of the rows: enough for the penalty to rule
_SPARSER_STIFFER = 1.5  # the power of the knots' spacing that weights the curvature, which suits a skewed x


@dataclass(frozen=True)
class Spline:
    """The knots are on [0, 1], which x reaches by `origin` and `width`. `size` counts its free coefficients."""

    smooth: Smooth
    label: str
    origin: float
    width: float
    knots: Array
    size: int
    could_grow: bool

    @classmethod
    def of(cls, smooth: Smooth, label: str, x: Array, rows: float) -> "Spline":
        values = np.unique(x % smooth.period if smooth.period else x)
        if len(values) < FEWEST_VALUES:
            raise InputError(
                f"{label} has only {len(values)} distinct value{'s' * (len(values) != 1)}, and a spline needs "
                f"{FEWEST_VALUES}. Make it a linear term or a factor."
            )
        usual = max(min(_SIZE_FACTOR * rows**0.2, _MOST_SIZE), 1.5 * (smooth.df or 0) + 2)
        size = min(smooth.k or int(usual), len(values))
        if smooth.df and smooth.df > size - 1:
            cause = "basis functions" if size == smooth.k else "distinct values"
            raise InputError(f"{label} has {size} {cause}, so its df can be at most {size - 1}.")
        origin, width = (0.0, smooth.period) if smooth.period else (values[0], values[-1] - values[0])
        if smooth.period:
            knots = np.arange(-3, size + 4) / size
        else:
            knots = np.pad(np.quantile((values - origin) / width, np.linspace(0, 1, size - 2)), 3, "edge")
        return cls(smooth, label, origin, width, knots, size, size < len(values))

    @property
    def functions(self) -> int:
        """Three more than its `size` if it is cyclic, as the last three repeat the first."""
        return len(self.knots) - 4

    def at(self, x: Array) -> tuple[Array, Array]:
        """The first of each row's four functions, and their values. Beyond the knots the curve is its tangent."""
        scaled = (x - self.origin) / self.width
        inside = scaled % 1 if self.smooth.period else scaled.clip(0, 1)
        matrix = BSpline.design_matrix(inside, self.knots, 3, extrapolate=True)
        values = matrix.data.reshape(-1, 4)
        if not self.smooth.period:
            values[:, :2] += np.outer(np.minimum(scaled, 0) * 3 / self.knots[4], [-1, 1])
            values[:, 2:] += np.outer(np.maximum(scaled - 1, 0) * 3 / (1 - self.knots[-5]), [-1, 1])
        return matrix.indices[::4], values

    def wrapping(self) -> Array:
        """From the free coefficients to those of all its functions."""
        return np.eye(self.size)[np.arange(self.functions) % self.size]

    def roughness(self) -> Array:
        """D such that ‖D·coefficients‖² is a weighted integral of the squared second derivative."""
        if self.smooth.period:
            return np.diff(self.wrapping(), 2, axis=0)[:-1]
        mass = (self.knots[4:-2] - self.knots[2:-4]) / 2
        spacing = mass * np.pad(np.ones(len(mass) - 2), 1, constant_values=2)
        return self._derivatives()[1] * np.sqrt(mass * spacing**_SPARSER_STIFFER)[:, None]

    def shape_rows(self) -> Array:
        """C such that C·coefficients ≥ 0 gives the shape everywhere, as a B-spline is never negative."""
        shape = self.smooth.shape
        if not shape:
            return np.empty((0, self.functions))
        slope = ("increasing" in shape) - ("decreasing" in shape)
        bend = ("convex" in shape) - ("concave" in shape)
        first, second = self._derivatives()
        first = (
            first[[0 if slope == bend else -1]] if bend else first
        )  # a bend leaves one end to hold the slope at
        return np.vstack([sign * rows for sign, rows in ((slope, first), (bend, second)) if sign])

    def _derivatives(self) -> tuple[Array, Array]:
        """From the coefficients to those of the first and second derivatives, in their own B-splines."""
        first = 3 * np.diff(np.eye(self.size), axis=0) / (self.knots[4:-1] - self.knots[1:-4])[:, None]
        return first, 2 * np.diff(first, axis=0) / (self.knots[4:-2] - self.knots[2:-4])[:, None]
