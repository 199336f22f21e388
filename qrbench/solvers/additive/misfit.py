"""Finding a stretch of x where a curve misses its rows, by a scan of windows of every length."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from qrbench.arrays.boundary import Array
from qrbench.solvers.additive.averages import mean
from qrbench.solvers.additive.design import Design
from qrbench.solvers.additive.sample import Sample, without_copies

_CLIP = 2.5  # spreads, so that no single row makes a window stand out
_STARTS_PER_LENGTH = 2  # Windows of one length overlap by half.
_FEWEST_VALUES = 4  # of x, in a window
_BLOCK_VALUES = 24  # of x, over which the steps between neighbouring residuals are compared
_SMALL_STEP = 0.7  # spreads. The median step of normal noise is 0.95.
_MANY_VALUES = 200  # distinct ones, below which every single value is a window too


class Misfit(NamedTuple):
    """The worst window, from `low` to `high` in x. `size` is a normal deviate, less what chance gives to the worst
    of so many windows.
    """

    size: float
    low: float
    high: float


@dataclass(frozen=True)
class Scan:
    """One curve's `rows`, and for each the place of its x among the distinct `values`.

    `square_weights` has the sum of the squared weights at each value, with a row's copies taken as one row.
    """

    sample: Sample
    rows: Array | slice
    values: Array
    codes: Array
    square_weights: Array

    @classmethod
    def for_each_curve(cls, design: Design, sample: Sample) -> list["Scan"]:
        scans = []
        for index, spline in enumerate(design.basis.splines):
            rows = design.basis.rows_of(index, sample.X)
            x = sample.X[rows, spline.smooth.column]
            if spline.smooth.period:
                x = x % spline.smooth.period
            values, codes = np.unique(x, return_inverse=True)
            weights = sample.weights[rows]
            distinct: Array | slice = slice(None)
            if len(values) < len(x) and sample.has_ties:
                distinct, weights = without_copies(x, sample.y[rows], weights)
            scans.append(cls(sample, rows, values, codes, np.bincount(codes[distinct], weights**2)))
        return scans

    @property
    def x(self) -> Array:
        return self.values[self.codes]

    def of_location(self, residual: Array) -> Misfit:
        """Where the mean of the standardised residuals is farthest from that of all the rows."""
        weights = self.sample.weights
        residual = residual.copy()
        residual[self.rows] /= self._noise_shares(residual)[self.codes]
        scores = residual.clip(-_CLIP, _CLIP)
        scores = scores - mean(scores, weights)
        variances = _in_windows(self.square_weights) * mean(scores**2, weights)
        return self._worst(self._sums(weights * scores) ** 2 / np.maximum(variances, 1e-12))

    def _noise_shares(self, residual: Array) -> Array:
        """For each value of x, 1 unless neighbouring residuals differ by far less than their spread says.

        That is so where the spread has taken in a misfit.
        """
        count = len(self.values)
        blocks = (count - 1) // _BLOCK_VALUES
        if not blocks:
            return np.ones(count)
        sums = np.bincount(self.codes, (self.sample.weights * residual)[self.rows])
        steps = np.abs(np.diff(sums / np.sqrt(np.maximum(self.square_weights, 1e-300))))
        starts = np.linspace(0, len(steps) - _BLOCK_VALUES, blocks + 1).astype(int)
        in_blocks = np.sort(steps[starts[:, None] + np.arange(_BLOCK_VALUES)])
        shares = (in_blocks[:, _BLOCK_VALUES // 2] / _SMALL_STEP).clip(1e-6, 1)
        return np.interp(np.arange(count), starts + _BLOCK_VALUES / 2, shares)

    def of_quantile(self, below: Array, above: Array, tau: float, design_effect: float) -> Misfit:
        """Where too many rows are below the fit, or above it, by the binomial deviance. Rows on it are neither."""
        weights = self.sample.weights
        totals = np.maximum(self._sums(weights), 1e-12)
        counts = totals**2 / np.maximum(_in_windows(self.square_weights), 1e-12)
        least_share = self._sums(weights * below) / totals
        most_share = 1 - self._sums(weights * above) / totals
        share = np.minimum(np.maximum(tau, least_share), most_share).clip(0, 1)
        divergence = rel_entr(share, tau) + rel_entr(1 - share, 1 - tau)
        return self._worst(2 * counts * divergence / design_effect)

    def _sums(self, terms: Array) -> Array:
        return _in_windows(np.bincount(self.codes, terms[self.rows]))

    def _worst(self, squares: Array) -> Misfit:
        starts, ends, handicaps = _windows(len(self.values))
        squares = squares - handicaps
        worst = squares.argmax()
        return Misfit(
            size=float(np.sqrt(max(squares[worst], 0.0))),
            low=float(self.values[starts[worst]]),
            high=float(self.values[ends[worst] - 1]),
        )


def _in_windows(by_value: Array) -> Array:
    starts, ends, _ = _windows(len(by_value))
    cumulative = np.concatenate([[0.0], by_value.cumsum()])
    return cumulative[ends] - cumulative[starts]


@lru_cache(maxsize=2)
def _windows(count: int) -> tuple[Array, Array, Array]:
    """The starts and ends of windows whose lengths double, and what is taken from each one's squared deviate.

    That is Bonferroni's allowance for the windows of its length. The two at the edges have none.
    """
    starts = []
    ends = []
    handicaps = []
    length = 1 if count < _MANY_VALUES else _FEWEST_VALUES
    while length < count:
        last = count - length
        starts.append(np.append(np.arange(0, last, max(length // _STARTS_PER_LENGTH, 1)), last))
        ends.append(starts[-1] + length)
        handicaps.append(np.full(len(starts[-1]), 2 * np.log(count / length)))
        handicaps[-1][[0, -1]] = 0.0
        length *= 2
    return np.concatenate(starts), np.concatenate(ends), np.concatenate(handicaps)
