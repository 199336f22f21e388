"""Telling when intervals cannot be trusted. Each threshold is about where simulated coverage falls under 90%."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from qrbench.arrays.boundary import Array
from qrbench.errors import listing, option
from qrbench.model.inference.covariances import bandwidth, hall_sheather, normal_span
from qrbench.model.inference.effects import Absorbed
from qrbench.model.inference.sample import Observations
from qrbench.solvers.fits import LinearFit

_FEWEST_BEYOND, _BEYOND_A_TERM = 10, 2  # rows that are expected beyond the quantile
_FEWEST_IN_LEVEL = 5  # the same, among the rows that a term rests on
_FEWEST_CLUSTERS = 20
_FEWEST_CLUSTERS_BEYOND = 12
_FEWEST_CLUSTERS_OF_TERM = 5
_MANY_CROSSED = 0.1
_BETWEEN_A_TERM = 3.5  # rows between the sandwich's two fits
_FEWEST_SPACINGS = 12
_MOST_BLUR = 1.2  # the factor by which the kernel would overstate a normal density
_HEAVY = 2.5  # a tail's root mean square over the interquartile range, which is 0.74 for a normal
_SAME_RESPONSE = 0.15  # the chance that two rows near the fit have the same response
_NEAR_SHARE = 0.2

_NO_CURE = "No other kind of standard error cures that."


def diagnostics(
    sample: Observations,
    fits: Sequence[LinearFit],
    terms: list[str],
    kind: str,
    crossed: Sequence[float],
    small_levels: bool,
) -> Iterator[str]:
    """Warn of intervals that cannot be trusted.

    At most one for each τ, the gravest. A later remedy is then one that no earlier fault defeats.
    """
    if sample.clusters is not None and (few := _few_clusters(sample, terms)):
        yield few
    support = sample.level_rows() if isinstance(sample, Absorbed) else _level_rows(sample)
    found: dict[str, list[str]] = {}
    for place, fit in enumerate(fits):
        residual = sample.residual(fit)
        diagnostic = (
            _few_beyond(sample, fit.tau, residual, kind)
            or tied(sample.problem.y, sample.m, fit.tau, residual)
            or _small_levels(support, fit.tau, terms)
            or (_with_small_levels(kind) if small_levels else _poor_density(sample, fit.tau, kind))
            or _heavy_tail(fit.tau, residual, kind)
            or (kind == "sandwich" and not small_levels and _poor_in_levels(sample, support, fit.tau, terms))
            or _crossed(crossed[place] if crossed else 0.0)
        )
        if diagnostic:
            found.setdefault(diagnostic, []).append(f"{fit.tau:g}")
    for diagnostic, taus in list(found.items())[:8]:
        yield f"At τ = {', '.join(taus)}, {diagnostic}"
    if len(found) > 8:
        yield f"Similar warnings hold at τ = {', '.join(tau for taus in list(found.values())[8:] for tau in taus)}."


def use_the_bootstrap() -> str:
    return f"Use the bootstrap ({option('se', 'bootstrap')})."


def _effective(sizes: Array) -> Array:
    """How many equal parts would be as concentrated as these, along the last axis."""
    return sizes.sum(axis=-1) ** 2 / np.maximum((sizes**2).sum(axis=-1), 1e-300)


def _few_beyond(sample: Observations, tau: float, residual: Array, kind: str) -> str | None:
    rows = (sample.counts @ sample.weights) ** 2 / (sample.counts @ sample.weights**2)
    outside = residual > 0 if tau > 0.5 else residual < 0
    tail = min(tau, 1 - tau)
    needed = max(_FEWEST_BEYOND, _BEYOND_A_TERM * len(sample.basis))
    if kind == "rank":  # which needs no density
        needed = max(needed // 2, sample.m)
    if rows * tail < needed - 1e-6:
        count = int(sample.counts[outside].sum())
        lying = {0: "no row lies", 1: "only 1 row lies"}.get(count, f"only {count:,} rows lie")
        if rows < 0.5 * sample.n:
            lying = f"the weights are so unequal that in effect only {rows * tail:.0f} rows lie"
        edge = math.ceil(1000 * needed / rows) / 1000
        remedy = (
            f"Keep τ between {edge:g} and {1 - edge:g}, or get more rows."
            if edge < 0.5
            else "Get more rows, or use fewer terms."
        )
        if (
            kind != "rank"
            and not isinstance(sample, Absorbed)
            and sample.clusters is None
            and rows * tail >= max(needed // 2, sample.m)
        ):
            remedy += f" Rank intervals ({option('se', 'rank')}) need half as many."
        return f"{lying} beyond this quantile, so its intervals cannot be trusted. {remedy}"
    if sample.clusters is not None and outside.any():
        clusters = float(_effective(np.bincount(sample.clusters, sample.problem.row_weights() * outside)))
        if clusters < _FEWEST_CLUSTERS_BEYOND:
            return (
                f"the rows beyond this quantile are in about {clusters:.0f} clusters, "
                f"too few for its intervals to be trusted. {_NO_CURE}"
            )
    return None


def tied(y: Array, terms: int, tau: float, residual: Array) -> str | None:
    """Ties matter once they outnumber the rows by which chance moves the quantile."""
    n = len(residual)
    step = 1 + n // 20_000
    size = np.abs(residual[::step])
    near = y[::step][size <= np.quantile(size, min(1.0, max(min(_NEAR_SHARE, tau, 1 - tau), 30 / len(size))))]
    repeats = np.unique(near, return_counts=True)[1]
    alike = (repeats * (repeats - 1)).sum() / max(len(near) * (len(near) - 1), 1)
    on_fit = np.count_nonzero(residual == 0) - terms
    if on_fit > max(2, math.sqrt(n * tau * (1 - tau))) or alike > _SAME_RESPONSE:
        return (
            "the response is heavily tied, so its quantiles move in steps and the intervals cannot be trusted. "
            f"{_NO_CURE} For counts, add uniform noise on (0, 1) to the response, and model that sum."
        )
    return None


def _level_rows(sample: Observations) -> Array:
    """Count the rows behind each term.

    For each term of an indicator, and the intercept, about how many rows it rests on. Others get infinity.
    """
    X = sample.problem.X
    first = int(sample.problem.intercept)
    rows = np.full(X.shape[1] + first, np.inf)
    head = np.sort(X[:200], axis=0)
    few = np.flatnonzero((np.diff(head, axis=0) != 0).sum(axis=0) <= max(2, 0.05 * len(head)))
    discrete = [j for j in few if j + first not in sample.dropped and _takes_few_values(X[:, j])]
    for j in few:  # such as a slope within one level
        rows[j + first] = sample.counts @ (X[:, j] != 0)
    if discrete:
        design = np.column_stack([np.ones((len(X), first)), X[:, discrete]])
        weights = sample.weights
        counts = sample.counts
        influence = (
            np.linalg.pinv((design.T * (weights * counts)) @ design, hermitian=True) @ design.T * weights
        ) ** 2
        places = [*range(first), *(j + first for j in discrete)]
        rows[places] = np.minimum(
            rows[places], (influence @ counts) ** 2 / np.maximum(influence**2 @ counts, 1e-300)
        )
    rows[sample.dropped], rows[sample.lone] = np.inf, np.inf
    return rows


def _takes_few_values(column: Array) -> bool:
    low = column.min()
    high = column.max()
    return bool(((column == low) | (column == high) | (column == 0)).all())


def _small_levels(support: Array, tau: float, terms: list[str]) -> str | None:
    small = np.flatnonzero(support * min(tau, 1 - tau) < _FEWEST_IN_LEVEL - 1e-6)
    if not len(small):
        return None
    return (
        f"the intervals of {listing([terms[j] for j in small], 5)} cannot be trusted: a level has as few as "
        f"{support[small].min():.0f} rows. {_NO_CURE} Merge rare levels, and take a common one as the baseline."
    )


def _poor_density(sample: Observations, tau: float, kind: str) -> str | None:
    """Each estimate of the density fails in its own way, and always makes the errors too small."""
    widening = 1 + normal_span(tau, sample.n) ** 2
    poor = {
        "sandwich": 2 * bandwidth(tau, sample.n) * sample.n < _BETWEEN_A_TERM * sample.m,
        "iid": hall_sheather(tau, sample.n) * sample.n < _FEWEST_SPACINGS and min(tau, 1 - tau) < 0.2,
        "kernel": math.exp(ndtri(tau) ** 2 * (1 - 1 / widening) / 2) > _MOST_BLUR * math.sqrt(widening),
    }
    if sample.clusters is not None or not poor.get(kind):
        return None
    return f"too few rows lie near the fit for {kind} standard errors, which are then too small. {use_the_bootstrap()}"


def _heavy_tail(tau: float, residual: Array, kind: str) -> str | None:
    """configs/intervals.yaml shows these two kinds covering 59 to 91% there."""
    if kind not in ("iid", "kernel") or min(tau, 1 - tau) >= 0.2:
        return None
    ordered = np.sort(residual if tau > 0.5 else -residual)
    lower, median, upper = ordered[[len(ordered) // 4, len(ordered) // 2, -1 - len(ordered) // 4]]
    if np.sqrt(np.mean((ordered[len(ordered) // 2 :] - median) ** 2)) <= _HEAVY * (upper - lower):
        return None
    return f"the noise has so heavy a tail that {kind} standard errors are too small. {use_the_bootstrap()}"


def _with_small_levels(kind: str) -> str | None:
    if kind != "iid":
        return None
    return "with so few rows for each fixed effect, iid standard errors are too small. Use the sandwich."


def _poor_in_levels(sample: Observations, support: Array, tau: float, terms: list[str]) -> str | None:
    """The bandwidth narrows with all the rows, until a small level has next to none in it."""
    poor = np.flatnonzero(2 * bandwidth(tau, sample.n) * support < _BETWEEN_A_TERM)
    if not len(poor):
        return None
    return (
        f"the sandwich cannot be trusted for {listing([terms[j] for j in poor], 5)}: "
        f"too few rows of a level lie near the fit. {use_the_bootstrap()}"
    )


def _crossed(share: float) -> str | None:
    if share <= _MANY_CROSSED:
        return None
    return (
        f"the fits that estimate the density cross in {share:.0%} of the rows, so the sandwich cannot be trusted. "
        + use_the_bootstrap()
    )


def _few_clusters(sample: Observations, terms: list[str]) -> str | None:
    assert sample.clusters is not None
    weights = sample.problem.row_weights()
    count = sample.clusters.max() + 1
    effective = float(_effective(np.bincount(sample.clusters, weights)))
    if count < _FEWEST_CLUSTERS or effective < _FEWEST_CLUSTERS * 0.7:
        unequal = f", so unequal that they count as {effective:.0f}" * bool(effective < 0.7 * count)
        return (
            f"There are only {count:,} clusters{unequal}, too few for the intervals to be trusted. {_NO_CURE}"
        )
    support = np.array(
        [
            _effective(np.bincount(sample.clusters, weights * (term @ sample.basis) ** 2))
            for term in sample.to_terms
        ]
    )
    if small := [
        terms[j] for j in np.flatnonzero(support < _FEWEST_CLUSTERS_OF_TERM) if j not in sample.dropped
    ]:
        return (
            f"The intervals of {listing(small, 5)} cannot be trusted, "
            f"as they rest on under {_FEWEST_CLUSTERS_OF_TERM} clusters. {_NO_CURE}"
        )
    return None
