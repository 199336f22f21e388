"""Hendricks and Koenker's (1992) sandwich, which is "nid" in R's quantreg.

With clusters it is that of Parente and Santos Silva (2016), as in Stata's qreg2. Two-way clusters
combine three of those.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.errors import listing
from qrbench.model.inference.covariances import (
    CovarianceEstimate,
    Densities,
    bandwidth,
    for_dependent_rows,
    for_independent_rows,
    uniform_kernel,
)
from qrbench.model.inference.dependence import described
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.reliability import too_few_near_the_fit, use_the_bootstrap
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.standard_errors.linear import Evidence, LinearErrors
from qrbench.solvers import auto
from qrbench.solvers.fits import LinearFit

_BETWEEN_A_TERM = 3.5  # rows that are needed between the fits at τ − h and τ + h, for each term
_MANY_CROSSED = 0.1  # the share of rows in which those fits cross


class Sandwich(LinearErrors):
    summary = "Hendricks and Koenker's sandwich (R's nid), or Parente and Santos Silva's for clusters"
    takes_clusters = True

    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        return sandwich_of(sample, fits, usual_densities)

    def diagnose(self, evidence: Evidence) -> str | None:
        sample = evidence.sample
        if evidence.has_small_levels:  # which are then clusters, and need no density of their own
            return None
        share_between = 2 * bandwidth(evidence.tau, sample.n)
        if sample.clusters is None and share_between * sample.n < _BETWEEN_A_TERM * sample.m:
            return too_few_near_the_fit("sandwich")

        # The bandwidth narrows with all the rows, until a small level has next to none in it.
        thin = np.flatnonzero(share_between * evidence.rows_behind_terms < _BETWEEN_A_TERM)
        if len(thin):
            return (
                f"the sandwich cannot be trusted for {listing([evidence.terms[j] for j in thin], 5)}: "
                f"too few rows of a level lie near the fit. {use_the_bootstrap()}"
            )
        return crossing_fits(evidence)

    def describe(self, inference: Inference) -> str:
        clustered = "Standard errors are from Parente and Santos Silva's sandwich"
        if inference.clusters:
            return f"{clustered}, {described(inference)}."
        if inference.by_levels:
            return f"{clustered}, with each small level as a cluster."
        return "Standard errors are from the Hendricks–Koenker sandwich."


def sandwich_of(sample: Observations, fits: Sequence[LinearFit], densities: Densities) -> CovarianceEstimate:
    """The sandwich for these densities. Without other clusters, each small level of the fixed effects is one."""
    if sample.clusters is not None:
        return for_dependent_rows(sample, fits, densities)
    by_levels = sample.clustered_by_small_levels([fit.tau for fit in fits])
    if by_levels is not None:
        return for_dependent_rows(by_levels, fits, densities)._replace(by_levels=True, sums=None)
    return for_independent_rows(sample, fits, densities)


def usual_densities(sample: Observations, fit: LinearFit) -> Array:
    """Those of R's quantreg, or with clusters those of Stata's qreg2."""
    if sample.grouping:
        return uniform_kernel(sample, fit)
    return difference_quotients(sample, fit)


def crossing_fits(evidence: Evidence) -> str | None:
    if evidence.without_density <= _MANY_CROSSED:
        return None
    return (
        f"the fits that estimate the density cross in {evidence.without_density:.0%} of the rows, "
        f"so the sandwich cannot be trusted. {use_the_bootstrap()}"
    )


def difference_quotients(sample: Observations, fit: LinearFit) -> Array:
    """Each row's density is 2h over the distance between the fits at τ + h and τ − h, and 0 where they cross."""
    width = bandwidth(fit.tau, sample.n)
    high = _refit(sample, fit, fit.tau + width)
    low = _refit(sample, fit, fit.tau - width)
    distance = sample.problem.X @ (high.coef - low.coef)
    distance += high.intercept - low.intercept
    distance[distance <= sample.rounding] = np.inf
    distance /= 2 * width
    return np.divide(sample.weights, distance, out=distance)


def _refit(sample: Observations, start: LinearFit, tau: float) -> LinearFit:
    """The fit at a nearby τ, without its dual, which would hold a value for every row."""
    return replace(auto.solve(replace(sample.problem, tau=tau), start=start), dual=None)
