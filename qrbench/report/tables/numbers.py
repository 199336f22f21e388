"""How a metric's numbers are written in a table."""

import math
import statistics
from dataclasses import dataclass

from qrbench.experiment.config.catalogue import Metric, describe

# Sizes outside this range are written with an exponent.
_SMALLEST_PLAIN = 1e-3
_LARGEST_PLAIN = 1e7
_MILLISECONDS_UNDER = 0.5  # seconds: typical times under this are written in ms
_WIDEST_RATIO = 30  # means share their decimals only if none is this many times smaller than the typical one
_DECIMAL_BOUNDS = (0.4, 10, 100, 1000)  # a typical mean gets one decimal for each of these that it is under


@dataclass(frozen=True)
class Style:
    """Values are multiplied by `unit`. With no fixed `decimals`, each gets three significant digits."""

    heading: str
    decimals: int | None = None
    unit: float = 1.0

    @classmethod
    def suiting(cls, name: str, means: list[float], metric: Metric | None = None) -> "Style":
        metric = metric or describe(name) or Metric(name)
        sizes = [abs(mean) for mean in means if math.isfinite(mean) and mean != 0]
        if not sizes:
            sizes = [1.0]
        typical = statistics.median(sizes)
        if name == "seconds":
            if typical < _MILLISECONDS_UNDER:
                return cls("Time (ms)", unit=1e3)
            return cls(metric.heading)
        alike = min(sizes) > max(_SMALLEST_PLAIN, typical / _WIDEST_RATIO) and max(sizes) < _LARGEST_PLAIN
        if metric.decimals is None and alike:
            decimals = sum(typical < bound for bound in _DECIMAL_BOUNDS)
            return cls(metric.heading, decimals)
        return cls(metric.heading, metric.decimals)

    def write(self, mean: float, spread: float | None = None) -> str:
        """The mean, and its spread in brackets if that is known."""
        size = abs(mean * self.unit)
        if self.decimals is not None:
            form = f"z.{self.decimals}f"
        elif size == 0:
            form = "z.0f"
        elif _SMALLEST_PLAIN <= size < _LARGEST_PLAIN:
            decimals = max(0, 2 - math.floor(math.log10(size)))
            form = f"z.{decimals}f"
        else:
            form = ".1e"
        text = format(mean * self.unit, form)
        if spread is None or math.isnan(spread):
            return text
        return f"{text} ({spread * self.unit:{form}})"
