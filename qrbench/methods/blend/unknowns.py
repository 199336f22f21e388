"""Quantiles for a row with a value that the fit knows nothing of: a new level, or a missing value where none was.

Such a row may be like any that was seen. So its distribution is the mixture of those that it would have with each of
some stand-ins, which are spread evenly over the training values.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.features import Training
from qrbench.solvers.problem import quantile

_STAND_INS = 32  # for each column
_TRIAL_ORDERS = 100  # of those, from which the least correlated with other columns' is taken
_RESIDUALS = 200  # evenly spaced quantiles, which stand for the distribution of the standardised residuals
_BLOCK_ROWS = 250  # that are predicted at a time
# With this share of the rows alone in their level, the members have themselves learned what a new level is like.
_LONE_ROW_SHARE = 0.02


class _StandIns(NamedTuple):
    """The `values` for a column. They replace a level not among `levels`, and if it `was_complete`, a missing value."""

    column: int
    values: Array
    levels: Array | None
    was_complete: bool

    def needed(self, X: Array) -> Array:
        values = X[:, self.column]
        is_missing = np.isnan(values)
        needed = is_missing & self.was_complete
        if self.levels is not None:
            needed |= ~is_missing & ~np.isin(values, self.levels)
        return needed


@dataclass(frozen=True)
class Unknowns:
    stand_ins: list[_StandIns]
    residuals: Array

    @classmethod
    def learn(
        cls,
        X: Array,
        rows: Training,
        standard: Array,
        categorical: Collection[int],
        used: Collection[int],
        random: np.random.Generator,
    ) -> "Unknowns":
        """`rows` are the first of X, and `standard` has their standardised residuals out of fold."""
        stand_ins = []
        for j, order in zip(sorted(used), _uncorrelated_orders(len(used), random), strict=True):
            column = X[:, j]
            was_complete = not np.isnan(column).any()
            head = column[: len(rows.y)]
            if j in categorical:
                levels, counts = np.unique(column, return_counts=True)
                has_learned_new_levels = np.count_nonzero(counts == 1) >= _LONE_ROW_SHARE * len(column)
                values = _typical_levels(head, rows.y)[order]
                stand_ins.append(
                    _StandIns(j, values, None if has_learned_new_levels else levels, was_complete)
                )
            elif was_complete:
                values = quantile(head, _midpoints(_STAND_INS), rows.weights)[order]
                stand_ins.append(_StandIns(j, values, levels=None, was_complete=True))
        return cls(stand_ins, residuals=quantile(standard, _midpoints(_RESIDUALS), rows.weights))

    def in_rows(self, X: Array) -> Array:
        """Which rows have an unknown value."""
        has_unknown = np.zeros(len(X), bool)
        for stand_ins in self.stand_ins:
            has_unknown |= stand_ins.needed(X)
        return has_unknown

    def quantiles(
        self, X: Array, taus: Array, centre_and_scale: Callable[[Array], tuple[Array, Array]]
    ) -> Array:
        """The mixture's quantiles, with a column for each τ."""
        parts = []
        for start in range(0, len(X), _BLOCK_ROWS):
            block = X[start : start + _BLOCK_ROWS]
            centre, scale = centre_and_scale(self._filled(block))
            draws = centre[:, None] + np.outer(scale, self.residuals)
            parts.append(np.quantile(draws.reshape(len(block), -1), taus, axis=1).T)
        return np.concatenate(parts)

    def _filled(self, X: Array) -> Array:
        """Each row once for each stand-in."""
        filled = np.repeat(X[:, None], _STAND_INS, axis=1)
        for stand_ins in self.stand_ins:
            filled[stand_ins.needed(X), :, stand_ins.column] = stand_ins.values
        return filled.reshape(-1, X.shape[1])


def _uncorrelated_orders(count: int, random: np.random.Generator) -> list[Array]:
    """An order of the stand-ins for each column, so that those of nearby columns do not rise together by chance."""
    middle = (_STAND_INS - 1) / 2
    orders = [np.arange(_STAND_INS)]
    while len(orders) < count:
        trials = random.random((_TRIAL_ORDERS, _STAND_INS)).argsort(axis=1)
        covariances = (trials - middle) @ (np.array(orders[-_STAND_INS:]) - middle).T
        orders.append(trials[np.abs(covariances).max(axis=1).argmin()])
    return orders


def _midpoints(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def _typical_levels(column: Array, y: Array) -> Array:
    """Levels that are evenly spaced in the order of their mean responses."""
    levels, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    order = np.argsort(np.bincount(codes, y) / counts, kind="stable")
    return levels[order[(_midpoints(_STAND_INS) * len(levels)).astype(int)]]
