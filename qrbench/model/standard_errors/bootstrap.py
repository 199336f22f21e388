"""Efron's (1979) bootstrap of rows or of whole clusters, with percentile intervals.

Every τ is fitted to the same resamples.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import is_sparse
from qrbench.errors import InputError, option
from qrbench.model.inference.covariances import CovarianceEstimate, Spreads
from qrbench.model.inference.inference import Inference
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
    summary = "Percentile intervals from resamples of the rows, or of whole clusters"
    takes_clusters = True
    refits_often = True

    def estimate(
        self, sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
    ) -> CovarianceEstimate:
        resamples = _resampled_coefficients(sample, fits, uncertainty)
        usable = _usable_count(resamples)
        values = np.where(usable > 1, resamples, 0.0)
        deviations = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
        deviations /= np.sqrt(np.maximum(usable - 1, 1))
        return CovarianceEstimate(Spreads(list(deviations)), usable[:, 0] <= 1, resamples=resamples)

    def intervals(
        self, sample: Observations, fits: Sequence[LinearFit], estimate: CovarianceEstimate, level: float
    ) -> Array:
        assert estimate.resamples is not None
        return _percentiles(estimate.resamples, level)

    def describe(self, inference: Inference) -> str:
        units = f"{inference.clusters:,} clusters" if inference.clusters else "rows"
        count = inference.uncertainty.resamples
        return f"Standard errors and percentile intervals are from {count:,} resamples of the {units}."

    def bounds(self, inference: Inference, coefficients: Array, level: float) -> Array:
        if inference.resamples is None:  # a model that version 0.1 stored
            raise InputError(
                f"These intervals are worked out in the fit. Fit again with {option('level', level)}."
            )
        return np.where(inference.unknown, np.nan, _percentiles(inference.resamples, level))


def _usable_count(resamples: Array) -> Array:
    """For each τ and term, the number of resamples that estimate it."""
    return (~np.isnan(resamples)).sum(axis=1, keepdims=True)


def _percentiles(resamples: Array, level: float) -> Array:
    """The lower and the upper bounds, by τ and term."""
    values = np.where(_usable_count(resamples) > 1, resamples, 0.0)
    return np.nanquantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)


def _resampled_coefficients(
    sample: Observations, fits: Sequence[LinearFit], uncertainty: Uncertainty
) -> Array:
    """The coefficients by τ, resample and term.

    A resample with no row of some level has NaN for the terms that rest on that level.
    """
    from tqdm import tqdm

    shared_bands = _SharedBands(sample, fits)

    def refit(drawn: Array) -> Array:
        counts = _counts(sample, drawn)
        coefficients = shared_bands.coefficients(counts)
        if coefficients is None:
            return _refitted(sample, fits, counts)
        return coefficients

    draws = _draws(sample, uncertainty.resamples, uncertainty.seed)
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
        if not is_narrow or sample.clusters is not None or is_sparse(sample.problem.X):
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


def _draws(sample: Observations, resamples: int, seed: int) -> Iterator[Array]:
    """The clusters or rows of each resample, or with frequency weights their counts. Threads cannot share this part."""
    random = np.random.default_rng(seed)
    size = sample.cluster_count or len(sample.counts)
    for _ in range(resamples):
        if sample.clusters is None and sample.n != size:
            yield random.multinomial(sample.n, sample.counts / sample.n)
        else:
            yield random.integers(size, size=size)


def _counts(sample: Observations, drawn: Array) -> Array:
    """How often each row is in the resample."""
    if sample.clusters is not None:
        return sample.counts * tally(drawn)[sample.clusters]
    if sample.n == len(drawn):
        return tally(drawn)
    return drawn
