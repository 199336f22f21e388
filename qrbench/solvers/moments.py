"""Quantiles via moments (Machado and Santos Silva, 2019, Journal of Econometrics 213).

The model is y = α + x′β + (δ + x′γ)u, with an α and a δ for each level of the fixed effects. Least squares of y gives
β and the residuals r. Least squares of |r| gives γ and the scales σ. With q(τ) the τ-quantile of r/σ, the slopes at τ
are β + q(τ)γ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import independent_columns
from qrbench.errors import InputError, named
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.numerics.absorbing import FixedEffects
from qrbench.solvers.problem import Problem, quantile

_ROUNDING = 1e-9  # of the mean absolute residual, under which a residual or a scale is zero


class Equation(NamedTuple):
    """One of the two regressions: its slopes, and the effects of each set's levels."""

    slopes: Array
    effects: list[Array]


@dataclass(frozen=True, kw_only=True)
class LocationScale:
    """The two regressions, with what their standard errors need.

    `within` has a row for each `kept` column of X, less its fit on the effects. `inverse_gram` is of those rows.
    """

    location: Equation
    scale: Equation
    residuals: Array
    scales: Array
    weights: Array
    kept: Array
    within: Array
    inverse_gram: Array
    column_effects: list[list[Array]]
    absorber: FixedEffects

    @classmethod
    def fit(cls, X: Array, y: Array, weights: Array, sets: Sequence[Array]) -> "LocationScale":
        """`sets` has each row's level in each set of effects. Without one, there is an intercept."""
        absorber = FixedEffects(list(sets) or [np.zeros(len(y), int)], weights)

        def absorbed(column: Array) -> tuple[Array, list[Array], float]:
            """What the effects leave of the column, those effects, and its sum of squares about its mean."""
            mean = weights @ column / weights.sum()
            centred = column - mean
            effects = absorber.fit(centred)
            residual = absorber.residual(centred, effects)
            return residual, [effects[0] + mean, *effects[1:]], float((weights * centred) @ centred)

        within = np.empty((X.shape[1], len(y)))
        column_effects = []
        sizes = np.empty(X.shape[1])
        for j, column in enumerate(X.T):
            within[j], effects, sizes[j] = absorbed(column)
            column_effects.append(effects)
        gram = (within * weights) @ within.T
        kept = independent_columns(gram, sizes)
        if not kept.all():
            within = within[kept]
        inverse_gram = _inverse(gram[np.ix_(kept, kept)])

        def regression(response: Array) -> tuple[Equation, Array]:
            residual, effects, _ = absorbed(response)
            slopes = np.zeros(len(kept))
            for _ in range(2):  # The second pass refines the first, whose normal equations lose digits.
                step = inverse_gram @ (within @ (weights * residual))
                slopes[kept] += step
                residual -= step @ within
            return _shifted(Equation(np.zeros(len(kept)), effects), slopes, column_effects), residual

        location, residuals = regression(y)
        rounding = _ROUNDING * np.abs(residuals).mean() + 1e-14 * np.abs(y).mean()
        residuals[np.abs(residuals) <= rounding] = 0.0
        sizes_of_residuals = np.abs(residuals)
        scale, unexplained = regression(sizes_of_residuals)
        scales = sizes_of_residuals - unexplained
        scales[np.abs(scales) <= rounding] = 0.0
        return cls(
            location=location,
            scale=scale,
            residuals=residuals,
            scales=scales,
            weights=weights,
            kept=kept,
            within=within,
            inverse_gram=inverse_gram,
            column_effects=column_effects,
            absorber=absorber,
        )

    @property
    def has_scale(self) -> Array:
        """A row that is alone in its level has neither a residual nor a scale, and says nothing of the noise."""
        return self.scales != 0

    def noise_quantiles(self, taus: Sequence[float] | Array) -> Array:
        """q(τ), the quantiles of the standardised residuals."""
        rows = self.has_scale
        if not rows.any():
            return np.zeros(len(taus))
        weights = self.weights[rows] if np.ptp(self.weights) else None
        return quantile(self.residuals[rows] / self.scales[rows], np.asarray(taus), weights)

    def projected(self, column: Array) -> Array:
        """The least squares fit of another column on the same terms and effects."""
        residual = self.absorber.residual(column, self.absorber.fit(column))
        return column - residual + self.inverse_gram @ (self.within @ (self.weights * residual)) @ self.within

    def scale_with(self, slopes: Array) -> Equation:
        """The scale with other slopes, and the effects that then fit best."""
        return _shifted(self.scale, slopes, self.column_effects)


def solve(problem: Problem, taus: Sequence[float], *, jackknife: bool = False) -> list[LinearFit]:
    """The fit with an intercept and no fixed effects. A formula brings those, and the times for the jackknife."""
    if jackknife:
        raise InputError(
            f"The jackknife halves the periods, so it needs {named('time')}, which quantreg takes."
        )
    problem = problem.without_zero_weights()
    fit = LocationScale.fit(problem.X, problem.y, problem.row_weights(), sets=[])
    fits = []
    for tau, noise in zip(taus, fit.noise_quantiles(taus), strict=True):
        intercept = fit.location.effects[0][0] + noise * fit.scale.effects[0][0]
        slopes = fit.location.slopes + noise * fit.scale.slopes
        dropped = tuple(np.flatnonzero(~fit.kept).tolist())
        at_tau = Problem(problem.X, problem.y, tau, problem.weights)
        fits.append(LinearFit.of(at_tau, intercept, slopes, iterations=None, converged=True, dropped=dropped))
    return fits


def _shifted(equation: Equation, slopes: Array, column_effects: list[list[Array]]) -> Equation:
    """The equation with these slopes. Its effects give up what the change in each slope now explains."""
    effects = [values.copy() for values in equation.effects]
    for change, of_column in zip(slopes - equation.slopes, column_effects, strict=True):
        for values, column_values in zip(effects, of_column, strict=True):
            values -= change * column_values
    return Equation(slopes, effects)


def _inverse(gram: Array) -> Array:
    """On columns of unit length, so that their units do not matter."""
    lengths = np.sqrt(gram.diagonal())
    units = np.outer(lengths, lengths)
    return np.linalg.inv(gram / units) / units
