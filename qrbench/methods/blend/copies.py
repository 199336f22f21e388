"""Finding rows that are copies of each other. In different folds, they would give each other's response away.

Rows of discrete data repeat by nature. Those are independent, and holding them out together would bias every fold.
"""

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping, count_of, crossed

_FEWEST_DISTINCT = 20  # rows. With fewer, the data is a small table of counts.
_MOSTLY = 0.8  # the share of repeated values that must be those of copies alone


def with_copies_together(grouping: Grouping, X: Array, y: Array) -> Grouping:
    """The grouping, with clusters that keep each row with its copies. Blocks of time are left as they are."""
    if grouping.clusters is None and grouping.periods is not None:
        return grouping
    copies = _copies(X, y)
    if copies is None:
        return grouping
    if grouping.clusters is None:
        return Grouping(copies)
    joined = _joined(grouping.clusters, copies)
    if count_of(joined) < _FEWEST_DISTINCT:  # Stray copies have chained the user's clusters together.
        return grouping
    return Grouping(joined, grouping.periods)


def _copies(X: Array, y: Array) -> Array | None:
    """A number for each row, which it shares with its copies. None if there are none.

    Equal rows are copies if their predictors occur with no other response, and that is the rule among repeated
    predictors. They are also copies if the same holds with the predictors and the response exchanged.
    """
    n = len(y)
    predictors = _codes_of_rows(X)
    if count_of(predictors) == n:
        return None
    responses = _codes_of_rows(y[:, None])
    rows = crossed(predictors, responses)
    if not _FEWEST_DISTINCT <= count_of(rows) < n:
        return None
    is_copy = _identifies(predictors, rows) | _identifies(responses, rows)
    if not is_copy.any():
        return None
    labels = np.where(is_copy, rows, n + np.arange(n))
    return np.unique(labels, return_inverse=True)[1]


def _identifies(values: Array, rows: Array) -> Array:
    """The rows whose value is repeated, and only by equal rows. None are marked unless that is the rule."""
    _, first_of_each = np.unique(rows, return_index=True)
    distinct_rows = np.bincount(values[first_of_each])
    is_repeated = np.bincount(values) > 1
    is_of_copies = is_repeated & (distinct_rows == 1)
    if is_of_copies.sum() < _MOSTLY * is_repeated.sum():
        return np.zeros(len(rows), bool)
    return is_of_copies[values]


def _codes_of_rows(X: Array) -> Array:
    """A number for each distinct row. Missing values equal each other."""
    codes = np.zeros(len(X), int)
    for column in X.T:
        codes = crossed(codes, np.unique(column, return_inverse=True)[1])
        if count_of(codes) == len(X):
            break
    return codes


def _joined(first: Array, second: Array) -> Array:
    """The smallest groups that divide no group of either kind."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    count = count_of(first) + count_of(second)
    links = sparse.coo_array((np.ones(len(first)), (first, count_of(first) + second)), shape=(count, count))
    return connected_components(links, directed=False)[1][first]
