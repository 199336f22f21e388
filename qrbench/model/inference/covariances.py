"""The covariance of the coefficients, within and across τ, from an estimate of the density at the quantile.

Each kind is H⁻¹JH⁻¹ with H = Σ fᵢxᵢxᵢ′, and they differ in how they find the densities fᵢ. `sandwich`, `iid` and
`kernel` are "nid", "iid" and "ker" of summary.rq in R's quantreg, which multiplies each row by its weight.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from qrbench.arrays.boundary import Array
from qrbench.model.inference.sample import Observations
from qrbench.solvers import auto
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.problem import Problem


class Covariance(Protocol):
    def block(self, first: int, second: int) -> Array:
        """Between the terms at two of the τ, by their places."""


@dataclass(frozen=True)
class Sandwiches:
    """The joint covariance of sandwich estimates.

    For independent rows, two quantiles' scores have the covariance min(τ, τ′) − ττ′ (Koenker and Bassett).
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


class Estimated(NamedTuple):
    """An estimated covariance.

    `unknown` marks, for each τ, the terms with no error. `crossed` is the share of rows with no density.
    """

    covariance: Covariance
    unknown: Array
    crossed: tuple[float, ...] = ()


def hall_sheather(tau: float, n: int) -> float:
    """The bandwidth in τ for estimating the density."""
    z = ndtri(tau)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return float(n ** (-1 / 3) * ndtri(0.975) ** (2 / 3) * (1.5 * density**2 / (2 * z * z + 1)) ** (1 / 3))


def bandwidth(tau: float, n: int) -> float:
    """Halved until τ ± h lies inside (0, 1)."""
    width = hall_sheather(tau, n)
    while width >= min(tau, 1 - tau):
        width /= 2
    return width


def normal_span(tau: float, n: int) -> float:
    width = bandwidth(tau, n)
    return float(ndtri(tau + width) - ndtri(tau - width))


def _by_neighbours(sample: Observations, fit: LinearFit) -> Array:
    """Hendricks and Koenker: 2h over the distance between the fits at τ + h and τ − h, and 0 where they cross."""
    width = bandwidth(fit.tau, sample.n)
    problem = sample.problem
    high, low = (
        replace(auto.solve(replace(problem, tau=fit.tau + step), start=fit), dual=None)
        for step in (width, -width)
    )
    distance = problem.X @ (high.coef - low.coef)
    distance += high.intercept - low.intercept
    distance[distance <= sample.rounding] = np.inf
    distance /= 2 * width
    return np.divide(sample.weights, distance, out=distance)


def _by_spacings(sample: Observations, fit: LinearFit) -> Array:
    """One density for all rows, from the slope of the residuals nearest zero against their ranks."""
    residual = sample.repeated(sample.weights * sample.residual(fit))
    zeros = np.count_nonzero(residual == 0)
    count = max(sample.m + 1, int(np.ceil(sample.n * hall_sheather(fit.tau, sample.n))))
    nearest = np.sort(residual[np.argsort(np.abs(residual), kind="stable")[zeros : zeros + count + 1]])
    ranks = np.arange(len(nearest))[:, None] / max(sample.n - sample.m, 1)
    sparsity = auto.solve(Problem(ranks, nearest, 0.5)).coef[0] if len(nearest) > 1 else 0.0
    return sample.weights**2 * (1 / sparsity if sparsity > sample.rounding else 0.0)


def _by_kernel(sample: Observations, fit: LinearFit) -> Array:
    """Powell: a normal kernel on each residual."""
    residual = sample.weights * sample.residual(fit)
    every = sample.repeated(residual)
    quartiles = np.quantile(every, [0.25, 0.75])
    width = normal_span(fit.tau, sample.n) * min(
        every.std(ddof=min(1, len(every) - 1)), np.ptp(quartiles) / 1.34
    )
    if not width:
        return np.zeros(len(residual))
    return sample.weights**2 * np.exp(-((residual / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)


DENSITIES: dict[str, Callable[[Observations, LinearFit], Array]] = {
    "sandwich": _by_neighbours,
    "iid": _by_spacings,
    "kernel": _by_kernel,
}


def for_independent_rows(sample: Observations, fits: Sequence[LinearFit], kind: str) -> Estimated:
    breads = []
    bases = []
    unknown = []
    crossed = []
    for fit in fits:
        density = DENSITIES[kind](sample, fit)
        own = sample.within(density)
        inverse, lost = own.inverse(own.gram(density))
        breads.append(sample.to_terms @ inverse)
        bases.append(own.basis)
        unknown.append(lost)
        crossed.append(float(sample.counts[density == 0].sum() / sample.n) * (kind == "sandwich"))
    if bases[0] is not sample.basis:  # each τ has its own, so the meat is that of them all
        breads = [np.kron(place, bread) for place, bread in zip(np.eye(len(fits)), breads, strict=True)]
        sample = replace(sample, basis=np.vstack(bases))
    covariance = Sandwiches([fit.tau for fit in fits], breads, sample.meat)
    return Estimated(covariance, np.array(unknown), tuple(crossed))


def for_clusters(sample: Observations, fits: Sequence[LinearFit]) -> Estimated:
    """Parente and Santos Silva (2016), as in Stata's qreg2: a uniform kernel for H, and scores summed by cluster."""
    assert sample.clusters is not None
    deviations = []
    unknown = []
    for fit in fits:
        residual = sample.residual(fit)
        reach = normal_span(fit.tau, sample.n) * sample.spread(residual)
        density = sample.weights * (np.abs(residual) < reach) / (2 * reach or 1.0)
        own = sample.within(density)
        scores = sample.scores(fit)
        inverse, lost = own.inverse(own.gram(density))
        sums = np.array([np.bincount(sample.clusters, scores * column) for column in own.basis])
        deviations.append((sample.to_terms @ inverse @ sums).T)
        unknown.append(lost)
    return Estimated(Spreads(deviations), np.array(unknown))
