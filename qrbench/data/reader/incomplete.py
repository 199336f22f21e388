"""Which rows are complete, and what to say or do about the others."""

import re

import numpy as np
import pandas as pd

from qrbench.data.draws import Array
from qrbench.data.reader.cells import is_numeric, spellings
from qrbench.data.reader.table import Column, Table
from qrbench.errors import Alarm, listing, option

MANY = 0.2  # the share of rows whose loss is worth a warning

Absent = dict[int, Array]  # for each column that has missing values, their rows


def absent_in(columns: dict[int, Column]) -> Absent:
    return {
        at: rows
        for at, column in columns.items()
        if (rows := np.isnan(column) if is_numeric(column) else pd.isna(column)).any()
    }


def incomplete(absent: Absent, n: int) -> Array:
    return np.logical_or.reduce([np.zeros(n, bool), *absent.values()])


def too_empty(table: Table, absent: Absent, optional: set[int]) -> list[int]:
    """The `optional` columns to do without, so that they cost no more than a fifth of the rows."""
    lost = incomplete({at: rows for at, rows in absent.items() if at not in optional}, len(table.rows))
    allowed, left_out = lost.sum() + MANY * (~lost).sum(), []
    for at in sorted(optional & absent.keys(), key=lambda at: (absent[at].sum(), at)):
        if (lost | absent[at]).sum() > allowed:
            left_out.append(at)
        else:
            lost |= absent[at]
    return left_out[::-1]


def complete_rows(table: Table, absent: Absent, optional: set[int]) -> Array:
    """`optional` are the columns that the user could do without."""
    lost = incomplete(absent, len(table.rows))
    if not absent:
        return ~lost
    worst = sorted(absent, key=lambda at: (-absent[at].sum(), at))
    where = ", ".join(
        [
            *(f'{absent[at].sum():,} in "{table.names[at]}"' for at in worst[:5]),
            *["and more"] * (len(worst) > 5),
        ]
    )
    if lost.all():
        raise table.error(
            f"Every row has a missing value ({where}). Leave out the emptiest columns.{na_remedy(table, worst)}"
        )
    notice = f"Dropped {lost.sum():,} of {len(lost):,} rows for missing values: {where}."
    if lost.mean() > MANY:
        culprits = too_empty(table, absent, optional)
        remedy = (
            f" To keep them, leave {listing([table.names[at] for at in culprits], 5)} out of the predictors."
        )
        notice = Alarm(notice + remedy * bool(culprits) + na_remedy(table, culprits))
    elif remedy := na_remedy(table, worst, among_codes=True):
        notice = Alarm(notice + remedy)
    table.notices.append(notice)
    return ~lost


def na_remedy(table: Table, places: list[int], among_codes: bool = False) -> str:
    """How to keep a factor's NA. `among_codes` asks for it only where NA stands among values like EU and APAC."""
    for at in [at for at in places if not is_numeric(table.columns[at])][:20]:
        texts = {text for text in spellings(table.columns[at])[0] if text}
        levels = {text for text in texts if text[0].isalpha() and not table.missing.among_numbers(text)}
        coded = (
            all(re.fullmatch("(?!TRUE|FALSE|YES|NO)[A-Z]{2,5}", text) for text in texts) and len(levels) > 1
        )
        for word in sorted(text for text in texts if text[0].isalpha() and table.missing.in_text(text)):
            if levels and (coded or not among_codes) and word.lower() not in table.missing.added:
                return f' If {word} is a value of "{table.names[at]}", give {option("not_missing", [word])}.'
    return ""
