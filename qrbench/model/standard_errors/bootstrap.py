"""Efron's (1979) bootstrap of rows, clusters or blocks of time, with percentile intervals.

Two-way clusters are drawn in each way, as in Owen's (2007) pigeonhole bootstrap. Blocks are those of Politis and
Romano's (1992) circular bootstrap. Every τ is fitted to the same resamples.
"""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping, count_of
from qrbench.arrays.matrices import is_sparse
from qrbench.arrays.score_sums import ScoreSums
from qrbench.errors import InputError, option
from qrbench.model.inference.covariances import CovarianceEstimate, Spreads
from qrbench.model.inference.dependence import described
from qrbench.model.inference.inference import Inference, critical_value
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.model.standard_errors.linear import LinearErrors
from qrbench.solvers import auto
from qrbench.solvers.auto.neighbours import Band
from qrbench.solvers.auto.screening import row_lengths
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.program import Program, prepare, raw_coefficients, starting_point
from qrbench.solvers.numerics.selection import tally

# A resample moves about √(nmτ(1 − τ)) rows across the fit, and the band has this many times those.
_BAND_FACTOR = 10


class Bootstrap(LinearErrors):
    summary = "Percentile intervals from resamples of the rows, of whole clusters or of blocks of time"
    takes_clusters = True
    refits_often = True

    def used(self, grouping: Grouping) -> Grouping:
        """A cluster that is drawn whole keeps its own order in time."""
        return grouping if grouping.clusters is None else super().used(grouping)

    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        sums = None
        if sample.grouping:
            sums = ScoreSums.for_scores(sample.grouping, (sample.scores(fit)[:, None] for fit in fits))
        resamples = _resampled_coefficients(sample, fits, uncertainty, sums)
        usable = _usable_count(resamples)
        values = np.where(usable > 1, resamples, 0.0)
        deviations = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
        deviations /= np.sqrt(np.maximum(usable - 1, 1))
        return CovarianceEstimate(
            Spreads(list(deviations)), usable[:, 0] <= 1, resamples=resamples, sums=sums
        )

    def intervals(
        self, sample: Observations, fits: Sequence[LinearFit], estimate: CovarianceEstimate, level: float
    ) -> Array:
        assert estimate.resamples is not None
        return _percentiles(estimate.resamples, level, estimate.sums.cosines if estimate.sums else 0)

    def describe(self, inference: Inference) -> str:
        units = described(inference).removeprefix("for ") or "rows"
        if inference.periods:
            length = _block_length(inference.periods, inference.df)
            units = f"{inference.periods:,} periods, in blocks of {length:,}"
        count = inference.uncertainty.resamples
        return f"Standard errors and percentile intervals are from {count:,} resamples of the {units}."

    def bounds(self, inference: Inference, coefficients: Array, level: float) -> Array:
        if inference.resamples is None:  # a model that version 0.1 stored
            raise InputError(
                f"These intervals are worked out in the fit. Fit again with {option('level', level)}."
            )
        blocks = inference.df if inference.periods else 0
        return np.where(inference.unknown, np.nan, _percentiles(inference.resamples, level, blocks))


def _usable_count(resamples: Array) -> Array:
    """For each τ and term, the number of resamples that estimate it."""
    return (~np.isnan(resamples)).sum(axis=1, keepdims=True)


def _percentiles(resamples: Array, level: float, blocks: int) -> Array:
    """The lower and the upper bounds, by τ and term. For a few `blocks` they widen as a t interval does."""
    tail = (1 - level) / 2
    if blocks > 1:
        tail = ndtr(-np.sqrt(blocks / (blocks - 1)) * critical_value(blocks, level))
    values = np.where(_usable_count(resamples) > 1, resamples, 0.0)
    return np.nanquantile(values, [tail, 1 - tail], axis=1)


def _resampled_coefficients(
    sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty, sums: ScoreSums | None
) -> Array:
    """The coefficients by τ, resample and term.

    A resample with no row of some level has NaN for the terms that rest on that level.
    """
    from tqdm import tqdm

    shared_bands = _SharedBands(sample, fits)

    def refit(drawn: Array) -> Array:
        counts = drawn if sums else _counts(sample, drawn)
        coefficients = shared_bands.coefficients(counts)
        if coefficients is None:
            return _refitted(sample, fits, counts)
        return coefficients

    random = np.random.default_rng(uncertainty.seed)
    draw = partial(_grouped_counts, sample, sums) if sums else partial(_draw, sample)
    draws = (draw(random) for _ in range(uncertainty.resamples))
    on_terminal = bool(sys.stderr and sys.stderr.isatty())
    refits = tqdm(
        _map_in_order(refit, draws, uncertainty.threads),
        desc="bootstrap",
        total=uncertainty.resamples,
        unit="resample",
        disable=not uncertainty.shows_progress,
        delay=1 if on_terminal else 3,
        mininterval=0.2 if on_terminal else 15,
    )
    return np.stack(list(refits), axis=1)


def _map_in_order(work: Callable[[Array], Array], draws: Iterator[Array], threads: int) -> Iterator[Array]:
    """`map` on some threads, with only a few draws made ahead. They are the same draws on any number."""
    if threads == 1:
        yield from map(work, draws)
        return
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        waiting = deque(pool.submit(work, draw) for draw in islice(draws, 2 * threads))
        while waiting:
            following = next(draws, None)
            if following is not None:
                waiting.append(pool.submit(work, following))
            yield waiting.popleft().result()


class _SharedBands:
    """Refits resamples within a band around the sample's fit.

    With many rows, a resample's fit is so near the sample's that all can share its preconditioner and one band.
    """

    def __init__(self, sample: Observations, fits: Sequence[LinearFit]) -> None:
        self.sample = sample
        self.bands: list[tuple[Band, Program]] = []
        rows = len(sample.counts)
        sizes = [int(_BAND_FACTOR * np.sqrt(rows * sample.m * fit.tau * (1 - fit.tau))) for fit in fits]
        is_narrow = sample.m > 0 and 2 * max(sizes) < rows
        if not is_narrow or sample.grouping or is_sparse(sample.problem.X):
            return
        program, self.preconditioner = prepare(sample.problem)
        lengths = row_lengths(program.columns)
        for fit, size in zip(fits, sizes, strict=True):
            start = starting_point(sample.problem, program, self.preconditioner, fit)
            at_tau = program._replace(lower=(fit.tau - 1) * sample.weights, upper=fit.tau * sample.weights)
            self.bands.append((Band.around(program, start, lengths, size), at_tau))

    def coefficients(self, counts: Array) -> Array | None:
        """One resample's coefficients at each τ, or None if there is no band or one is too narrow."""
        if not self.bands:
            return None
        centre = self.preconditioner.centre
        coefficients = []
        for band, program in self.bands:
            solution = band.solve(program, counts)
            if solution is None:
                return None
            level, slopes = raw_coefficients(self.preconditioner, solution.coef)
            if self.sample.problem.intercept:
                intercept = level + centre[-1] - centre[:-1] @ slopes
                coefficients.append(np.append(intercept, slopes))
            else:
                coefficients.append(slopes)
        return np.array(coefficients)


def _refitted(sample: Observations, fits: Sequence[LinearFit], counts: Array) -> Array:
    resample = replace(sample.problem, weights=sample.weights * counts).without_zero_weights()
    refits = [auto.solve(replace(resample, tau=fit.tau), start=fit) for fit in fits]
    coefficients = np.array([sample.coefficients(refit) for refit in refits])
    coefficients[:, sample.lost_in(refits[0], counts > 0)] = np.nan
    return coefficients


def _draw(sample: Observations, random: np.random.Generator) -> Array:
    """The rows of one resample, or with frequency weights their counts. Threads cannot share this part."""
    size = len(sample.counts)
    if sample.n != size:
        return random.multinomial(sample.n, sample.counts / sample.n)
    return random.integers(size, size=size)


def _counts(sample: Observations, drawn: Array) -> Array:
    """How often each row is in the resample."""
    return tally(drawn) if sample.n == len(drawn) else drawn


def _grouped_counts(sample: Observations, sums: ScoreSums, random: np.random.Generator) -> Array:
    """How often each row is in a resample of clusters, or of blocks of time. Two-way clusters may need a second try."""
    while True:
        counts = sample.counts
        for clusters in sums.clusterings:
            count = count_of(clusters)
            counts = counts * np.bincount(random.integers(count, size=count), minlength=count)[clusters]
        periods = sums.grouping.periods
        if periods is not None:
            count = count_of(periods)
            length = _block_length(count, sums.df)
            starts = random.integers(count, size=math.ceil(count / length))
            drawn = (starts[:, None] + np.arange(length)).ravel()[:count] % count
            counts = counts * np.bincount(drawn, minlength=count)[periods]
        if counts.any():
            return counts


def _block_length(periods: int, blocks: int) -> int:
    """There are as many blocks as HAC errors would have cosines."""
    return max(1, periods // blocks)
