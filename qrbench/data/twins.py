"""Rows that are repeated, and so can stand in both the training and the test rows."""

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.data.kinds import Columns, is_factor

_MANY = 0.05  # of the rows


def alike(columns: Columns, n: int) -> Array:
    """A number for each row, which two share if they have the same values."""
    codes = np.zeros(n, np.intp)
    for column in columns.values():
        own = pd.factorize(column.codes if is_factor(column) else column, use_na_sentinel=False)[0]
        codes = pd.factorize(codes * (own.max() + 1) + own)[0]
        if codes.max() == n - 1:
            break
    return codes


def repeats(predictors: Array, y: Array, groups: Array | None) -> str | None:
    """A warning if many rows repeat one of another group. `predictors` is from `alike`.

    A few discrete predictors repeat by nature, and so does what a shuffled response would repeat too.
    """

    def count(response: Array) -> int:
        whole = alike({"x": predictors, "y": response}, n)
        return int(
            (n - 1 if groups is None else alike({"row": whole, "group": groups}, n).max()) - whole.max()
        )

    n = len(y)
    if not 0.3 * n < predictors.max() + 1 < (1 - _MANY) * n:
        return None
    if (found := count(y)) - count(np.random.default_rng(0).permutation(y)) < max(_MANY * n, 5):
        return None
    return (
        f"{found / n:.0%} of the rows repeat another. Split between training and test, they flatter a method that "
        'memorises, as a forest does. group: "." keeps them together.'
    )
