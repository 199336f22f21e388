"""What standard errors for clusters or periods say of themselves, and when there are too few of those."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping, count_of
from qrbench.arrays.score_sums import ScoreSums
from qrbench.errors import listing, option
from qrbench.model.inference.inference import Inference
from qrbench.model.inference.reliability import FEWEST_PERIODS, NO_CURE, effective_count

_FEWEST_CLUSTERS = 20
_FEWEST_BEHIND_A_TERM = 5  # clusters, or stretches of time
_UNEQUAL_CLUSTERS = 0.7  # the effective number of clusters over their number, under which they are unequal
_STRETCHES = 40  # that a series is cut into, to see how many a term rests on


def counts_of(grouping: Grouping) -> dict[str, Any]:
    """The fields of an `Inference` that count the clusters and the periods."""
    return {name: count_of(codes) for name, codes in vars(grouping).items() if codes is not None}


def group_counts(grouping: Grouping) -> list[int]:
    return list(counts_of(grouping).values())


def described(inference: Inference) -> str:
    """What the errors allow for, as in "for 40 clusters". It is empty for independent rows."""
    parts = []
    if inference.second_clusters:
        parts.append(f"{inference.clusters:,} by {inference.second_clusters:,} two-way clusters")
    elif inference.clusters:
        parts.append(f"{inference.clusters:,} clusters")
    if inference.periods:
        parts.append(
            f"autocorrelation over {inference.periods:,} periods (HAC, {inference.df} degrees of freedom)"
        )
    return f"for {' and '.join(parts)}" if parts else ""


def warnings_of(sums: ScoreSums, weights: Array, leverage: Mapping[str, Array]) -> list[str]:
    """Too few clusters or periods, in all or behind some term. `leverage` has each row's part in each term."""
    messages = [_few_clusters(clusters, weights, leverage) for clusters in sums.clusterings]
    if sums.grouping.periods is not None:
        messages.append(_few_periods(sums, leverage))
    return list(dict.fromkeys(filter(None, messages)))


def _few_clusters(clusters: Array, weights: Array, leverage: Mapping[str, Array]) -> str | None:
    count = count_of(clusters)
    effective = effective_count(np.bincount(clusters, weights))
    if count < _FEWEST_CLUSTERS or effective < _FEWEST_CLUSTERS * _UNEQUAL_CLUSTERS:
        how_many = f"{count:,} clusters"
        if effective < _UNEQUAL_CLUSTERS * count:
            how_many += f", so unequal that they count as {effective:.0f}"
        return f"There are only {how_many}, too few for the intervals to be trusted. {NO_CURE}"
    thin = _resting_on_few(clusters, leverage)
    if not thin:
        return None
    return (
        f"The intervals of {listing(thin, 5)} cannot be trusted, "
        f"as they rest on under {_FEWEST_BEHIND_A_TERM} clusters. {NO_CURE}"
    )


def _few_periods(sums: ScoreSums, leverage: Mapping[str, Array]) -> str | None:
    periods = sums.grouping.periods
    assert periods is not None
    count = count_of(periods)
    is_panel = len(periods) > count and sums.grouping.clusters is None
    remedy = f"In a panel, give {option('cluster', ...)} for its units." if is_panel else NO_CURE
    if count < FEWEST_PERIODS:
        return (
            f"There are only {count} periods, too few for intervals that allow for autocorrelation. {remedy}"
        )
    if sums.too_persistent:
        return (
            f"The residuals are so persistent that {count:,} periods are too few for the intervals to be trusted. "
            "Model the changes, or add a trend or a lag of the response."
        )
    thin = _resting_on_few(periods * _STRETCHES // count, leverage)
    if not thin:
        return None
    return f"The intervals of {listing(thin, 5)} cannot be trusted, as they rest on a short stretch of time. {remedy}"


def _resting_on_few(groups: Array, leverage: Mapping[str, Array]) -> list[str]:
    counts = {term: effective_count(np.bincount(groups, parts)) for term, parts in leverage.items()}
    return [term for term, count in counts.items() if count < _FEWEST_BEHIND_A_TERM]
