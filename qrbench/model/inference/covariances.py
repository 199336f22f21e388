"""The covariance of the coefficients, within and across τ, from an estimate of the density at the quantile.

Each is a sandwich H⁻¹JH⁻¹ with H = Σ fᵢxᵢxᵢ′. The kinds of standard error differ in how they find the densities fᵢ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import count_of
from qrbench.arrays.score_sums import ScoreSums, two_way_variance
from qrbench.errors import InputError
from qrbench.model.inference.sample import Observations
from qrbench.solvers.fits import LinearFit

# The share of a block's Hessian that is left out, so that a term that rests on one block keeps some.
_MOST_BLOCK_SHARE = 0.9

# It gives each row's density at a fit, times the row's weight.
Densities = Callable[[Observations, LinearFit], Array]


class Covariance(Protocol):
    def block(self, first: int, second: int) -> Array:
        """The covariance between the terms at two of the τ, which are given by their places."""


@dataclass(frozen=True)
class Sandwiches:
    """The joint covariance of sandwich estimates.

    For independent rows, two quantiles' scores have the covariance min(τ, τ′) − ττ′ (Koenker and Bassett, 1978).
    """

    taus: list[float]
    breads: list[Array]
    meat: Array

    def block(self, first: int, second: int) -> Array:
        low, high = sorted((self.taus[first], self.taus[second]))
        return low * (1 - high) * self.breads[first] @ self.meat @ self.breads[second].T


@dataclass(frozen=True)
class Spreads:
    """The joint covariance of clustered or bootstrap estimates.

    For each τ, a row of deviations for each cluster or resample, whose products add up to the covariance.
    """

    deviations: list[Array]

    def block(self, first: int, second: int) -> Array:
        return self.deviations[first].T @ self.deviations[second]

    def condensed(self) -> "Spreads":
        """The same covariance from no more rows than there are coefficients."""
        if len(self.deviations[0]) <= len(self.deviations) * self.deviations[0].shape[1]:
            return self
        joint = self.deviations[0] if len(self.deviations) == 1 else np.hstack(self.deviations)
        gram = joint.T @ joint
        lengths = np.sqrt(gram.diagonal())
        units = np.maximum(np.outer(lengths, lengths), 1e-300)
        variances, directions = np.linalg.eigh(gram / units)
        root = (directions * np.sqrt(variances.clip(0))).T * lengths
        return Spreads(np.hsplit(root, len(self.deviations)))


@dataclass(frozen=True)
class TwoWayCovariance:
    """The covariance for each of two ways in which rows belong together, less that for the rows that share both."""

    added: Spreads
    removed: Spreads

    def block(self, first: int, second: int) -> Array:
        added = self.added.block(first, second)
        removed = self.removed.block(first, second)
        return two_way_variance(added, removed) if first == second else added - removed


@dataclass(frozen=True)
class PerTauCovariance:
    """A covariance for each τ, where that between two τ is not known."""

    matrices: list[Array]

    def block(self, first: int, second: int) -> Array:
        if first != second:
            raise InputError("This model has no covariance across τ. Take one τ, by tau= or model.at(tau).")
        return self.matrices[first]


@dataclass(frozen=True)
class ExpandedCovariance:
    """The covariance of all the terms of a constrained fit, from that of the free ones."""

    free: Covariance
    to_terms: Array

    def block(self, first: int, second: int) -> Array:
        return self.to_terms @ self.free.block(first, second) @ self.to_terms.T


class CovarianceEstimate(NamedTuple):
    """A covariance, with what was learned on the way to it."""

    covariance: Covariance
    # For each τ, the terms that have no standard error.
    unknown: Array
    # For each τ, the share of rows whose estimated density is zero. It is empty where that is no sign of trouble.
    without_density: tuple[float, ...] = ()
    # The bootstrap's coefficients, by τ, resample and term.
    resamples: Array | None = None
    # Whether the levels of fixed effects stood in for clusters.
    by_levels: bool = False
    # How the scores of rows that belong together were summed, which gives the degrees of freedom.
    sums: ScoreSums | None = None
    # Each τ at which the adaptive kernel stood in for the usual densities, with the cause.
    why_adaptive: tuple[tuple[float, str], ...] = ()


def standard_errors_of(covariance: Covariance, tau_count: int) -> Array:
    """A row for each τ. Rounding can leave a variance of zero slightly negative."""
    variances = [covariance.block(place, place).diagonal() for place in range(tau_count)]
    return np.sqrt(np.maximum(variances, 0))


def hall_sheather(tau: float, n: int) -> float:
    """Hall and Sheather's (1988) bandwidth in τ for estimating the density."""
    z = ndtri(tau)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return float(n ** (-1 / 3) * ndtri(0.975) ** (2 / 3) * (1.5 * density**2 / (2 * z * z + 1)) ** (1 / 3))


def bandwidth(tau: float, n: int) -> float:
    """Hall and Sheather's bandwidth h, halved until τ ± h lies inside (0, 1)."""
    width = hall_sheather(tau, n)
    while width >= min(tau, 1 - tau):
        width /= 2
    return width


def normal_span(tau: float, n: int) -> float:
    """The distance between the standard normal's quantiles at τ − h and τ + h."""
    width = bandwidth(tau, n)
    return float(ndtri(tau + width) - ndtri(tau - width))


def for_independent_rows(
    sample: Observations, fits: Sequence[LinearFit], densities: Densities
) -> CovarianceEstimate:
    """The sandwich of R's summary.rq."""
    breads = []
    bases = []
    unknown = []
    without_density = []
    for fit in fits:
        density = densities(sample, fit)
        projected = sample.within(density)
        inverse, unidentified = projected.inverse(projected.gram(density))
        breads.append(sample.to_terms @ inverse)
        bases.append(projected.basis)
        unknown.append(unidentified)
        without_density.append(float(sample.counts[density == 0].sum() / sample.n))
    if sample.has_effects:  # each τ has a basis of its own, so the meat is that of them all
        selectors = np.eye(len(fits))
        breads = [np.kron(selector, bread) for selector, bread in zip(selectors, breads, strict=True)]
        sample = replace(sample, basis=np.vstack(bases))
    covariance = Sandwiches([fit.tau for fit in fits], breads, sample.meat)
    return CovarianceEstimate(covariance, np.array(unknown), tuple(without_density))


def uniform_kernel(sample: Observations, fit: LinearFit) -> Array:
    """The densities of Parente and Santos Silva (2016), as in Stata's qreg2."""
    residual = sample.residual(fit)
    half_width = normal_span(fit.tau, sample.n) * sample.spread(residual)
    return sample.weights * (np.abs(residual) < half_width) / (2 * half_width or 1.0)


def for_dependent_rows(
    sample: Observations, fits: Sequence[LinearFit], densities: Densities
) -> CovarianceEstimate:
    """Powell's sandwich, whose scores are summed by cluster or by period."""
    sandwiches = [_Sandwich.at(sample, fit, densities(sample, fit)) for fit in fits]
    sums = ScoreSums.for_scores(sample.grouping, (sandwich.influence() for sandwich in sandwiches))
    added = []
    removed = []
    blocks = sums.blocks()
    for sandwich in sandwiches:
        influence = sandwich.influence() if blocks is None else sandwich.influence_without_own(blocks)
        added.append(sums.added(influence))
        if sums.is_two_way:
            removed.append(sums.removed(influence))
    covariance = TwoWayCovariance(Spreads(added), Spreads(removed).condensed()) if removed else Spreads(added)
    return CovarianceEstimate(covariance, np.array([sandwich.unknown for sandwich in sandwiches]), sums=sums)


class _Sandwich(NamedTuple):
    """Powell's sandwich at one τ. The `sample` has any fixed effects projected out."""

    sample: Observations
    density: Array
    scores: Array
    hessian: Array
    inverse: Array
    unknown: Array

    @classmethod
    def at(cls, sample: Observations, fit: LinearFit, density: Array) -> "_Sandwich":
        projected = sample.within(density)
        hessian = projected.gram(density)
        return cls(projected, density, sample.scores(fit), hessian, *projected.inverse(hessian))

    def influence(self) -> Array:
        """Each row's share in the error of each coefficient."""
        influence = self.sample.to_terms @ self.inverse @ self.sample.basis
        influence *= self.scores
        return influence.T

    def influence_without_own(self, blocks: Array) -> Array:
        """The same with a Hessian that lacks the row's own block, as in a jackknife.

        A stretch of time that has much of the leverage draws the fit to itself, and so hides its own scores.
        """
        sample = self.sample
        count = count_of(blocks)
        influence = np.empty((len(sample.to_terms), len(blocks)))
        for block in range(count):
            rows = np.flatnonzero(blocks == block)
            basis = sample.basis[:, rows]
            of_block = (basis * (sample.counts * self.density)[rows]) @ basis.T
            inverse, _ = sample.inverse(self.hessian - _MOST_BLOCK_SHARE * of_block)
            influence[:, rows] = sample.to_terms @ inverse @ basis * self.scores[rows]
        return influence.T * (1 - _MOST_BLOCK_SHARE / count)
