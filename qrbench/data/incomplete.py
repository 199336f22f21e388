"""Which rows are complete, and what to say about the others."""

from collections.abc import Collection

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.kinds import Columns, absent
from qrbench.errors import Alarm, InputError, listing

MANY = 0.2  # the share of rows whose loss is worth a warning

Absent = dict[str, Array]  # for each column that has missing values, their rows


def absent_in(columns: Columns) -> Absent:
    return {name: rows for name, column in columns.items() if (rows := absent(column)).any()}


def incomplete(holes: Absent, n: int) -> Array:
    return np.logical_or.reduce([np.zeros(n, bool), *holes.values()])


def too_empty(holes: Absent, optional: Collection[str], n: int) -> list[str]:
    """The `optional` columns to do without, so that they cost no more than a fifth of the rows."""
    lost = incomplete({name: rows for name, rows in holes.items() if name not in optional}, n)
    allowed = lost.sum() + MANY * (~lost).sum()
    left_out = []
    for name in sorted((name for name in holes if name in optional), key=lambda name: holes[name].sum()):
        if (lost | holes[name]).sum() > allowed:
            left_out.append(name)
        else:
            lost |= holes[name]
    return left_out[::-1]


def complete_rows(holes: Absent, optional: Collection[str], n: int, notices: list[str]) -> Array:
    """Find the complete rows, and add a notice of the others.

    `optional` are the columns that the user could do without.
    """
    lost = incomplete(holes, n)
    worst = sorted(holes, key=lambda name: -holes[name].sum())
    where = ", ".join(
        [*(f'{holes[name].sum():,} in "{name}"' for name in worst[:5]), *["and more"] * (len(worst) > 5)]
    )
    if lost.all():
        raise InputError(
            f"Every row has a missing value ({where}). Leave out the emptiest columns."
            if n
            else "The data has no rows."
        )
    notice = f"Dropped {lost.sum():,} of {n:,} rows for missing values: {where}."
    if lost.mean() > MANY:
        culprits = too_empty(holes, optional, n)
        notice = Alarm(
            notice + f" To keep them, leave {listing(culprits, 5)} out of the predictors." * bool(culprits)
        )
    notices += [notice] * bool(holes)
    return ~lost
