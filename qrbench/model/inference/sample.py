"""The rows that errors are worked out from, in well-conditioned coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.spread import robust_centre_and_scale
from qrbench.errors import InputError
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.program import prepare
from qrbench.solvers.numerics.tiles import blocks
from qrbench.solvers.problem import Problem

_FLAT = 1e-10  # an eigenvalue that is this much under the largest is zero
_MOST_REPEATS = 10**8


@dataclass(frozen=True)
class Observations:
    """A row has a sampling weight, and stands for `counts` equal rows. The problem's weights are their product.

    `clusters` numbers each row's cluster from 0. The coefficients are `to_terms` @ (those of the `basis`).
    """

    problem: Problem
    weights: Array
    counts: Array
    clusters: Array | None
    basis: Array  # a row for each independent column, orthogonal over the rows
    to_terms: Array
    dropped: list[int]  # terms

    @classmethod
    def of(cls, problem: Problem, frequencies: bool, clusters: Array | None) -> "Observations":
        if clusters is not None:
            clusters = np.unique(clusters[problem.row_weights() > 0], return_inverse=True)[1]
        problem = problem.without_zero_weights()
        program, preconditioner = prepare(replace(problem, weights=None))
        first, ones = int(problem.intercept), np.ones(len(problem.y))
        slopes = preconditioner.transform[:, first:].T / preconditioner.scale[:-1, None]
        to_terms = np.vstack(
            [
                preconditioner.transform[:, :first].T - (preconditioner.centre[:-1] @ slopes)[None][:first],
                slopes,
            ]
        )
        weights, counts = (ones, problem.row_weights()) if frequencies else (problem.row_weights(), ones)
        return cls(
            problem,
            weights,
            counts,
            clusters,
            program.columns,
            to_terms,
            [j + first for j in preconditioner.dropped],
        )

    @cached_property
    def n(self) -> int:
        return int(self.counts.sum())

    @property
    def m(self) -> int:
        return len(self.basis)

    @cached_property
    def rounding(self) -> float:
        """The size under which a residual is zero."""
        return 1e-9 * robust_centre_and_scale(self.problem.y)[1] + 1e-13 * abs(
            float(np.median(self.problem.y))
        )

    def coefficients(self, fit: LinearFit) -> Array:
        return np.append(fit.intercept, fit.coef) if self.problem.intercept else fit.coef

    def residual(self, fit: LinearFit) -> Array:
        residual = self.problem.y - fit.intercept - self.problem.X @ fit.coef
        return np.where(np.abs(residual) <= self.rounding, 0.0, residual)

    def scores(self, fit: LinearFit) -> Array:
        """Each row's derivative of the loss."""
        return self.problem.row_weights() * (fit.tau - (self.residual(fit) <= 0))

    def spread(self, residual: Array) -> float:
        """The median absolute deviation."""
        every = self.repeated(residual)
        return float(np.median(np.abs(every - np.median(every))))

    def within(self, factors: Array) -> "Observations":
        """The sample for a `gram` of these factors. Fixed effects would be projected out with them."""
        return self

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
        return values if self.n == len(values) else np.repeat(values, self.counts.astype(np.int64), axis=0)

    def gram(self, factors: Array) -> Array:
        """Σ countᵢ·factorᵢ·aᵢaᵢ′ over the rows aᵢ of the basis."""
        total, roots = np.zeros((len(self.basis),) * 2), np.sqrt(self.counts * factors)
        for rows in blocks(len(roots)):
            scaled = self.basis[:, rows] * roots[rows]
            total += scaled @ scaled.T
        return total

    def inverse(self, gram: Array) -> tuple[Array, Array]:
        """A pseudo-inverse, and which terms the rows behind `gram` say nothing of."""
        sizes, directions = np.linalg.eigh(gram)
        kept = sizes > _FLAT * sizes.max(initial=0.0)
        leaning = np.linalg.norm(self.to_terms @ directions[:, ~kept], axis=1)
        unknown = leaning > 1e-6 * np.linalg.norm(self.to_terms, axis=1)
        return (directions[:, kept] / sizes[kept]) @ directions[:, kept].T, unknown

    @cached_property
    def lone(self) -> Array:
        """The terms that rest on one row alone, such as a level's that has one. Their error cannot be known."""
        leverage = np.einsum("ji,ji->i", self.basis, self.basis) / len(self.counts)
        alone = (leverage > 1 - 1e-8) & (self.counts == 1)
        return self.inverse(self.gram(~alone))[1] if alone.any() else np.zeros(len(self.to_terms), bool)
