"""Putting rows in time order."""

import numpy as np
import pandas as pd

from qrbench.data.draws import Array
from qrbench.data.reader.columns import as_text, is_date, typed
from qrbench.data.reader.table import Table

_CLOCKS = ("", " %H:%M", " %H:%M:%S")
_DAYS = (
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d-%b-%Y",
)
_FORMATS = [
    "ISO8601",
    *(day + clock for day in (*_DAYS, "%d %b %Y", "%b %d, %Y", "%b %Y") for clock in _CLOCKS),
]


def time_order(table: Table, name: str, rows: pd.Index, date_format: str | None) -> Array:
    """The positions of `rows`, earliest first by a column of numbers or dates."""
    at = table.find(name)
    column = table.frame[at]
    if column.dtype.kind not in "mM":
        column = (
            as_text(column) if date_format or is_date(table, at) else typed(table, at, must_be_numeric=True)
        )
    column = column.loc[rows]
    if column.isna().any():
        raise table.error(f'Row {column.index[column.isna()][0]}, column "{name}": the time is missing.')
    if column.dtype.kind in "mMf":
        return column.argsort(kind="stable").to_numpy()
    texts, orders = column.astype(str).str.removesuffix(".0"), {}
    for form in [date_format] if date_format else _FORMATS:
        try:
            orders[form] = pd.to_datetime(texts, format=form, utc=True).argsort(kind="stable").to_numpy()
        except ValueError:
            continue
    if not orders:
        raise table.error(
            f'The dates in "{name}", such as {texts.iloc[0]}, need a date_format that fits them all.'
        )
    first, *others = orders.values()
    if not all(np.array_equal(first, other) for other in others):
        choices = " or ".join(f'"{form}"' for form in orders)
        raise table.error(
            f'The dates in "{name}", such as {texts.iloc[0]}, read two ways. Set date_format to {choices}.'
        )
    return first
