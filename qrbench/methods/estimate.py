"""A fit at one τ, with how it was reached and how well it does."""

import math
from dataclasses import dataclass, field
from typing import Any

from qrbench.arrays.boundary import Array
from qrbench.solvers.fits import Fit


@dataclass(frozen=True)
class Estimate:
    """The fit at one τ.

    `chosen` has the options that tuning chose, and `grid_ends` names each of those that is at an end of its grid, as
    in "l1 low". `seconds` is the time of the call that made the fit.

    An estimator fills in `plane`, the coefficients in the data's units, if the fit has any. A model fills in `loss`,
    the mean check loss on the fitted rows, and Koenker and Machado's `pseudo_r1`.
    """

    fit: Fit
    chosen: dict[str, Any] = field(default_factory=dict)
    grid_ends: tuple[str, ...] = ()
    seconds: float = 0.0
    plane: Array | None = None
    loss: float = math.nan
    pseudo_r1: float = math.nan
