"""From fits to their errors and intervals, of whichever kind, with any warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qrbench.arrays.boundary import Array
from qrbench.errors import FitWarning, listing, option, warn
from qrbench.model.inference import bootstrap, reliability
from qrbench.model.inference.covariances import Covariance, for_clusters, for_independent_rows
from qrbench.model.inference.effects import Absorbed
from qrbench.model.inference.rank import rank_intervals
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.solvers import auto
from qrbench.solvers.fits import LinearFit

_NEAR_ENOUGH = 0.5  # standard errors from the optimum, at which a 95% interval still covers 92%


@dataclass(frozen=True)
class Inference:
    """Each array has a row for each τ and a column for each term, with NaN where the error is `unknown`.

    Rank intervals have no errors of their own, and their `covariance` is the sandwich's.
    """

    uncertainty: Uncertainty
    covariance: Covariance
    unknown: Array
    se: Array
    lower: Array
    upper: Array
    df: int
    rows: int
    clusters: int | None
    by_levels: bool = False  # the levels of fixed effects stood in for clusters
    resamples: Array | None = None  # the bootstrap's coefficients, by τ, resample and term
    restricted: bool = False  # by constraints, which can make the covariance singular

    @property
    def critical(self) -> float:
        return float(stdtrit(self.df, (1 + self.uncertainty.level) / 2))


@dataclass(frozen=True)
class _OneBlock:
    """The covariance at one of a model's τ."""

    matrix: Array

    def block(self, first: int, second: int) -> Array:
        return self.matrix


def at_one_tau(inference: Inference, at: int) -> Inference:
    parts = {name: getattr(inference, name) for name in ("unknown", "se", "lower", "upper", "resamples")}
    sliced: dict[str, Any] = {name: own[at : at + 1] for name, own in parts.items() if own is not None}
    return replace(inference, covariance=_OneBlock(inference.covariance.block(at, at)), **sliced)


def infer(
    sample: Observations, fits: Sequence[LinearFit], terms: list[str], uncertainty: Uncertainty
) -> Inference:
    """The errors are those of the exact optimum. A fit that is far from it gets none."""
    kind = uncertainty.kind
    clusters = None if sample.clusters is None else int(sample.clusters.max()) + 1
    exact = [
        fit if fit.unique is not None and fit.converged else auto.solve(replace(sample.problem, tau=fit.tau))
        for fit in fits
    ]
    df = max(clusters - 1 if clusters else sample.n - sample.m, 1)
    critical = stdtrit(df, (1 + uncertainty.level) / 2)
    bounds = None
    absorbed = sample if isinstance(sample, Absorbed) else None
    small = absorbed.small_level_rows([fit.tau for fit in fits]) if absorbed else None
    if kind == "bootstrap":
        resamples = bootstrap.resampled_coefficients(sample, exact, uncertainty)
        estimated, bounds = bootstrap.summarise(resamples, uncertainty.level)
    elif clusters:
        estimated = for_clusters(sample, exact)
    elif absorbed and small is not None and kind == "sandwich":
        estimated = for_clusters(absorbed.with_levels_as_clusters(small), exact)
    else:
        estimated = for_independent_rows(sample, exact, "sandwich" if kind == "rank" else kind)
    if kind == "rank":
        bounds = np.stack([rank_intervals(sample, fit, critical) for fit in exact], axis=1)
    se = np.sqrt([np.maximum(estimated.covariance.block(at, at).diagonal(), 0) for at in range(len(fits))])
    coefs = np.array([sample.coefficients(fit) for fit in fits])
    bounds = np.array([coefs - critical * se, coefs + critical * se]) if bounds is None else bounds

    diagnostics = list(
        reliability.diagnostics(
            sample, exact, terms, kind, estimated.crossed * (kind == "sandwich"), small is not None
        )
    )
    perfect = sample.n > sample.m and not sample.residual(exact[0]).any()
    diagnostics = (
        ["The fit is exact: every residual is zero, so there are no standard errors."]
        if perfect
        else diagnostics
    )
    hopeless = np.zeros(se.shape, bool) | sample.lone | (clusters == 1) | perfect
    hopeless[:, sample.dropped] = True
    hopeless |= _too_far(sample, fits, exact, np.where(estimated.unknown | hopeless, np.inf, se))[:, None]
    unknown = hopeless | estimated.unknown | (se == 0)
    for diagnostic in [
        *diagnostics,
        *_without_errors(sample, terms, (unknown & ~hopeless) * (kind != "rank"), bool(diagnostics)),
    ]:
        warn(diagnostic, FitWarning)
    lower, upper = np.where(hopeless if kind == "rank" else unknown, np.nan, bounds)
    se = np.where(unknown | (kind == "rank"), np.nan, se)
    for diagnostic in absorbed.biases(exact, se, terms) if absorbed else ():
        warn(diagnostic, FitWarning)
    by_levels = small is not None and kind == "sandwich" and not clusters
    drawn = resamples if kind == "bootstrap" else None
    return Inference(
        uncertainty, estimated.covariance, unknown, se, lower, upper, df, sample.n, clusters, by_levels, drawn
    )


def _too_far(sample: Observations, fits: Sequence[LinearFit], exact: Sequence[LinearFit], se: Array) -> Array:
    """Which fits are too far from the optimum for its intervals to be theirs. One with its loss is an optimum."""
    far = np.zeros(len(fits), bool)
    for at, (fit, best) in enumerate(zip(fits, exact, strict=True)):
        if fit is best or replace(sample.problem, tau=fit.tau).objective(
            fit.intercept, fit.coef
        ) <= best.objective * (1 + 1e-6):
            continue
        distance = (
            np.abs(sample.coefficients(fit) - sample.coefficients(best)) / np.maximum(se[at], 1e-300)
        ).max()
        if distance > _NEAR_ENOUGH:
            far[at] = True
            warn(
                f"At τ = {fit.tau:g}, this approximate fit is {distance:.2g} standard errors from the optimum, so it "
                f"has no intervals. Use {option('method', 'auto')}.",
                FitWarning,
            )
    return far


def _without_errors(sample: Observations, terms: list[str], unestimated: Array, diagnosed: bool) -> list[str]:
    messages = []
    if lone := [terms[j] for j in np.flatnonzero(sample.lone) if j not in sample.dropped]:
        messages.append(
            f"There is no standard error for {listing(lone, 5)}: a level has a single row. Merge it with another."
        )
    if others := [terms[j] for j in np.flatnonzero(unestimated.any(axis=0))]:
        remedy = "" if diagnosed else f" {reliability.use_the_bootstrap()}"
        messages.append(
            f"There is no standard error for {listing(others, 5)}: "
            f"the rows near the fit are too few or too tied.{remedy}"
        )
    return messages
