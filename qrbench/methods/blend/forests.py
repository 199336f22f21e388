"""Quantile forests with out-of-bag predictions.

The trees are those of Geurts, Ernst and Wehenkel (2006, "Extremely randomized trees", Machine Learning), and their
quantiles are those of Meinshausen (2006, "Quantile regression forests", Journal of Machine Learning Research).

The trees come in threes, each without another third of the rows. So every row is out of bag for one tree in three.
Rows that belong together are out of bag together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.features import MANY_LEVELS, Features, Training
from qrbench.methods.blend.workers import ONE_THREAD, Workers
from qrbench.solvers.forest import flatten, join
from qrbench.solvers.numerics.trees import Trees, leaf_quantiles, leaves_of

_PARTS = 3  # Each tree leaves out one of this many parts of the rows.
# Targets are rounded to this. Sums on it are exact, so rounding does not choose between equal splits.
_GRID = 2.0**-14
_FULL_WEIGHT_QUANTILE = 0.75  # Rows with a weight under this quantile of the weights are thinned.

# A missing value is filled in below its column's lowest value, by a share of the column's range plus a gap.
_FILL_RANGE_SHARE = 0.25
_FILL_GAP = 0.1


@dataclass(frozen=True)
class Forest:
    """`means` has the mean of each leaf's targets, and `fills` what stands for each column's missing values."""

    trees: Trees
    means: Array
    fills: Array

    def leaves(self, features: Features) -> Array:
        return leaves_of(self.trees, _points(features, self.fills).astype(float))

    def mean(self, leaves: Array) -> Array:
        return self.means[leaves].mean(axis=1)

    def quantiles(self, leaves: Array, taus: Array) -> Array:
        return leaf_quantiles(self.trees, leaves, taus)


class _Tree(NamedTuple):
    """One tree, its nodes' mean targets, the rows that it did not see, and their leaves."""

    flat: Trees
    means: Array
    held: Array
    leaves: Array


def grow_forest(
    rows: Training,
    targets: Array,
    random: np.random.Generator,
    trees: int,
    leaf_size: int,
    share: float,
    workers: Workers = ONE_THREAD,
) -> tuple[Forest, Array]:
    """A forest of the rows' responses, and each row's out-of-bag leaves.

    The trees split on `targets`, and try a `share` of the columns at each split.
    """
    return start_forest(rows, targets, random, trees, leaf_size, share, workers)()


def start_forest(
    rows: Training,
    targets: Array,
    random: np.random.Generator,
    trees: int,
    leaf_size: int,
    share: float,
    workers: Workers,
) -> Callable[[], tuple[Forest, Array]]:
    """Hand the trees to the workers. It returns a function that waits for what `grow_forest` gives."""
    from sklearn import config_context  # slow, and not needed to check a config
    from sklearn.tree import ExtraTreeRegressor

    features, y, weights, folds, _ = rows
    fills = _fills(features.values)
    single = _points(features, fills)
    double = single.astype(float)
    by_column = np.asfortranarray(single)
    values, codes = np.unique(y, return_inverse=True)
    targets = np.round(targets / _GRID) * _GRID

    def grow(held: Array, stream: np.random.Generator) -> _Tree:
        tree_weights = _thinned(np.where(held, 0.0, weights), stream)
        model = ExtraTreeRegressor(
            min_samples_leaf=leaf_size, max_features=share, random_state=stream.integers(2**31)
        )
        with config_context(skip_parameter_validation=True):
            tree = model.fit(by_column, targets, tree_weights, check_input=False).tree_
        flat = flatten(tree, X=double, ranks=single, counts=tree_weights, codes=codes, values=values)
        flat = flat._replace(cut=tree.threshold.copy())
        return _Tree(flat, means=tree.value[:, 0, 0].copy(), held=held, leaves=tree.apply(single[held]))

    started = []
    for _ in range(trees // _PARTS):
        parts = folds.dealt(_PARTS, random)
        for part, stream in enumerate(random.spawn(_PARTS)):
            started.append(workers.start(grow, parts == part, stream))
    return lambda: _joined([result() for result in started], fills)


def _joined(grown: list[_Tree], fills: Array) -> tuple[Forest, Array]:
    trees = join([tree.flat for tree in grown])
    out_of_bag = np.empty((len(grown[0].held), len(grown) // _PARTS), np.int64)
    for k, tree in enumerate(grown):
        out_of_bag[tree.held, k // _PARTS] = trees.roots[k] + tree.leaves
    return Forest(trees, np.concatenate([tree.means for tree in grown]), fills), out_of_bag


def _fills(values: Array) -> Array:
    """What stands for a missing value in each column."""
    lowest = np.fmin.reduce(values, initial=0.0)
    highest = np.fmax.reduce(values, initial=0.0)
    return lowest - _FILL_RANGE_SHARE * (highest - lowest) - _FILL_GAP


def _thinned(weights: Array, random: np.random.Generator) -> Array:
    """Draw the lighter rows in proportion to their weights, since a weight means nothing in a leaf of one row."""
    full_weight = np.quantile(weights[weights > 0], _FULL_WEIGHT_QUANTILE, method="lower")
    drawn = full_weight * random.random(len(weights)) < weights
    return np.where(drawn, np.maximum(weights, full_weight), 0.0)


def _points(features: Features, fills: Array) -> Array:
    """The columns that the trees split, in single precision.

    A factor of two levels is its code, and one of a few is its indicators. One of many levels is left out, since
    another column holds its levels' mean responses.
    """
    values = features.values
    is_ordered = (features.levels == 0) | (features.levels == 2)
    columns = [np.where(np.isnan(values), fills, values)[:, is_ordered]]
    for j, count in enumerate(features.levels):
        if 2 < count <= MANY_LEVELS:
            columns.append(values[:, [j]] == np.arange(count))
    return np.ascontiguousarray(np.hstack(columns), np.float32)
