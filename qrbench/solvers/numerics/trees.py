"""Regression trees in flat arrays, and the quantiles that a forest of them gives.

The source is Meinshausen (2006), "Quantile regression forests", Journal of Machine Learning Research.
"""

from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.solvers.numerics.compiled import kernel
from qrbench.solvers.numerics.native import heed_signals
from qrbench.solvers.numerics.selection import weighted_select

LEAF = -1  # in place of a child, as in scikit-learn

_HALF = 0.5 + 1e-6  # just over, so that rounding does not decide the side of a value midway between two
_JUST_UNDER = 1.0 - 1e-9  # so that rounding does not decide a quantile where the weights add up to τ exactly


class Trees(NamedTuple):
    """The nodes of all trees. Node k's rows go `left` if their value in `column` is at most `cut`.

    Leaf k holds the responses `values[members[j]]` in the `shares[j]`, for j from `starts[k]` to `starts[k + 1]`.
    """

    roots: Array
    left: Array
    right: Array
    column: Array
    cut: Array
    starts: Array
    members: Array
    shares: Array
    values: Array


@kernel
def place_cuts(
    X: Array, ranks: Array, rows: Array, left: Array, right: Array, column: Array, rank_cut: Array
) -> tuple[Array, Array]:
    """Put a tree's cuts into the data's units.

    For a tree that was grown on `ranks`: its cuts midway between the values of `rows`, and each row's leaf.
    """
    below = np.full(len(left), -np.inf)
    above = np.full(len(left), np.inf)
    leaves = np.empty(len(rows), np.int64)
    for k, i in enumerate(rows):
        node = 0
        while left[node] != LEAF:
            j = column[node]
            if ranks[i, j] <= rank_cut[node]:
                below[node] = max(below[node], X[i, j])
                node = left[node]
            else:
                above[node] = min(above[node], X[i, j])
                node = right[node]
        leaves[k] = node
    cuts = below  # A cut stays at the value below it if no float lies between the two.
    for node in range(len(left)):
        middle = (1.0 - _HALF) * below[node] + _HALF * above[node]
        if below[node] <= middle < above[node]:
            cuts[node] = middle
    return cuts, leaves


@kernel
def leaves_of(trees: Trees, X: Array) -> Array:
    """A row of leaves for each row of X. It goes tree by tree, so that each stays in cache."""
    left = trees.left
    right = trees.right
    column = trees.column
    cut = trees.cut
    leaves = np.empty((len(X), len(trees.roots)), np.int64)
    for tree, root in enumerate(trees.roots):
        for i in range(len(X)):
            node = root
            while left[node] != LEAF:
                node = left[node] if X[i, column[node]] <= cut[node] else right[node]
            leaves[i, tree] = node
    return leaves


@kernel
def leaf_quantiles(trees: Trees, leaves: Array, taus: Array) -> Array:
    """The forest's weighted quantiles.

    For each row of `leaves`, the lowest response that has a share τ of their weight at or below it.
    """
    starts = trees.starts
    members = trees.members
    shares = trees.shares
    size = len(trees.values)
    totals = np.zeros(size)
    keys = np.empty(size)
    weights = np.empty(size)
    met = np.empty(size + 1, np.int64)
    quantiles = np.empty((len(leaves), len(taus)))
    for i in range(len(leaves)):
        heed_signals(i, size * len(taus))
        count = 0
        for leaf in leaves[i]:
            for j in range(starts[leaf], starts[leaf + 1]):
                met[count] = members[j]
                count += totals[members[j]] == 0.0
                totals[members[j]] += shares[j]
        for k in range(count):
            member = met[k]
            keys[k] = trees.values[member]
            weights[k] = totals[member]
            totals[member] = 0.0
        for k, tau in enumerate(taus):
            need = tau * leaves.shape[1] * _JUST_UNDER
            place = weighted_select(keys, weights, met, count, need)
            quantiles[i, k] = keys[place]
    return quantiles
