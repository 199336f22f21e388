"""The predictors as the members take them: numbers on a common scale, and factors as codes and as mean responses."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.transforms import Power, least_skewed, without_strays

MANY_LEVELS = 12  # beyond which a factor also gets a column of its levels' mean responses

_SAMPLE = 20_000  # rows that a column's transformation is learned from
_BEND = 3.0  # scales from the median, beyond which a number grows only logarithmically
_FOLDS = 10


class Features(NamedTuple):
    """Prepared columns, with NaN for a missing value.

    `levels` is a factor's number of codes, and 0 for a number. `signs` are the monotone constraints.
    """

    values: Array
    levels: Array
    signs: Array

    def take(self, rows: Array | slice) -> "Features":
        return self._replace(values=self.values[rows])

    def only(self, chosen: Array) -> "Features":
        return Features(self.values[:, chosen], self.levels[chosen], self.signs[chosen])

    def beside(self, *columns: Array) -> "Features":
        """With more numbers, which have no constraint."""
        none = np.zeros(len(columns), int)
        return Features(
            np.column_stack([self.values, *columns]),
            np.append(self.levels, none),
            np.append(self.signs, none),
        )


class Training(NamedTuple):
    """Shuffled rows, whose weights have mean 1."""

    features: Features
    y: Array
    weights: Array

    def take(self, rows: Array | slice) -> "Training":
        return Training(self.features.take(rows), self.y[rows], self.weights[rows])


@dataclass(frozen=True)
class _Number:
    source: int
    transform: Power
    low: float
    high: float

    def __call__(self, column: Array) -> Array:
        return _BEND * np.arcsinh(self.transform(np.clip(column, self.low, self.high)) / _BEND)


@dataclass(frozen=True)
class _Lookup:
    """A value for each of a factor's sorted `levels`. The last is for a missing value, and `other` for a new level."""

    source: int
    levels: Array
    table: Array
    other: float

    def __call__(self, column: Array) -> Array:
        places = np.minimum(np.searchsorted(self.levels, column), len(self.levels) - 1)
        known = (self.levels[places] == column) | (np.isnan(column) & np.isnan(self.levels[-1]))
        return np.where(known, self.table[places], self.other)


@dataclass(frozen=True)
class Preparation:
    """What was learned from the training rows about each column. A constant column is left out."""

    columns: list[_Number | _Lookup]
    levels: Array
    signs: Array

    @classmethod
    def learn(
        cls,
        X: Array,
        y: Array,
        weights: Array,
        categorical: Collection[int],
        signs: Array,
        random: np.random.Generator,
    ) -> tuple["Preparation", Features]:
        """It also prepares the training rows, in which a level's mean response leaves out the row's own fold."""
        columns: list[_Number | _Lookup] = []
        levels = []
        prepared = []
        for j, column in enumerate(X.T):
            present = column[~np.isnan(column)]
            if not len(present) or (present.min() == present.max() and len(present) == len(column)):
                continue
            if j not in categorical:
                if (
                    len(np.unique(present[:_SAMPLE])) > MANY_LEVELS
                ):  # among a few values, a rare one is no stray
                    present = without_strays(present)
                columns.append(_Number(j, least_skewed(present[:_SAMPLE]), present.min(), present.max()))
                levels.append(0)
                prepared.append(columns[-1](column))
                continue
            values, first, codes, counts = np.unique(column, True, True, True)
            ranks = np.argsort(np.lexsort((first, -counts))).astype(float)  # so that labels do not matter
            if counts.max() > 1:
                columns.append(_Lookup(j, values, ranks, np.nan))
                levels.append(len(values))
                prepared.append(ranks[codes])
            if counts.max() > 1 and len(values) > MANY_LEVELS:
                means, own = _level_means(codes, y, weights, random)
                columns.append(_Lookup(j, values, means, 0.0))
                levels.append(0)
                prepared.append(own)
        made = cls(columns, np.array(levels, int), signs[[each.source for each in columns]])
        return made, made._features(prepared, len(X))

    def apply(self, X: Array) -> Features:
        return self._features([each(X[:, each.source]) for each in self.columns], len(X))

    def _features(self, columns: list[Array], n: int) -> Features:
        return Features(np.column_stack(columns) if columns else np.empty((n, 0)), self.levels, self.signs)


def _level_means(codes: Array, y: Array, weights: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Each level's random effect, and for each row that of its level without its fold.

    Within a level, the latter falls as the fold's responses rise. Noise of about its standard error hides that.
    """
    y = y - np.average(y, weights=weights)
    y /= max(np.sqrt(np.average(y**2, weights=weights)), 1e-100)
    totals = np.bincount(codes, weights)
    sums = np.bincount(codes, weights * y)
    within = weights @ (y - (sums / totals)[codes]) ** 2 / max(len(y) - len(totals), 1)
    shrinkage = np.clip(within / max(1 - within, 1e-3), 0.5, 100)
    own = np.empty(len(y))
    for fold in range(_FOLDS):
        rows = slice(fold, None, _FOLDS)
        total, sum_ = (np.bincount(codes[rows], each[rows], len(totals)) for each in (weights, weights * y))
        own[rows] = ((sums - sum_) / (totals - total + shrinkage))[codes[rows]]
    errors = np.sqrt(within * np.bincount(codes, weights**2)) / (totals + shrinkage)
    blur = 1.5 * errors * np.minimum(np.bincount(codes) / 15, 1)
    return sums / (totals + shrinkage), own + blur[codes] * random.normal(size=len(y))
