"""The last step of a fit: shifting each quantile, in scales, until it is right out of fold."""

from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.features import Training
from qrbench.solvers.problem import check_loss, quantile

_LEAST_MASS_SHARE = 0.05  # of the rows, from which those at the lowest or the highest response are a mass
_REACH = 0.1  # in mean absolute residuals: how near to a mass an outer quantile is drawn onto it
_LEAST_STOPPED_SHARE = 0.02  # of the rows, whose quantile must be at a mass for that to matter to its shift
_TRIAL_LEVELS = np.linspace(0, 1, 201)  # The shifts that are tried are these quantiles of the errors.


@dataclass(frozen=True)
class Masses:
    """The lowest and the highest response, if many rows have them, as with zeros. Otherwise each is an infinity.

    An interval that ends just short of a mass misses all of it. So an end within `reach` of one is put on it.
    """

    low: float
    high: float
    reach: float

    @classmethod
    def of(cls, y: Array, weights: Array, mean_residual: float) -> "Masses":
        low = y.min() if np.average(y == y.min(), weights=weights) >= _LEAST_MASS_SHARE else -np.inf
        high = y.max() if np.average(y == y.max(), weights=weights) >= _LEAST_MASS_SHARE else np.inf
        return cls(low, high, reach=_REACH * mean_residual)

    def stopped(self, values: Array, taus: Array | float) -> Array:
        values = np.clip(values, self.low, self.high)
        values = np.where((taus < 0.5) & (values < self.low + self.reach), self.low, values)
        return np.where((taus > 0.5) & (values > self.high - self.reach), self.high, values)


def calibrating_shifts(
    y: Array, values: Array, scale: Array, taus: Array, rows: Training, masses: Masses
) -> Array:
    """What to add to each quantile so that its coverage is τ. `y` and `values` are on the transformed scale."""
    errors = (y[:, None] - values) / scale[:, None]
    is_below = errors <= 0
    design_effects = rows.folds.design_effects(is_below - is_below.mean(axis=0))
    effective_rows = len(errors) / np.maximum(design_effects, 1.0)
    # This is the rank τ(n + 1), as in conformal prediction.
    levels = np.clip(taus + (taus - 0.5) / effective_rows, 0, 1)
    shifts = np.array([quantile(errors[:, k], level, rows.weights) for k, level in enumerate(levels)])

    for k, tau in enumerate(taus):
        shifted = masses.stopped(values[:, k] + shifts[k] * scale, tau)
        if np.isin(shifted, [masses.low, masses.high]).mean() >= _LEAST_STOPPED_SHARE:
            shifts[k] = _least_loss_shift(y, values[:, k], scale, tau, rows.weights, masses)
    return shifts


def _least_loss_shift(
    y: Array, values: Array, scale: Array, tau: float, weights: Array, masses: Masses
) -> float:
    """The shift with the least check loss, for a quantile that stops at a mass.

    A true quantile that lies at a mass has fewer than τ of the rows beyond it. To make that share τ would lift the
    quantile off the mass in some rows, and their intervals would miss it.
    """
    trials = np.quantile((y - values) / scale, _TRIAL_LEVELS)
    losses = [check_loss(y - masses.stopped(values + trial * scale, tau), tau, weights) for trial in trials]
    # Shifts that put every row at a mass tie. The middle one is the safest for new rows.
    best = np.flatnonzero(losses == np.min(losses))
    return float(trials[best[len(best) // 2]])
