"""Quantile forests of extremely randomised trees (Geurts, Ernst and Wehenkel, 2006), with out-of-bag predictions.

The trees come in threes, each without another third of the rows. So every row is out of bag for one tree in three.
"""

from dataclasses import dataclass

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.methods.blend.features import MANY_LEVELS, Features
from qrbench.solvers.forest import flatten, join
from qrbench.solvers.numerics.trees import Trees, leaf_quantiles, leaves_of

_PARTS = 3
_GRID = 2.0**-14  # sums on it are exact, so rounding does not choose between equal splits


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


def grow_forest(
    features: Features,
    y: Array,
    targets: Array,
    weights: Array,
    random: np.random.Generator,
    trees: int,
    leaf_size: int,
    share: float,
) -> tuple[Forest, Array]:
    """A forest of y's values that splits on `targets`, trying a `share` of the columns. With the out-of-bag leaves."""
    from sklearn import config_context  # slow, and not needed to check a config
    from sklearn.tree import ExtraTreeRegressor

    lowest, highest = (each.reduce(features.values, initial=0.0) for each in (np.fmin, np.fmax))
    fills = lowest - 0.25 * (highest - lowest) - 0.1
    single = _points(features, fills)
    values, codes = np.unique(y, return_inverse=True)
    points = single.astype(float)
    by_column = np.asfortranarray(single)
    targets = np.round(targets / _GRID) * _GRID
    grown = []
    means = []
    out_of_bag = np.empty((len(y), trees // _PARTS), np.int64)
    nodes = 0
    for group in out_of_bag.T:
        parts = random.permutation(len(y)) % _PARTS
        for part in range(_PARTS):
            own = _thinned(weights * (parts != part), random)
            model = ExtraTreeRegressor(
                min_samples_leaf=leaf_size, max_features=share, random_state=random.integers(2**31)
            )
            with config_context(skip_parameter_validation=True):
                tree = model.fit(by_column, targets, own, check_input=False).tree_
            grown.append(
                flatten(tree, points, single, own, codes, values)._replace(cut=tree.threshold.copy())
            )
            means.append(tree.value[:, 0, 0].copy())
            group[parts == part] = nodes + tree.apply(single[parts == part])
            nodes += tree.node_count
    return Forest(join(grown), np.concatenate(means), fills), out_of_bag


def _thinned(weights: Array, random: np.random.Generator) -> Array:
    """Draw the lighter rows in proportion to their weights. In a leaf of one, a weight means nothing."""
    usual = np.quantile(weights[weights > 0], 0.75, method="lower")
    return np.maximum(weights, usual) * (usual * random.random(len(weights)) < weights)


def _points(features: Features, fills: Array) -> Array:
    """In single precision. A factor of a few levels is its indicators, and one of many has its mean responses."""
    values = features.values
    counts = features.levels * (features.levels <= MANY_LEVELS)
    numbers = np.where(np.isnan(values), fills, values)[:, (features.levels == 0) | (counts == 2)]
    indicators = [values[:, [j]] == np.arange(count) for j, count in enumerate(counts) if count > 2]
    return np.ascontiguousarray(np.hstack([numbers, *indicators]), np.float32)
