"""The rows that errors are worked out from, in well-conditioned coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.spread import robust_centre_and_scale
from qrbench.errors import InputError
from qrbench.solvers.auto import tall
from qrbench.solvers.auto.passes import centred_gram
from qrbench.solvers.auto.subsample import subsample
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.program import Preconditioner, Program, prepare
from qrbench.solvers.numerics.tiles import RowSource, blocks
from qrbench.solvers.problem import Problem

_FLAT = 1e-10  # an eigenvalue that is this much under the largest is zero
_MOST_REPEATS = 10**8
_IN_PLACE_ROWS = 50_000  # from which a copy of X costs more than a subsample
_WELL = 1e3  # the condition number up to which a Gram matrix of raw columns keeps nine digits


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
    def of(
        cls, problem: Problem, frequencies: bool, clusters: Array | None, whole_basis: bool = False
    ) -> "Observations":
        """Unless the `whole_basis` is wanted, very many rows are left where they are."""
        if clusters is not None:
            clusters = np.unique(clusters[problem.row_weights() > 0], return_inverse=True)[1]
        problem = problem.without_zero_weights()
        plain = replace(problem, weights=None, tau=0.5)
        if clusters is None and not whole_basis and len(problem.y) >= _IN_PLACE_ROWS and tall.is_tall(plain):
            _, program, preconditioner = subsample(plain)
            if not preconditioner.dropped:
                sample = cls._of(problem, frequencies, None, program, preconditioner)
                if (found := _InPlace(**vars(sample), preconditioner=preconditioner)).is_sound:
                    return found
        return cls._of(problem, frequencies, clusters, *prepare(plain))

    @classmethod
    def _of(
        cls,
        problem: Problem,
        frequencies: bool,
        clusters: Array | None,
        program: Program,
        preconditioner: Preconditioner,
    ) -> "Observations":
        first = int(problem.intercept)
        ones = np.broadcast_to(1.0, len(problem.y))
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
        centre, scale = robust_centre_and_scale(self.problem.y[:: 1 + len(self.counts) // _IN_PLACE_ROWS])
        return 1e-9 * scale + 1e-13 * abs(centre)

    def coefficients(self, fit: LinearFit) -> Array:
        return np.append(fit.intercept, fit.coef) if self.problem.intercept else fit.coef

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
        total = np.zeros((len(self.basis),) * 2)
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


@dataclass(frozen=True)
class _InPlace(Observations):
    """Very many independent rows, which are read where they are. The `basis` is that of a subsample."""

    preconditioner: Preconditioner

    @cached_property
    def is_sound(self) -> bool:
        """Whether no row could be `lone`, and the subsample's coordinates suit all rows."""
        leverage = np.einsum("ji,ji->i", self.basis, self.basis) / self.basis.shape[1]
        transform = self.preconditioner.transform
        return bool(
            leverage.max() < 0.99 and np.linalg.cond(transform) < _WELL and np.linalg.cond(self.meat) < _WELL
        )

    def gram(self, factors: Array) -> Array:
        weights = factors if self.problem.weights is None else self.counts * factors
        centre, scale, transform = self.preconditioner[:3]
        scaled = transform / np.append(1.0, scale[:-1])[-transform.shape[1] :]
        gram = centred_gram(*RowSource.of(replace(self.problem, weights=weights)), centre)
        first = 1 - self.problem.intercept
        return scaled @ (gram + np.tril(gram, -1).T)[first:, first:] @ scaled.T

    @cached_property
    def lone(self) -> Array:
        return np.zeros(len(self.to_terms), bool)
