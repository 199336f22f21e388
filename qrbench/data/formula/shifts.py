"""A formula's lag(), lead() and diff(), on rows that are in the order of time."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array


def lag(
    x: Any, k: Any = 1, by: Any = None, *, offset: Any = None, _periods: Array | None = None
) -> pd.Series:
    """The value of x in the same unit, k periods earlier. Without periods, it is k rows earlier.

    `offset` is the name that formulaic gives to k.
    """
    if offset is not None:
        k = offset
    if not isinstance(k, Real) or k % 1:
        raise ValueError(
            "it takes one whole number of periods, as in lag(x, 2, by=firm). Add a term for each"
        )
    if np.ndim(x) != 1:
        raise ValueError("it takes one column. Put it inside the other function, as in poly(lag(x), 2)")
    x = pd.Series(x)
    sources = _rows_before(int(float(k)), _units(by, len(x)), _periods)
    if x.dtype.kind in "bi":
        x = x.astype("boolean" if x.dtype.kind == "b" else float)
    return pd.Series(x.array.take(sources, allow_fill=True))


def lead(x: Any, k: Any = 1, by: Any = None, *, _periods: Array | None = None) -> pd.Series:
    return lag(x, -k if isinstance(k, Real) else k, by, _periods=_periods)


def diff(x: Any, k: Any = 1, by: Any = None, *, _periods: Array | None = None) -> pd.Series:
    return pd.Series(x) - lag(x, k, by, _periods=_periods)


def _units(by: Any, n: int) -> Array:
    """A number for each row's unit, or −1 if it has none. `by` is a column or a list of them."""
    if by is None:
        return np.zeros(n, np.int64)
    keys = by if isinstance(by, list) else [by]
    if any(np.shape(key) != (n,) for key in keys):
        raise ValueError("by takes a column of the data, as in by=firm")
    units = pd.Series(np.zeros(n)).groupby([pd.Series(key) for key in keys], observed=True).ngroup()
    return units.fillna(-1).to_numpy(np.int64)


def _rows_before(k: int, units: Array, periods: Array | None) -> Array:
    """For each row, the row of its unit that is k periods earlier, or −1."""
    if periods is None:
        periods = pd.Series(units).groupby(units).cumcount().to_numpy()
    # Ranks keep the keys small, however far apart the periods are.
    distinct = pd.Index(np.unique(periods))
    keys = pd.Index(units * len(distinct) + distinct.get_indexer(periods))
    if not keys[units >= 0].is_unique:
        raise ValueError("a unit has two rows in one period. Name the units, as in lag(x, by=firm)")
    earlier = distinct.get_indexer(periods - k)
    known = np.flatnonzero(units >= 0)
    found = keys[known].get_indexer(units * len(distinct) + earlier)
    return np.where((earlier >= 0) & (units >= 0), np.append(known, -1)[found], -1)
