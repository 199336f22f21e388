"""The rows that standard errors are worked out from, in well-conditioned coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping
from qrbench.arrays.spread import robust_centre_and_scale
from qrbench.errors import InputError
from qrbench.solvers.auto import tall
from qrbench.solvers.auto.passes import centred_gram
from qrbench.solvers.auto.subsample import subsample
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.program import Preconditioner, Program, prepare
from qrbench.solvers.numerics.tiles import RowSource, blocks
from qrbench.solvers.problem import Problem

_ZERO_EIGENVALUE = 1e-10  # as a share of the largest
_MOST_REPEATS = 10**8
_IN_PLACE_ROWS = 50_000  # from which a copy of X costs more than a subsample
_WELL_CONDITIONED = 1e3  # the condition number up to which a Gram matrix of raw columns keeps nine digits
_REPRESENTATIVE_ROWS = 5000
_PROBED_ROWS = 200  # in which a column is tried for having few values


@dataclass(frozen=True, kw_only=True)
class Observations:
    """A row has a sampling weight, and stands for `counts` equal rows. The problem's weights are their product.

    `grouping` has the clusters and periods to allow for. `basis` has a row for each independent column of the design,
    and those are orthogonal. The coefficients are `to_terms` @ (those of the basis). `dropped` has the places of the
    terms that are collinear.
    """

    problem: Problem
    weights: Array
    counts: Array
    grouping: Grouping
    basis: Array
    to_terms: Array
    dropped: list[int]
    has_effects: ClassVar[bool] = False

    @classmethod
    def of(
        cls, problem: Problem, frequencies: bool, grouping: Grouping, whole_basis: bool = False
    ) -> "Observations":
        """Unless the `whole_basis` is wanted, very many rows are left where they are."""
        if grouping:
            grouping = grouping.take(problem.row_weights() > 0)
        problem = problem.without_zero_weights()
        unweighted = replace(problem, weights=None, tau=0.5)
        may_stay_in_place = not grouping and not whole_basis and len(problem.y) >= _IN_PLACE_ROWS
        if may_stay_in_place and tall.is_tall(unweighted):
            _, program, preconditioner = subsample(unweighted)
            if not preconditioner.dropped:
                sample = cls._of(problem, frequencies, grouping, program, preconditioner)
                in_place = _InPlace(**vars(sample), preconditioner=preconditioner)
                if in_place.is_sound:
                    return in_place
        return cls._of(problem, frequencies, grouping, *prepare(unweighted))

    @classmethod
    def _of(
        cls,
        problem: Problem,
        frequencies: bool,
        grouping: Grouping,
        program: Program,
        preconditioner: Preconditioner,
    ) -> "Observations":
        first_slope = int(problem.intercept)
        to_terms = preconditioner.transform[:, first_slope:].T / preconditioner.scale[:-1, None]
        if problem.intercept:
            to_intercept = preconditioner.transform[:, 0] - preconditioner.centre[:-1] @ to_terms
            to_terms = np.vstack([to_intercept, to_terms])
        ones = np.broadcast_to(1.0, len(problem.y))
        return cls(
            problem=problem,
            weights=ones if frequencies else problem.row_weights(),
            counts=problem.row_weights() if frequencies else ones,
            grouping=grouping,
            basis=program.columns,
            to_terms=to_terms,
            dropped=[j + first_slope for j in preconditioner.dropped],
        )

    @cached_property
    def n(self) -> int:
        """The number of observations."""
        return int(self.counts.sum())

    @cached_property
    def effective_size(self) -> float:
        """Kish's effective sample size: how many observations of equal weight would tell as much."""
        return float((self.counts @ self.weights) ** 2 / (self.counts @ self.weights**2))

    @property
    def m(self) -> int:
        """The number of coefficients that are estimated."""
        return len(self.basis)

    @property
    def clusters(self) -> Array | None:
        return self.grouping.clusters

    @property
    def df(self) -> int:
        """The degrees of freedom of a t statistic, if the rows are independent."""
        return max(self.n - self.m, 1)

    @cached_property
    def rounding(self) -> float:
        """The size under which a residual is zero."""
        stride = 1 + len(self.counts) // _IN_PLACE_ROWS
        centre, scale = robust_centre_and_scale(self.problem.y[::stride])
        return 1e-9 * scale + 1e-13 * abs(centre)

    def coefficients(self, fit: LinearFit) -> Array:
        return np.append(fit.intercept, fit.coef) if self.problem.intercept else fit.coef

    @cached_property
    def predictors(self) -> Array:
        """The columns of the terms, but for the intercept."""
        return self.problem.X

    def representative_rows(self) -> Array:
        """The places of a few thousand observations, or of them all. A row occurs as often as it is counted."""
        if self.n <= _REPRESENTATIVE_ROWS:
            return self.repeated(np.arange(len(self.counts)))
        drawn = np.sort(np.random.default_rng(0).choice(self.n, _REPRESENTATIVE_ROWS, replace=False))
        if self.n == len(self.counts):
            return drawn
        return np.searchsorted(np.cumsum(self.counts), drawn, side="right")

    def residual(self, fit: LinearFit) -> Array:
        residual = self.problem.y - fit.intercept
        residual -= self.problem.X @ fit.coef
        residual[(residual <= self.rounding) & (residual >= -self.rounding)] = 0.0
        return residual

    def scores(self, fit: LinearFit) -> Array:
        """Each row's derivative of the loss."""
        return self.problem.row_weights() * (fit.tau - (self.residual(fit) <= 0))

    def spread(self, residual: Array) -> float:
        """The median absolute deviation."""
        return median_absolute_deviation(self.repeated(residual))

    def within(self, factors: Array) -> "Observations":
        """The sample for a `gram` of these factors. Fixed effects would be projected out with them."""
        return self

    def clustered_by_small_levels(self, taus: Sequence[float]) -> "Observations | None":
        """The sample with each small level of its fixed effects as a cluster, if there are enough such levels."""
        return None

    def bias_warnings(self, fits: Sequence[LinearFit], se: Array, terms: list[str]) -> list[str]:
        """Warnings of slopes that fixed effects bias."""
        return []

    def lost_in(self, refit: LinearFit, rows: Array) -> Array:
        """Which terms a fit to some of the rows says nothing of."""
        if len(refit.dropped) <= len(self.dropped):
            return np.zeros(len(self.to_terms), bool)
        return self.inverse(self.gram(rows))[1]

    def repeated(self, values: Array) -> Array:
        """A value for each of the rows that are counted."""
        if self.n > _MOST_REPEATS:
            raise InputError(
                f"The frequencies add up to over {_MOST_REPEATS:,}. Use the sandwich, without clusters."
            )
        if self.n == len(values):
            return values
        return np.repeat(values, self.counts.astype(np.int64), axis=0)

    def gram(self, factors: Array) -> Array:
        """Σ countᵢ·factorᵢ·aᵢaᵢ′ over the rows aᵢ of the basis."""
        total = np.zeros((len(self.basis), len(self.basis)))
        roots = np.sqrt(self.counts * factors)
        for rows in blocks(len(roots)):
            scaled = self.basis[:, rows] * roots[rows]
            total += scaled @ scaled.T
        return total

    @cached_property
    def meat(self) -> Array:
        """The middle of a sandwich for independent rows, but for its factor τ(1 − τ)."""
        return self.gram(self.weights**2)

    def inverse(self, gram: Array) -> tuple[Array, Array]:
        """A pseudo-inverse, and which terms the rows behind `gram` say nothing of."""
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        kept = eigenvalues > _ZERO_EIGENVALUE * eigenvalues.max(initial=0.0)
        in_null_space = np.linalg.norm(self.to_terms @ eigenvectors[:, ~kept], axis=1)
        unknown = in_null_space > 1e-6 * np.linalg.norm(self.to_terms, axis=1)
        return (eigenvectors[:, kept] / eigenvalues[kept]) @ eigenvectors[:, kept].T, unknown

    def leverages(self) -> Array:
        """The leverage of each row of the basis."""
        return np.einsum("ji,ji->i", self.basis, self.basis) / self.basis.shape[1]

    def row_leverages(self) -> Array:
        """The leverage of one observation of each row, without sampling weights."""
        inverse, _ = self.inverse(self.gram(np.ones(len(self.counts))))
        return np.einsum("ji,ji->i", inverse @ self.basis, self.basis)

    @cached_property
    def on_one_row(self) -> Array:
        """The terms that rest on one row alone, such as a level's that has one. Their error cannot be known."""
        alone = (self.leverages() > 1 - 1e-8) & (self.counts == 1)
        if not alone.any():
            return np.zeros(len(self.to_terms), bool)
        return self.inverse(self.gram(~alone))[1]

    @cached_property
    def rows_behind_terms(self) -> Array:
        """For each indicator, and the intercept beside indicators, about how many rows it rests on.

        Other terms get infinity.
        """
        X = self.problem.X
        first_slope = int(self.problem.intercept)
        rows = np.full(X.shape[1] + first_slope, np.inf)
        head = np.sort(X[:_PROBED_ROWS], axis=0)
        steps = (np.diff(head, axis=0) != 0).sum(axis=0)
        with_few_values = np.flatnonzero(steps <= max(2, 0.05 * len(head)))
        indicators = []
        for j in with_few_values:
            rows[j + first_slope] = self.counts @ (X[:, j] != 0)  # which covers a slope within one level
            if j + first_slope not in self.dropped and _is_indicator(X[:, j]):
                indicators.append(j)
        if indicators:
            design = np.column_stack([np.ones((len(X), first_slope)), X[:, indicators]])
            gram = (design.T * (self.weights * self.counts)) @ design
            influence = np.linalg.pinv(gram, hermitian=True) @ design.T * self.weights
            places = [*range(first_slope), *(j + first_slope for j in indicators)]
            rows[places] = np.minimum(rows[places], self.effective_rows(influence))
        rows[self.dropped] = np.inf
        rows[self.on_one_row] = np.inf
        return rows

    def effective_rows(self, influence: Array) -> Array:
        """How many rows of equal influence would be as concentrated as these, along the last axis."""
        squares = influence**2
        return (squares @ self.counts) ** 2 / np.maximum(squares**2 @ self.counts, 1e-300)


@dataclass(frozen=True, kw_only=True)
class _InPlace(Observations):
    """Very many independent rows, which are read where they are. The `basis` is that of a subsample."""

    preconditioner: Preconditioner

    @cached_property
    def is_sound(self) -> bool:
        """Whether no term could rest on one row, and the subsample's coordinates suit all rows."""
        return bool(
            self.leverages().max() < 0.99
            and np.linalg.cond(self.preconditioner.transform) < _WELL_CONDITIONED
            and np.linalg.cond(self.meat) < _WELL_CONDITIONED
        )

    def gram(self, factors: Array) -> Array:
        weights = factors if self.problem.weights is None else self.counts * factors
        rows = RowSource.of(replace(self.problem, weights=weights))
        lower_half = centred_gram(*rows, self.preconditioner.centre)
        gram = lower_half + np.tril(lower_half, -1).T
        scales = np.append(1.0, self.preconditioner.scale[:-1])
        if not self.problem.intercept:
            gram = gram[1:, 1:]
            scales = scales[1:]
        transform = self.preconditioner.transform / scales
        return transform @ gram @ transform.T

    def row_leverages(self) -> Array:
        inverse, _ = self.inverse(self.gram(np.ones(len(self.counts))))
        of_terms = self.to_terms @ inverse @ self.to_terms.T
        leverages = np.empty(len(self.counts))
        for rows in blocks(len(leverages)):
            design = self.problem.X[rows]
            if self.problem.intercept:
                design = np.column_stack([np.ones(len(design)), design])
            leverages[rows] = np.einsum("ij,ij->i", design @ of_terms, design)
        return leverages

    @cached_property
    def on_one_row(self) -> Array:
        return np.zeros(len(self.to_terms), bool)


def median_absolute_deviation(values: Array) -> float:
    return float(np.median(np.abs(values - np.median(values))))


def _is_indicator(column: Array) -> bool:
    """Whether it takes at most two values besides 0, as the column of a factor's contrast does."""
    return bool(((column == column.min()) | (column == column.max()) | (column == 0)).all())
