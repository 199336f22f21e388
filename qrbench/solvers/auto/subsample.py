"""The rows on which a tall problem's first fit is fitted, and whose preconditioner all its rows then use."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array, require_finite
from qrbench.solvers.auto.passes import leverages
from qrbench.solvers.lp.program import Preconditioner, Program, prepare
from qrbench.solvers.numerics.tiles import blocks
from qrbench.solvers.problem import Problem
from qrbench.solvers.simplex import TIE
from qrbench.solvers.types import EPSILON

# s sampled rows leave a linear fit that is off by √(m/s), so about n·√(m/s) rows are in question. The two costs
# balance where s grows as n^(2/3) (Portnoy and Koenker, 1997). The factor and the power of m are measured.
_SAMPLE_FACTOR = 0.4
_TAIL_ROWS_A_COLUMN = 10  # that the sample must have beyond the quantile (measured)
_MISFIT = 1e-11  # relative: a row that misses a linear relation by more contradicts it


def sample_size(problem: Problem) -> int:
    """The subsample that balances its own cost against the band's, with enough rows in the thin tail."""
    n = len(problem.y)
    m = problem.X.shape[1] + 1
    balanced = _SAMPLE_FACTOR * math.sqrt(m) * n ** (2 / 3)
    for_tail = _TAIL_ROWS_A_COLUMN * m / problem.tail
    return int(max(balanced, for_tail))


def subsample(problem: Problem) -> tuple[Problem, Program, Preconditioner]:
    """One random row from each stretch of the data, and further rows until they span all of it."""
    n = len(problem.y)
    size = sample_size(problem)
    positions = (np.arange(size) + np.random.default_rng(0).random(size)) * (n / size)
    rows = np.minimum(positions.astype(np.int64), n - 1)
    while True:
        sample = replace(problem.take(rows), l1=problem.l1 * len(rows) / n, l2=problem.l2 * len(rows) / n)
        if not np.isfinite(sample.X).all():
            require_finite("X", problem.X)
        program, preconditioner = prepare(sample)
        if not preconditioner.dropped:
            return sample, program, preconditioner
        missed = np.setdiff1d(_outside_span(problem, sample, program, preconditioner), rows)
        if not len(missed):
            return sample, program, preconditioner
        rows = np.append(rows, missed)


def _outside_span(
    problem: Problem, sample: Problem, program: Program, preconditioner: Preconditioner
) -> Array:
    """Find rows that the subsample lacks for full rank.

    For each column that the sample makes look redundant, the row that most contradicts it, if any.
    """
    require_finite("X", problem.X)
    dropped = list(preconditioner.dropped)
    first = int(problem.intercept)
    centre = preconditioner.centre[:-1]
    scale = preconditioner.scale[:-1]
    # Each column of `relations` is a combination of the design's columns that is zero on the sample.
    targets = (sample.X[:, dropped] - centre[dropped]) / scale[dropped]
    relations = -preconditioner.transform.T @ (program.columns @ targets) / len(targets)
    relations[np.add(dropped, first), np.arange(len(dropped))] += 1
    constant = relations[0] if problem.intercept else 0.0
    contradicting = []
    for rows in blocks(len(problem.y)):
        block = (problem.X[rows] - centre) / scale
        misfit = np.abs(constant + block @ relations[first:])
        # Allow for rounding in the relations, and then in the centring.
        misfit -= _MISFIT * (1 + np.abs(block).max(axis=1, keepdims=True)) * np.abs(relations).sum(axis=0)
        misfit -= 8 * EPSILON * np.abs(centre / scale) @ np.abs(relations[first:])
        worst_rows = rows.start + misfit.argmax(axis=0)
        contradicting.append(worst_rows[misfit.max(axis=0) > 0])
    return np.concatenate(contradicting)


class Gauge(NamedTuple):
    """The subsample, centred, as a measure of how wide a band must be to hold some share of all rows."""

    columns: Array
    y: Array
    inverse_scale: Array  # of the columns, for leverages
    root_leverage: Array
    narrowest: float

    @classmethod
    def of(cls, sample: Problem, preconditioner: Preconditioner) -> "Gauge":
        scale = preconditioner.scale[:-1]
        centred = np.ascontiguousarray((sample.X - preconditioner.centre[:-1]).T)
        scaled = centred / scale[:, None]
        root_mean_square = np.sqrt(np.einsum("ji,ji->j", scaled, scaled) / len(sample.y))
        inverse_scale = 1 / (scale * np.maximum(root_mean_square, EPSILON))
        leverage = np.empty(len(sample.y))
        leverages(centred, inverse_scale, leverage)
        return cls(
            columns=centred,
            y=sample.y - preconditioner.centre[-1],
            inverse_scale=inverse_scale,
            root_leverage=np.sqrt(leverage),
            narrowest=TIE * preconditioner.scale[-1],
        )

    def width(self, centred_intercept: float, coef: Array, share: float) -> float:
        """The bound on |r|/√leverage that holds this share of the rows."""
        nearness = np.abs(self.y - centred_intercept - coef @ self.columns) / self.root_leverage
        place = int(share * len(self.y))
        return float(max(np.partition(nearness, place)[place], self.narrowest))
