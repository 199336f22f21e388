"""What is asked of a smooth term. A formula writes it, and the additive solver reads it."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from qrbench.errors import suggest

SHAPES = ("increasing", "decreasing", "convex", "concave")
FEWEST_VALUES = 4
_MOST_FUNCTIONS = 1000


@dataclass(frozen=True)
class Smooth:
    """A spline in X's `column`. With `levels`, it has a curve for each, and the next column numbers each row's."""

    shape: tuple[str, ...] = ()
    period: float | None = None
    df: float | None = None
    k: int | None = None
    label: str = ""
    column: int = 0
    levels: tuple[Any, ...] = ()

    @classmethod
    def of(cls, shape: Any = None, period: Any = None, df: Any = None, k: Any = None) -> "Smooth":
        """A smooth with these arguments, once they are checked. A ValueError names what is wrong."""
        shapes = _checked_shapes(shape)
        if period is not None and not (isinstance(period, Real) and 0 < float(period) < math.inf):
            raise ValueError(f"the period must be a positive number, not {period!r}")
        if period and shapes:
            raise ValueError(f"a cyclic curve cannot be {shapes[0]}")
        if df is not None and not (isinstance(df, Real) and 1 <= float(df) <= _MOST_FUNCTIONS / 2):
            raise ValueError(
                f"df must be a number from 1, which is a straight line, to {_MOST_FUNCTIONS // 2}, not {df!r}"
            )
        if k is not None and not (isinstance(k, Integral) and FEWEST_VALUES <= int(k) <= _MOST_FUNCTIONS):
            raise ValueError(
                f"k must be a whole number from {FEWEST_VALUES} to {_MOST_FUNCTIONS:,}, not {k!r}"
            )
        return cls(
            shape=shapes,
            period=None if period is None else float(period),
            df=None if df is None else float(df),
            k=None if k is None else int(k),
        )

    @property
    def columns(self) -> range:
        width = 2 if self.levels else 1
        return range(self.column, self.column + width)


def _checked_shapes(shape: Any) -> tuple[str, ...]:
    if shape is None:
        return ()
    shapes = tuple(shape) if isinstance(shape, (list, tuple)) else (shape,)
    for name in shapes:
        if name not in SHAPES:
            raise ValueError(f'the shape "{name}" is unknown. {suggest(name, SHAPES).rstrip(".")}')
    for one, opposite in (("increasing", "decreasing"), ("convex", "concave")):
        if one in shapes and opposite in shapes:
            raise ValueError(f"a curve cannot be both {one} and {opposite}")
    return shapes
