"""The bootstrap of rows or of whole clusters. Every τ is fitted to the same resamples."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import is_sparse
from qrbench.model.inference.covariances import Estimated, Spreads
from qrbench.model.inference.sample import Observations
from qrbench.model.inference.uncertainty import Uncertainty
from qrbench.solvers import auto
from qrbench.solvers.auto.neighbours import Band
from qrbench.solvers.auto.screening import row_lengths
from qrbench.solvers.fits import LinearFit
from qrbench.solvers.lp.program import Program, prepare, raw_coefficients, starting_point
from qrbench.solvers.numerics.selection import tally

_BAND_A_ROOT = (
    10  # a resample moves about √(nmτ(1 − τ)) rows across the fit, and the band has this many times those
)


def resampled_coefficients(sample: Observations, fits: Sequence[LinearFit], asked: Uncertainty) -> Array:
    """Fit every resample at every τ.

    By τ, resample and term. A resample that lacks a level says nothing of the terms that rest on it: NaN.
    """
    from tqdm import tqdm

    resamples = asked.resamples
    seed = asked.seed
    threads = asked.threads
    near = _Near(sample, fits)
    watched = bool(sys.stderr and sys.stderr.isatty())

    def refit(drawn: Array) -> Any:
        counts = _counts(sample, drawn)
        return near.coefs(counts) or _refitted(sample, fits, counts)

    coefs = tqdm(
        _in_order(refit, _draws(sample, resamples, seed), threads),
        "bootstrap",
        resamples,
        unit="resample",
        disable=not asked.shows_progress,
        delay=1 if watched else 3,
        mininterval=0.2 if watched else 15,
    )
    return np.stack(list(coefs), axis=1)


def _in_order(work: Callable[[Array], Any], draws: Iterator[Array], threads: int) -> Iterator[Any]:
    """`map` on some threads, with only a few draws made ahead. They are the same draws on any number."""
    if threads == 1:
        yield from map(work, draws)
        return
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        waiting = deque(pool.submit(work, draw) for draw in islice(draws, 2 * threads))
        while waiting:
            waiting.extend(pool.submit(work, draw) for draw in islice(draws, 1))
            yield waiting.popleft().result()


class _Near:
    """Refits resamples within a band around the sample's fit.

    With many rows, a resample's fit is so near the sample's that all can share its preconditioner and one band.
    """

    def __init__(self, sample: Observations, fits: Sequence[LinearFit]) -> None:
        self.sample = sample
        rows = len(sample.counts)
        self.bands: list[tuple[Band, Program]] = []
        sizes = [int(_BAND_A_ROOT * np.sqrt(rows * sample.m * fit.tau * (1 - fit.tau))) for fit in fits]
        if sample.m and 2 * max(sizes) < rows and sample.clusters is None and not is_sparse(sample.problem.X):
            program, self.preconditioner = prepare(sample.problem)
            lengths = row_lengths(program.columns)
            for fit, size in zip(fits, sizes, strict=True):
                start = starting_point(sample.problem, program, self.preconditioner, fit)
                own = program._replace(lower=(fit.tau - 1) * sample.weights, upper=fit.tau * sample.weights)
                self.bands.append((Band.around(program, start, lengths, size), own))

    def coefs(self, counts: Array) -> list[Array]:
        """One resample's coefficients at each τ, or an empty list if a band is too narrow."""
        found = []
        for band, program in self.bands:
            solution = band.solve(program, counts)
            if solution is None:
                return []
            level, slopes = raw_coefficients(self.preconditioner, solution.coef)
            intercept = level + self.preconditioner.centre[-1] - self.preconditioner.centre[:-1] @ slopes
            found.append(np.append(intercept, slopes)[1 - self.sample.problem.intercept :])
        return found


def _refitted(sample: Observations, fits: Sequence[LinearFit], counts: Array) -> Array:
    resample = replace(sample.problem, weights=sample.weights * counts).without_zero_weights()
    refits = [auto.solve(replace(resample, tau=fit.tau), start=fit) for fit in fits]
    coefs = np.array([sample.coefficients(each) for each in refits])
    coefs[:, sample.lost_in(refits[0], counts > 0)] = np.nan
    return coefs


def _draws(sample: Observations, resamples: int, seed: int) -> Iterator[Array]:
    """The clusters or rows of each resample, or with frequency weights their counts. Threads cannot share this part."""
    random = np.random.default_rng(seed)
    size = len(sample.counts) if sample.clusters is None else sample.clusters.max() + 1
    for _ in range(resamples):
        if sample.clusters is None and sample.n != size:
            yield random.multinomial(sample.n, sample.counts / sample.n)
        else:
            yield random.integers(size, size=size)


def _counts(sample: Observations, drawn: Array) -> Array:
    """How often each row is in the resample."""
    if sample.clusters is not None:
        return sample.counts * tally(drawn)[sample.clusters]
    return tally(drawn) if sample.n == len(drawn) else drawn


def summarise(coefs: Array, level: float) -> tuple[Estimated, Array]:
    """The covariance, and percentile bounds by side, τ and term."""
    usable = (~np.isnan(coefs)).sum(axis=1, keepdims=True)
    coefs = np.where(usable > 1, coefs, 0.0)
    deviations = np.nan_to_num(coefs - np.nanmean(coefs, axis=1, keepdims=True)) / np.sqrt(
        np.maximum(usable - 1, 1)
    )
    bounds = np.nanquantile(coefs, [(1 - level) / 2, (1 + level) / 2], axis=1)
    return Estimated(Spreads(list(deviations)), usable[:, 0] <= 1), bounds
