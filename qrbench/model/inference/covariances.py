"""The covariance of the coefficients, within and across τ, from an estimate of the density at the quantile.

Each is a sandwich H⁻¹JH⁻¹ with H = Σ fᵢxᵢxᵢ′. The kinds of standard error differ in how they find the densities fᵢ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from qrbench.arrays.boundary import Array
from qrbench.errors import InputError
from qrbench.model.inference.sample import Observations
from qrbench.solvers.fits import LinearFit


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
    sample: Observations, fits: Sequence[LinearFit], densities: Callable[[Observations, LinearFit], Array]
) -> CovarianceEstimate:
    """The sandwich of R's summary.rq. `densities` gives each row's density at a fit, times its weight."""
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


def for_clusters(sample: Observations, fits: Sequence[LinearFit]) -> CovarianceEstimate:
    """Parente and Santos Silva (2016), as in Stata's qreg2: a uniform kernel for H, and scores summed by cluster."""
    assert sample.clusters is not None
    deviations = []
    unknown = []
    for fit in fits:
        residual = sample.residual(fit)
        half_width = normal_span(fit.tau, sample.n) * sample.spread(residual)
        density = sample.weights * (np.abs(residual) < half_width) / (2 * half_width or 1.0)
        projected = sample.within(density)
        inverse, unidentified = projected.inverse(projected.gram(density))
        scores = sample.scores(fit)
        sums = np.array([np.bincount(sample.clusters, scores * column) for column in projected.basis])
        deviations.append((sample.to_terms @ inverse @ sums).T)
        unknown.append(unidentified)
    return CovarianceEstimate(Spreads(deviations), np.array(unknown))
