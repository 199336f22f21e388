"""Which rows are complete, and what to say about the others."""

from collections.abc import Collection

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.kinds import Columns, absent
from qrbench.errors import Alarm, InputError, listing

MANY = 0.2  # the share of rows whose loss is worth a warning
_MOST_NAMED = 5  # columns in a message

Absent = dict[str, Array]  # for each column that has missing values, their rows


def absent_in(columns: Columns) -> Absent:
    missing = {}
    for name, column in columns.items():
        rows = absent(column)
        if rows.any():
            missing[name] = rows
    return missing


def incomplete(missing: Absent, n: int) -> Array:
    return np.logical_or.reduce([np.zeros(n, bool), *missing.values()])


def too_empty(missing: Absent, optional: Collection[str], n: int) -> list[str]:
    """The `optional` columns to do without, so that they cost no more than a fifth of the rows."""
    lost = incomplete({name: rows for name, rows in missing.items() if name not in optional}, n)
    allowed = lost.sum() + MANY * (~lost).sum()
    left_out = []
    candidates = [name for name in missing if name in optional]
    for name in sorted(candidates, key=lambda name: missing[name].sum()):
        if (lost | missing[name]).sum() > allowed:
            left_out.append(name)
        else:
            lost |= missing[name]
    return left_out[::-1]


def complete_rows(
    missing: Absent, optional: Collection[str], n: int, notices: list[str], expected: Collection[str] = ()
) -> Array:
    """Find the complete rows, and add a notice of the others.

    `optional` are the columns that the user could do without. Those that are `expected` to have gaps, as lags are,
    give no cause for alarm.
    """
    lost = incomplete(missing, n)
    worst = sorted(missing, key=lambda name: -missing[name].sum())
    where = ", ".join(f'{missing[name].sum():,} in "{name}"' for name in worst[:_MOST_NAMED])
    if len(worst) > _MOST_NAMED:
        where += ", and more"
    if n == 0:
        raise InputError("The data has no rows.")
    if lost.all():
        raise InputError(f"Every row has a missing value ({where}). Leave out the emptiest columns.")
    notice = f"Dropped {lost.sum():,} of {n:,} rows for missing values: {where}."
    unexpected = {name: rows for name, rows in missing.items() if name not in expected}
    if incomplete(unexpected, n).mean() > MANY:
        culprits = too_empty(unexpected, optional, n)
        if culprits:
            notice += f" To keep them, leave {listing(culprits, _MOST_NAMED)} out of the predictors."
        notice = Alarm(notice)
    if missing:
        notices.append(notice)
    return ~lost
