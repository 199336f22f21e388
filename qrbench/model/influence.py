"""Each row's share in the errors of quantiles via moments: in the location, in the scale and in each q(τ).

Stata's mmqreg (Rios-Avila, Siles and Canavire-Bacarreza) lets a row move q through the two equations as if every
row had the mean scale. The exact influence uses each row's own scale. Both are worked out here.
"""

from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.model.inference.covariances import bandwidth
from qrbench.model.panel import Panel, PanelFit
from qrbench.solvers.moments import LocationScale

_LEAST_SCALE = (
    0.2  # of the mean scale. A fitted scale under this is mostly noise, and would blow its inverse up.
)


@dataclass(frozen=True)
class Influence:
    """`values` has a row for each row of the panel.

    Its columns are the location's `width` coefficients, of which the intercept is the first, and as many of the
    scale. Then come q at each τ as in Stata, and q at each τ exactly.
    """

    values: Array
    width: int
    tau_count: int

    @classmethod
    def of(cls, panel: Panel, fit: PanelFit, taus: list[float], n: int) -> "Influence":
        """`n` is the number of observations. The jackknife combines the influences as it does the estimates."""
        width = 1 + len(panel.slopes)
        values = _in_one_fit(fit.whole, taus, n, has_intercept=not panel.sets)
        if fit.halves:
            corrected = 2 * values
            for rows, half in fit.halves:
                half_n = max(n * len(rows) // len(panel.y), 1)
                corrected[rows] -= _in_one_fit(half, taus, half_n, has_intercept=not panel.sets) / 2
            is_corrected = np.concatenate(
                [np.zeros(width + 1, bool), fit.is_corrected, np.ones(2 * len(taus), bool)]
            )
            values = np.where(is_corrected, corrected, values)
        return cls(values, width, len(taus))

    def to_equations(self, picks: Array) -> list[Array]:
        """The matrices that take its columns to the location and to the scale of the terms that `picks` chooses."""
        of_noise = np.zeros((len(picks), 2 * self.tau_count))
        return [np.hstack([picks, 0 * picks, of_noise]), np.hstack([0 * picks, picks, of_noise])]

    def to_taus(self, picks: Array, scale: Array, noise: Array, exact: bool) -> list[Array]:
        """For each τ, the derivative of location + q·scale in its columns."""
        to_location, to_scale = self.to_equations(picks)
        first = 2 * self.width + (self.tau_count if exact else 0)
        derivatives = []
        for place, q in enumerate(noise):
            derivative = to_location + q * to_scale
            derivative[:, first + place] = scale
            derivatives.append(derivative)
        return derivatives


def _in_one_fit(fit: LocationScale, taus: list[float], n: int, has_intercept: bool) -> Array:
    weights = fit.weights
    width = 1 + len(fit.kept)
    residuals = fit.residuals
    # This is the residual of |r|, with an allowance for the location's having been estimated.
    share_above = weights @ (residuals > 0) / max(weights @ (residuals != 0), 1e-300)
    scale_residuals = 2 * residuals * ((residuals > 0) - share_above) - fit.scales

    influence = np.zeros((len(weights), 2 * width + 2 * len(taus)), order="F")
    to_slopes = fit.inverse_gram @ fit.within
    slopes = 1 + np.flatnonzero(fit.kept)
    for start, scores in ((0, weights * residuals), (width, weights * scale_residuals)):
        for j, to_slope in zip(slopes, to_slopes, strict=True):
            np.multiply(to_slope, scores, out=influence[:, start + j])
        if has_intercept:
            means = np.array([effects[0][0] for effects in fit.column_effects])
            influence[:, start] = scores / weights.sum() - influence[:, start + 1 : start + width] @ means
    if fit.has_scale.any():
        _fill_noise(influence[:, 2 * width :], fit, scale_residuals, taus, n)
    return influence


def _fill_noise(
    columns: Array, fit: LocationScale, scale_residuals: Array, taus: list[float], n: int
) -> None:
    """A row moves q by its own side of it, and by moving the location and the scale of other rows."""
    rows = fit.has_scale
    shares = fit.weights * rows / (fit.weights @ rows)
    standardised = np.divide(fit.residuals, fit.scales, out=np.zeros(len(rows)), where=rows)
    mean_scale = shares @ fit.scales
    inverse_scales = fit.projected(rows / np.maximum(fit.scales, _LEAST_SCALE * mean_scale))

    widths = np.array([bandwidth(tau, n) for tau in taus])
    levels = np.array(taus) + np.outer([-1, 0, 1], widths)
    lows, noises, highs = fit.noise_quantiles(levels.ravel()).reshape(3, -1)
    sparsities = (highs - lows) / (2 * widths)
    for place, (tau, noise, sparsity) in enumerate(zip(taus, noises, sparsities, strict=True)):
        by_its_side = shares * sparsity * (tau - (standardised <= noise))
        by_the_equations = shares * (fit.residuals + noise * scale_residuals)
        columns[:, place] = by_its_side - by_the_equations / mean_scale
        columns[:, len(taus) + place] = by_its_side - by_the_equations * inverse_scales
