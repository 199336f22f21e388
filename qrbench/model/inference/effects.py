"""A sample with fixed effects, which are projected out of the other terms. Only those get errors.

By Frisch, Waugh and Lovell, the other terms' block of a sandwich is the sandwich of what the effects leave of their
columns, in a regression that is weighted by the densities.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import as_sparse, side_by_side
from qrbench.errors import listing
from qrbench.model.inference.covariances import bandwidth
from qrbench.model.inference.sample import Observations
from qrbench.solvers import auto
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.numerics.normal import Normal, normal_equations
from qrbench.solvers.numerics.sparse_columns import diagonal_block
from qrbench.solvers.problem import Problem

_FLOOR = 1e-6  # of the mean density: a level with no row near the fit is then centred on its plain mean
_ENOUGH_BETWEEN = 10  # rows of a level between the sandwich's two fits, for a density of its own
_MOSTLY = 0.95  # of the rows
_INWARD = 0.15  # the step in τ over which the slopes' change is measured
_LARGE_BIAS = 0.75  # standard errors, at which a 95% interval covers 88%


@dataclass(frozen=True)
class Absorbed(Observations):
    """The terms are the columns `shown`. `effects` has the others and the intercept. `positive` marks the rows kept."""

    shown: Array
    effects: Normal
    positive: Array

    @classmethod
    def beside(cls, shown: Array, problem: Problem, frequencies: bool, clusters: Array | None) -> "Absorbed":
        """Project the fixed effects out of the `shown` columns.

        `problem` has a sparse X, in which any column that cannot be estimated is zero.
        """
        positive = problem.row_weights() > 0
        hidden = np.setdiff1d(np.arange(problem.X.shape[1]), shown)
        problem = problem.without_zero_weights()
        ones = np.ones(len(problem.y))
        effects = normal_equations(
            side_by_side([problem.X[:, hidden], as_sparse(ones[:, None][:, : problem.intercept])])
        )
        effects.hold_dependent(ones)
        columns = problem.X[:, shown].toarray().T
        columns -= np.median(columns, axis=1, keepdims=True) * problem.intercept
        plain = Observations.of(
            replace(problem, X=_left_of(columns, effects, ones).T, intercept=False),
            frequencies,
            None if clusters is None else clusters[positive],
            whole_basis=True,
        )
        return cls(**vars(replace(plain, problem=problem)), shown=shown, effects=effects, positive=positive)

    @property
    def m(self) -> int:
        return len(self.basis) + int(np.count_nonzero(~self.effects.held))

    def coefficients(self, fit: LinearFit) -> Array:
        return fit.coef[self.shown]

    def scores(self, fit: LinearFit) -> Array:
        """The duals. A row on the fit has neither side's, and here every level has such a row."""
        assert fit.dual is not None
        return fit.dual if len(fit.dual) == len(self.counts) else fit.dual[self.positive]

    def spread(self, residual: Array) -> float:
        """The median absolute deviation of the residuals that are not zero."""
        every = self.repeated(residual)
        every = every[every != 0] if every.any() else every
        return float(np.median(np.abs(every - np.median(every))))

    def within(self, factors: Array) -> "Absorbed":
        weights = self.counts * (factors + _FLOOR * (factors.mean() or 1.0))
        self.effects.factor(weights)
        return replace(self, basis=_left_of(self.basis, self.effects, weights))

    def lost_in(self, refit: LinearFit, rows: Array) -> Array:
        return np.isin(self.shown, refit.dropped)

    def level_rows(self) -> Array:
        """Count the rows behind each indicator.

        For each indicator, about how many rows it rests on: those in levels where it varies.
        """
        X = self.problem.X[:, self.shown].toarray()
        rows = np.full(len(self.shown), np.inf)
        for j in np.flatnonzero(((X.min(axis=0) == X) | (X.max(axis=0) == X)).all(axis=0)):
            influence = (self.to_terms[j] @ self.basis * self.weights) ** 2
            rows[j] = (influence @ self.counts) ** 2 / max(influence**2 @ self.counts, 1e-300)
        rows[self.dropped], rows[self.lone] = np.inf, np.inf
        return rows

    @cached_property
    def levels(self) -> Array:
        """Each row's level of the largest factor."""
        design = self.effects.design
        block = design[:, np.flatnonzero(diagonal_block(design))]
        levels = np.zeros(len(self.counts), np.int64)
        levels[np.diff(block.indptr) > 0] = block.indices + 1
        return levels

    def small_level_rows(self, taus: Sequence[float]) -> Array | None:
        """The rows in levels that are too small for a density of their own. None if that hardly matters."""
        enough = _ENOUGH_BETWEEN / (2 * min(bandwidth(tau, self.n) for tau in taus))
        small = np.bincount(self.levels, self.counts)[self.levels] < enough
        return (
            small if self.n < enough * self.m or np.average(~small, weights=self.counts) < _MOSTLY else None
        )

    def with_levels_as_clusters(self, small: Array) -> "Absorbed":
        """Fitting a small level's effect ties its rows' scores together. Any other row is a cluster by itself."""
        alone = ~small & (self.counts == 1)
        labels = np.where(alone, -1 - np.arange(len(small)), self.levels)
        return replace(self, clusters=np.unique(labels, return_inverse=True)[1])

    def biases(self, fits: Sequence[LinearFit], se: Array, terms: list[str]) -> Iterator[str]:
        """Warn of the incidental-parameter bias.

        With T rows in a level, the slopes are about those of a τ that is (½ − τ)/T nearer the median.
        """
        for fit, errors in zip(fits, se, strict=True):
            shift = (0.5 - fit.tau) * self.m / self.n
            if abs(shift) * np.sqrt(self.n) < 0.1 or np.isnan(errors).all():
                continue
            step = np.copysign(_INWARD, shift)
            change = self.coefficients(
                auto.solve(replace(self.problem, tau=fit.tau + step))
            ) - self.coefficients(fit)
            clear = np.abs(change) > 2 * errors
            if len(biased := np.flatnonzero(clear & (np.abs(change * shift / step) > _LARGE_BIAS * errors))):
                yield (
                    f"At τ = {fit.tau:g}, the intervals of {listing([terms[j] for j in biased], 5)} cannot be "
                    f"trusted. With about {self.n / self.m:.0f} rows for each effect, a slope that changes with τ "
                    "is biased towards its value at the median, and no kind of standard error cures that."
                )


def _left_of(columns: Array, effects: Normal, weights: Array) -> Array:
    return np.ascontiguousarray(columns - (effects.design @ effects.fitted(columns, weights)).T)
