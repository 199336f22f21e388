"""Rows that are repeated, and so can stand in both the training and the test rows."""

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.data.kinds import Columns, is_factor

_MANY = 0.05  # the share of repeated rows that is worth a warning
_FEWEST_REPEATS = 5
_DISCRETE = 0.3  # distinct rows of predictors, as a share of all rows, up to which repeats are natural


def alike(columns: Columns, n: int) -> Array:
    """A number for each row, which two share if they have the same values."""
    codes = np.zeros(n, np.intp)
    for column in columns.values():
        values = column.codes if is_factor(column) else column
        column_codes = pd.factorize(values, use_na_sentinel=False)[0]
        codes = pd.factorize(codes * (column_codes.max() + 1) + column_codes)[0]
        if codes.max() == n - 1:  # every row differs already
            break
    return codes


def repeats(predictors: Array, y: Array, groups: Array | None) -> str | None:
    """A warning if many rows repeat one of another group. `predictors` is from `alike`.

    A few discrete predictors repeat by nature, and so does what a shuffled response would repeat too.
    """
    n = len(y)
    distinct = predictors.max() + 1
    if not _DISCRETE * n < distinct < (1 - _MANY) * n:
        return None
    repeated = _count_repeats(predictors, y, groups)
    by_chance = _count_repeats(predictors, np.random.default_rng(0).permutation(y), groups)
    if repeated - by_chance < max(_MANY * n, _FEWEST_REPEATS):
        return None
    return (
        f"{repeated / n:.0%} of the rows repeat another. Split between training and test, they flatter a method that "
        'memorises, as a forest does. group: "." keeps them together.'
    )


def _count_repeats(predictors: Array, y: Array, groups: Array | None) -> int:
    """How many rows repeat another. Copies within one group count as one row."""
    n = len(y)
    codes = alike({"x": predictors, "y": y}, n)
    distinct = codes.max() + 1
    if groups is None:
        return int(n - distinct)
    distinct_by_group = alike({"row": codes, "group": groups}, n).max() + 1
    return int(distinct_by_group - distinct)
