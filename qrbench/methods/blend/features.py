"""The predictors as the members take them: numbers on a common scale, and factors as codes and as mean responses."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import count_of, crossed
from qrbench.methods.blend.folds import Folds
from qrbench.methods.blend.transforms import Power, least_skewed, without_strays

MANY_LEVELS = 12  # A factor with more levels also gets a column of its levels' mean responses.

# Numbers.
_SAMPLE_ROWS = 20_000  # that a column's transformation is learned from
_BEND = 3.0  # scales from the median, beyond which a number grows only logarithmically

# The mean responses of a factor's levels.
_FOLDS = 10
_LEAST_BETWEEN_VARIANCE = 1e-3  # between levels, as a share of the response's variance
_SHRINKAGE_BOUNDS = (0.5, 100)  # of the weight that pulls a level's mean towards the overall one
_BLUR = 1.5  # the noise that is added to an out-of-fold mean, in standard errors
_FEWEST_CELLS_PER_LEVEL = 4
_FULL_BLUR_ROWS = 15  # A level with fewer rows gets less noise, in proportion.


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
        zeros = np.zeros(len(columns), int)
        return Features(
            np.column_stack([self.values, *columns]),
            np.append(self.levels, zeros),
            np.append(self.signs, zeros),
        )


class Training(NamedTuple):
    """Shuffled rows, whose weights have mean 1.

    It takes `design_effect` of them to tell what one independent row does.
    """

    features: Features
    y: Array
    weights: Array
    folds: Folds
    design_effect: float = 1.0

    @property
    def effective_count(self) -> float:
        return len(self.y) / self.design_effect

    def take(self, rows: Array | slice) -> "Training":
        return Training(
            self.features.take(rows),
            self.y[rows],
            self.weights[rows],
            self.folds.take(rows),
            self.design_effect,
        )

    def first(self, n: int) -> "Training":
        return self.take(slice(n))._replace(folds=self.folds.first(n))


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
        folds: Folds,
        categorical: Collection[int],
        signs: Array,
        random: np.random.Generator,
    ) -> tuple["Preparation", Features]:
        """The preparation, and the prepared training rows, in which a level's mean leaves out the row's fold."""
        learned: list[_Learned] = []
        for j, column in enumerate(X.T):
            if _is_constant(column):
                continue
            if j in categorical:
                learned += _learn_factor(j, column, y, weights, folds, random)
            else:
                learned.append(_learn_number(j, column))
        columns = [entry.column for entry in learned]
        levels = np.array([entry.levels for entry in learned], int)
        sources = [column.source for column in columns]
        preparation = cls(columns, levels, signs[sources])
        return preparation, preparation._features([entry.values for entry in learned], len(X))

    def apply(self, X: Array) -> Features:
        return self._features([column(X[:, column.source]) for column in self.columns], len(X))

    def _features(self, columns: list[Array], n: int) -> Features:
        values = np.column_stack(columns) if columns else np.empty((n, 0))
        return Features(values, self.levels, self.signs)


class _Learned(NamedTuple):
    """One prepared column: how it is made, its number of codes (0 for a number), and its training values."""

    column: _Number | _Lookup
    levels: int
    values: Array


def _is_constant(column: Array) -> bool:
    """A column with one value and some missing ones is not constant."""
    missing = np.isnan(column)
    if missing.any():
        return bool(missing.all())
    return column.min() == column.max()


def _learn_number(source: int, column: Array) -> _Learned:
    present = column[~np.isnan(column)]
    distinct = len(np.unique(present[:_SAMPLE_ROWS]))
    if distinct > MANY_LEVELS:  # Among a few values, a rare one is no stray.
        present = without_strays(present)
    number = _Number(source, least_skewed(present[:_SAMPLE_ROWS]), low=present.min(), high=present.max())
    return _Learned(number, levels=0, values=number(column))


def _learn_factor(
    source: int, column: Array, y: Array, weights: Array, folds: Folds, random: np.random.Generator
) -> list[_Learned]:
    """A factor's codes and, if it has many levels, their mean responses.

    It gives neither if no level is in two rows that are held out apart, as with a column that names the clusters.
    """
    levels, first_rows, codes, counts = np.unique(
        column, return_index=True, return_inverse=True, return_counts=True
    )
    if counts.max() == 1:
        return []
    cells = None if folds.groups is None else crossed(codes, folds.groups)
    if cells is not None and count_of(cells) == len(levels):
        return []
    # Levels are ranked by frequency and then by first appearance, so that their labels do not matter.
    ranks = np.argsort(np.lexsort((first_rows, -counts))).astype(float)
    learned = [
        _Learned(_Lookup(source, levels, ranks, other=np.nan), levels=len(levels), values=ranks[codes])
    ]
    if len(levels) <= MANY_LEVELS:
        return learned
    if cells is None:
        means, out_of_fold = _level_means(codes, y, weights, np.arange(len(y)) % _FOLDS, counts, random)
    else:
        means, out_of_fold = _level_means_of_cells(codes, cells, y, weights, folds, random)
        if count_of(cells) < min(_FEWEST_CELLS_PER_LEVEL * len(levels), len(y) / 2):
            learned = []  # With the level's code beside them, the other clusters' means would give a cluster's away.
    return [*learned, _Learned(_Lookup(source, levels, means, other=0.0), levels=0, values=out_of_fold)]


def level_effects(rows: Training, random: np.random.Generator) -> tuple[list[_Lookup], list[Array]]:
    """For each prepared factor of many levels, its levels' random effects on `rows.y`, and those out of fold."""
    lookups = []
    columns = []
    for j in np.flatnonzero(rows.features.levels > MANY_LEVELS):
        levels, codes, counts = np.unique(rows.features.values[:, j], return_inverse=True, return_counts=True)
        fold_of_row = rows.folds.dealt(_FOLDS, random)
        effects, out_of_fold = _level_means(codes, rows.y, rows.weights, fold_of_row, counts, random)
        lookups.append(_Lookup(int(j), levels, effects, other=0.0))
        columns.append(out_of_fold)
    return lookups, columns


def _level_means_of_cells(
    codes: Array, cells: Array, y: Array, weights: Array, folds: Folds, random: np.random.Generator
) -> tuple[Array, Array]:
    """The same for rows that belong together. Those of one level in one group are a cell, and count as one row."""
    totals = np.bincount(cells, weights)
    _, first_rows = np.unique(cells, return_index=True)
    means, out_of_fold = _level_means(
        codes[first_rows],
        np.bincount(cells, weights * y) / totals,
        totals / totals.mean(),
        folds.dealt(_FOLDS, random)[first_rows],
        np.bincount(codes),
        random,
    )
    return means, out_of_fold[cells]


def _level_means(
    codes: Array, y: Array, weights: Array, fold_of_row: Array, counts: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """Each level's random effect, and for each row that of its level without its fold.

    Within a level, the out-of-fold effect falls as the fold's responses rise. Noise of about its standard error
    hides that. `counts` has each level's number of rows.
    """
    y = y - np.average(y, weights=weights)
    y /= max(np.sqrt(np.average(y**2, weights=weights)), 1e-100)
    weighted_y = weights * y
    totals = np.bincount(codes, weights)
    sums = np.bincount(codes, weighted_y)
    deviations = y - (sums / totals)[codes]
    within_variance = weights @ deviations**2 / max(len(y) - len(totals), 1)
    between_variance = max(1 - within_variance, _LEAST_BETWEEN_VARIANCE)
    shrinkage = np.clip(within_variance / between_variance, *_SHRINKAGE_BOUNDS)

    out_of_fold = np.empty(len(y))
    for fold in range(_FOLDS):
        rows = fold_of_row == fold
        fold_totals = np.bincount(codes[rows], weights[rows], minlength=len(totals))
        fold_sums = np.bincount(codes[rows], weighted_y[rows], minlength=len(totals))
        effects = (sums - fold_sums) / (totals - fold_totals + shrinkage)
        out_of_fold[rows] = effects[codes[rows]]

    standard_errors = np.sqrt(within_variance * np.bincount(codes, weights**2)) / (totals + shrinkage)
    blur = _BLUR * standard_errors * np.minimum(counts / _FULL_BLUR_ROWS, 1)
    return sums / (totals + shrinkage), out_of_fold + blur[codes] * random.normal(size=len(y))
