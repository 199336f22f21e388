"""A sample with fixed effects, which are projected out of the other terms. Only those get standard errors.

By Frisch, Waugh and Lovell, the other terms' block of a sandwich is the sandwich of what the effects leave of their
columns, in a regression that is weighted by the densities.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping
from qrbench.arrays.matrices import as_sparse, side_by_side
from qrbench.errors import listing, option
from qrbench.model.inference.covariances import bandwidth
from qrbench.model.inference.sample import Observations, median_absolute_deviation
from qrbench.solvers import auto
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.numerics.normal import Normal, normal_equations
from qrbench.solvers.numerics.sparse_columns import diagonal_block
from qrbench.solvers.problem import Problem

# Of the mean density. A level with no row near the fit is then centred on its plain mean.
_DENSITY_FLOOR = 1e-6
_ENOUGH_BETWEEN = 10  # rows of a level between the sandwich's two fits, for a density of its own
_ENOUGH_IN_LARGE_LEVELS = 0.95  # the share of rows from which the small levels hardly matter
_FEWEST_SMALL_LEVELS = 30  # Fewer would make too few clusters.
_TAU_STEP = 0.15  # towards the median, over which the slopes' change is measured
_LARGE_BIAS = 0.75  # standard errors, at which a 95% interval covers 88%


@dataclass(frozen=True, kw_only=True)
class Absorbed(Observations):
    """The terms are the columns `shown`. `effects` has the others and the intercept. `positive` marks the rows kept."""

    shown: Array
    effects: Normal
    positive: Array
    has_effects: ClassVar[bool] = True

    @classmethod
    def beside(cls, shown: Array, problem: Problem, frequencies: bool, grouping: Grouping) -> "Absorbed":
        """Project the fixed effects out of the `shown` columns.

        `problem` has a sparse X, in which any column that cannot be estimated is zero.
        """
        positive = problem.row_weights() > 0
        problem = problem.without_zero_weights()
        hidden = np.setdiff1d(np.arange(problem.X.shape[1]), shown)
        intercept_column = as_sparse(np.ones((len(problem.y), int(problem.intercept))))
        effects = normal_equations(side_by_side([problem.X[:, hidden], intercept_column]))
        ones = np.ones(len(problem.y))
        effects.hold_dependent(ones)

        columns = problem.X[:, shown].toarray().T
        if problem.intercept:
            columns -= np.median(columns, axis=1, keepdims=True)
        projected = replace(problem, X=_residuals_from(effects, columns, ones).T, intercept=False)
        sample = Observations.of(projected, frequencies, grouping.take(positive), whole_basis=True)
        return cls(**vars(replace(sample, problem=problem)), shown=shown, effects=effects, positive=positive)

    @property
    def m(self) -> int:
        return len(self.basis) + int(np.count_nonzero(~self.effects.held))

    def coefficients(self, fit: LinearFit) -> Array:
        return fit.coef[self.shown]

    @cached_property
    def predictors(self) -> Array:
        return self.problem.X[:, self.shown].toarray()

    def scores(self, fit: LinearFit) -> Array:
        """The duals. A row on the fit has the score of neither side, and here every level has such a row."""
        assert fit.dual is not None
        return fit.dual if len(fit.dual) == len(self.counts) else fit.dual[self.positive]

    def spread(self, residual: Array) -> float:
        """The median absolute deviation of the residuals that are not zero."""
        residuals = self.repeated(residual)
        if residuals.any():
            residuals = residuals[residuals != 0]
        return median_absolute_deviation(residuals)

    def within(self, factors: Array) -> "Absorbed":
        weights = self.counts * (factors + _DENSITY_FLOOR * (factors.mean() or 1.0))
        self.effects.factor(weights)
        return replace(self, basis=_residuals_from(self.effects, self.basis, weights))

    def row_leverages(self) -> Array:
        """The effects' leverage is taken as the same in every row."""
        return super().row_leverages() + (self.m - len(self.basis)) / self.n

    def lost_in(self, refit: LinearFit, rows: Array) -> Array:
        return np.isin(self.shown, refit.dropped)

    @cached_property
    def rows_behind_terms(self) -> Array:
        """For each indicator, about how many rows it rests on: those in levels where it varies."""
        X = self.predictors
        has_two_values = ((X.min(axis=0) == X) | (X.max(axis=0) == X)).all(axis=0)
        rows = np.full(len(self.shown), np.inf)
        for j in np.flatnonzero(has_two_values):
            rows[j] = self.effective_rows(self.to_terms[j] @ self.basis * self.weights)
        rows[self.dropped] = np.inf
        rows[self.on_one_row] = np.inf
        return rows

    @cached_property
    def levels(self) -> Array:
        """Each row's level of the largest factor."""
        design = self.effects.design
        block = design[:, np.flatnonzero(diagonal_block(design))]
        levels = np.zeros(len(self.counts), np.int64)
        levels[np.diff(block.indptr) > 0] = block.indices + 1
        return levels

    def clustered_by_small_levels(self, taus: Sequence[float]) -> "Absorbed | None":
        """A level is small if it has too few rows for a density of its own.

        Fitting a small level's effect ties its rows' scores together. Any other row is a cluster by itself.
        """
        enough = _ENOUGH_BETWEEN / (2 * min(bandwidth(tau, self.n) for tau in taus))
        in_small_level = np.bincount(self.levels, self.counts)[self.levels] < enough
        share_in_large = np.average(~in_small_level, weights=self.counts)
        if self.n >= enough * self.m and share_in_large >= _ENOUGH_IN_LARGE_LEVELS:
            return None
        if len(np.unique(self.levels[in_small_level])) < _FEWEST_SMALL_LEVELS:
            return None
        alone = ~in_small_level & (self.counts == 1)
        labels = np.where(alone, -1 - np.arange(len(alone)), self.levels)
        return replace(self, grouping=Grouping(np.unique(labels, return_inverse=True)[1]))

    def bias_warnings(self, fits: Sequence[LinearFit], se: Array, terms: list[str]) -> list[str]:
        """Warn of the incidental-parameter bias.

        With T rows in a level, the slopes are about those of a τ that is (½ − τ)/T nearer the median.
        """
        messages = []
        for fit, errors in zip(fits, se, strict=True):
            shift = (0.5 - fit.tau) * self.m / self.n
            if abs(shift) * np.sqrt(self.n) < 0.1 or np.isnan(errors).all():
                continue
            step = np.copysign(_TAU_STEP, shift)
            if min(fit.tau, 1 - fit.tau) * self.n < self.m:
                # Every τ this far out has the same fit, so the bias is of the order of the change from the median.
                step = 0.5 - fit.tau
                shift = step
            nearer_median = auto.solve(replace(self.problem, tau=fit.tau + step))
            change = self.coefficients(nearer_median) - self.coefficients(fit)
            is_significant = np.abs(change) > 2 * errors
            is_large = np.abs(change * shift / step) > _LARGE_BIAS * errors
            biased = [terms[j] for j in np.flatnonzero(is_significant & is_large)]
            if biased:
                messages.append(
                    f"At τ = {fit.tau:g}, the intervals of {listing(biased, 5)} cannot be "
                    f"trusted. With about {self.n / self.m:.0f} rows for each effect, a slope that changes with τ "
                    "is biased towards its value at the median, and no kind of standard error cures that. "
                    f"Use {option('method', 'moments')} with its jackknife, which is made for short panels."
                )
        return messages


def _residuals_from(effects: Normal, columns: Array, weights: Array) -> Array:
    """What a weighted regression on the effects leaves of each row of `columns`."""
    return np.ascontiguousarray(columns - (effects.design @ effects.fitted(columns, weights)).T)
