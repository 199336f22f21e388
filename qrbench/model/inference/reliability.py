"""Causes for which no kind of interval can be trusted. Each kind of standard error knows its other faults itself.

Each threshold is about where simulated coverage falls under 90%.
"""

import math
from collections.abc import Sequence

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping
from qrbench.errors import listing, option
from qrbench.methods.blend.copies import with_copies_together
from qrbench.model.inference.sample import Observations
from qrbench.solvers.fits import LinearFit

_FEWEST_BEYOND = 10  # rows that are expected beyond the quantile
_BEYOND_A_TERM = 2  # the same, for each term
_FEWEST_IN_LEVEL = 5  # the same, among the rows that a term rests on
_FEWEST_BEYOND_AN_EFFECT = 0.45  # the same, in each level of the fixed effects
_FEWEST_CLUSTERS_BEYOND = 12
_HEAVY_TAIL = 2.5  # a tail's root mean square over the interquartile range, which is 0.74 for a normal
_SAME_RESPONSE = 0.15  # the chance that two rows near the fit have the same response
_NEAR_SHARE = 0.2  # of the rows, which count as near the fit
_FEWEST_NEAR = 30
_MOST_TRIED_FOR_TIES = 20_000  # rows
_MANY_COPIES = 1.4  # rows that equal the average row, itself included
_MOST_WARNINGS = 8

FEWEST_PERIODS = 30
OUTER_TAIL = 0.2  # a τ that is nearer than this to 0 or 1 is in a tail

NO_CURE = "No other kind of standard error cures that."


def use_the_bootstrap() -> str:
    return f"Use the bootstrap ({option('se', 'bootstrap')})."


def grouped_by_tau(taus: Sequence[float], causes: Sequence[str | None]) -> list[str]:
    """A warning for each distinct cause, which names the τ that have it."""
    taus_of_cause: dict[str, list[str]] = {}
    for tau, cause in zip(taus, causes, strict=True):
        if cause:
            taus_of_cause.setdefault(cause, []).append(f"{tau:g}")
    groups = list(taus_of_cause.items())
    messages = [f"At τ = {', '.join(labels)}, {cause}" for cause, labels in groups[:_MOST_WARNINGS]]
    others = [label for _, labels in groups[_MOST_WARNINGS:] for label in labels]
    if others:
        messages.append(f"Similar warnings hold at τ = {', '.join(others)}.")
    return messages


def rows_needed_for_density(sample: Observations) -> int:
    """The rows that must be expected beyond the quantile, for an interval that rests on the density there."""
    return max(_FEWEST_BEYOND, _BEYOND_A_TERM * len(sample.basis))


def rows_needed_for_ranks(sample: Observations) -> int:
    """A rank test needs no density, and so makes do with half as many."""
    return max(rows_needed_for_density(sample) // 2, sample.m)


def few_rows_beyond(sample: Observations, tau: float, residual: Array, needed: int) -> str | None:
    effective_rows = sample.effective_size
    expected = effective_rows * min(tau, 1 - tau)
    if expected >= needed - 1e-6:
        return None
    count = int(sample.counts[_is_beyond(tau, residual)].sum())
    if effective_rows < 0.5 * sample.n:
        how_many = f"the weights are so unequal that in effect only {expected:.0f} rows lie"
    elif count == 0:
        how_many = "no row lies"
    elif count == 1:
        how_many = "only 1 row lies"
    else:
        how_many = f"only {count:,} rows lie"

    lowest_tau = math.ceil(1000 * needed / effective_rows) / 1000
    if lowest_tau < 0.5:
        remedy = f"Keep τ between {lowest_tau:g} and {1 - lowest_tau:g}, or get more rows."
    else:
        remedy = "Get more rows, or use fewer terms."
    ranks_apply = not sample.has_effects and not sample.grouping
    if ranks_apply and expected >= rows_needed_for_ranks(sample):
        remedy += f" Rank intervals ({option('se', 'rank')}) need half as many."
    return f"{how_many} beyond this quantile, so its intervals cannot be trusted. {remedy}"


def few_beyond_in_a_level(sample: Observations, tau: float) -> str | None:
    rows_per_effect = sample.n / sample.m
    tail = min(tau, 1 - tau)
    if not sample.has_effects or tail >= OUTER_TAIL or rows_per_effect * tail >= _FEWEST_BEYOND_AN_EFFECT:
        return None
    return (
        f"about {rows_per_effect:.0f} rows for each fixed effect are too few to reach this quantile, so its intervals "
        f"cannot be trusted. Use {option('method', 'moments')}, which is made for short panels."
    )


def few_clusters_beyond(sample: Observations, tau: float, residual: Array) -> str | None:
    if sample.clusters is None:
        return None
    beyond = _is_beyond(tau, residual)
    if not beyond.any():
        return None
    clusters = effective_count(np.bincount(sample.clusters, sample.problem.row_weights() * beyond))
    if clusters >= _FEWEST_CLUSTERS_BEYOND:
        return None
    return (
        f"the rows beyond this quantile are in about {clusters:.0f} clusters, "
        f"too few for its intervals to be trusted. {NO_CURE}"
    )


def tied(y: Array, terms: int, tau: float, residual: Array) -> str | None:
    """Ties matter once they outnumber the rows by which chance moves the quantile."""
    n = len(residual)
    stride = 1 + n // _MOST_TRIED_FOR_TIES
    distances = np.abs(residual[::stride])
    near_share = min(1.0, max(min(_NEAR_SHARE, tau, 1 - tau), _FEWEST_NEAR / len(distances)))
    near = y[::stride][distances <= np.quantile(distances, near_share)]
    repeats = np.unique(near, return_counts=True)[1]
    chance_of_tie = (repeats * (repeats - 1)).sum() / max(len(near) * (len(near) - 1), 1)
    extra_rows_on_fit = np.count_nonzero(residual == 0) - terms
    if extra_rows_on_fit > max(2, math.sqrt(n * tau * (1 - tau))) or chance_of_tie > _SAME_RESPONSE:
        return (
            "the response is heavily tied, so its quantiles move in steps and the intervals cannot be trusted. "
            f"{NO_CURE} For counts, add uniform noise on (0, 1) to the response, and model that sum."
        )
    return None


def rare_levels(rows_behind_terms: Array, tau: float, terms: list[str]) -> str | None:
    rare = np.flatnonzero(rows_behind_terms * min(tau, 1 - tau) < _FEWEST_IN_LEVEL - 1e-6)
    if not len(rare):
        return None
    return (
        f"the intervals of {listing([terms[j] for j in rare], 5)} cannot be trusted: a level has as few as "
        f"{rows_behind_terms[rare].min():.0f} rows. {NO_CURE} "
        "Merge rare levels, and take a common one as the baseline."
    )


def of_copies(sample: Observations, fit: LinearFit) -> list[str]:
    """A warning if many rows are exact copies. It shows quickly, as more rows on the fit than terms."""
    if sample.has_effects or np.count_nonzero(sample.residual(fit) == 0) <= sample.m:
        return []
    copies = with_copies_together(Grouping(), sample.predictors, sample.problem.y).clusters
    if copies is None:
        return []
    sizes = np.bincount(copies)
    if sizes[copies].mean() < _MANY_COPIES:
        return []
    return [
        f"{len(copies) - len(sizes):,} of {len(copies):,} rows are exact copies of others. Unless they are separate "
        f"observations, the intervals are too narrow. Drop the copies, "
        f"or give {option('cluster', ...)} to keep them together."
    ]


def too_few_near_the_fit(kind: str) -> str:
    """Each estimate of the density fails in its own way, and always makes the errors too small."""
    return f"too few rows lie near the fit for {kind} standard errors, which are then too small. {use_the_bootstrap()}"


def heavy_tail(tau: float, residual: Array, kind: str) -> str | None:
    """For the kinds iid and kernel, which configs/intervals.yaml shows covering 59 to 91% in a heavy tail."""
    if min(tau, 1 - tau) >= OUTER_TAIL:
        return None
    ordered = np.sort(residual if tau > 0.5 else -residual)
    n = len(ordered)
    median = ordered[n // 2]
    interquartile_range = ordered[-1 - n // 4] - ordered[n // 4]
    tail_size = np.sqrt(np.mean((ordered[n // 2 :] - median) ** 2))
    if tail_size <= _HEAVY_TAIL * interquartile_range:
        return None
    return f"the noise has so heavy a tail that {kind} standard errors are too small. {use_the_bootstrap()}"


def _is_beyond(tau: float, residual: Array) -> Array:
    """Which rows lie on the quantile's thinner side."""
    return residual > 0 if tau > 0.5 else residual < 0


def effective_count(sizes: Array) -> float:
    """How many equal parts would be as concentrated as these."""
    return float(sizes.sum() ** 2 / max((sizes**2).sum(), 1e-300))
