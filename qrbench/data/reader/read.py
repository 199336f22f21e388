"""`qrbench.read`: a whole file as a frame."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from qrbench.data.reader import columns
from qrbench.data.reader.cells import as_text, is_numeric
from qrbench.data.reader.incomplete import na_remedy
from qrbench.data.reader.options import ReadOptions
from qrbench.data.reader.selection import usable
from qrbench.data.reader.table import Column, Table, read_table
from qrbench.data.reader.totals import drop_totals
from qrbench.errors import Alarm, InputError, SettingError, notify


def read(
    file: str | os.PathLike[str],
    response: str | None = None,
    predictors: Sequence[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read a data file as the command line does.

    Every row of data is kept, with NaN where a value is missing. Whatever is left out or reinterpreted is
    reported in a warning.

    Parameters
    ----------
    file : str or path
        Delimited text, a workbook, JSON, Parquet, feather, or a file of Stata, SPSS, SAS or R. It may be compressed.
    response : str, optional
        A column of numbers. Its name tells the header from titles, and its sheet from others.
    predictors : list of str, optional
        The columns to return beside the response. The default is all of them.
    **options
        ``categorical``, ``missing`` and ``not_missing`` list the columns to take as factors, further values that
        mean missing, and values that do not. ``delimiter``, ``decimal``, ``encoding``, ``header_row`` (from 1, or
        0 for none), ``sheet`` and ``date_format`` are detected unless given. ``as_is=True`` turns off every guess
        about rows and columns.

    Returns
    -------
    DataFrame
        Numbers, logicals, categoricals and dates. ``attrs["not_predictors"]`` names its identifiers and dates,
        which the ``.`` of a formula leaves out.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("wages.csv").write_text("wage;region\\n12.5;north\\n-999;south\\n9.75;north\\n")
    >>> qrbench.read("wages.csv", response="wage", missing=[-999])
        wage region
    0  12.50  north
    1    NaN  south
    2   9.75  north
    """
    try:
        given = ReadOptions.parse(options)
    except SettingError as error:
        raise InputError(str(error).replace("the config has no key", "read() has no argument")) from None
    if not isinstance(file, (str, os.PathLike)):
        raise InputError(f"file must be a path, not {type(file).__name__}.")
    table = read_table(Path(file).expanduser(), given, response or "")
    try:
        return _as_frame(table, response, [predictors] if isinstance(predictors, str) else predictors)
    finally:
        notify(table.label, table.notices)


def _as_frame(table: Table, response: str | None, predictors: Sequence[str] | None) -> pd.DataFrame:
    target, factors = (
        table.find(response) if response else None,
        {*map(table.find, table.options.categorical)},
    )
    drop_totals(table, target or 0)
    named = [] if predictors is None else [*map(table.find, filter(None, [response, *predictors]))]
    found, unsuited = {}, {}
    for at in dict.fromkeys(named) or range(len(table.names)):
        reason = None if at in factors or at == target else columns.reason_to_leave_out(table, at)
        if reason == columns.EMPTY and re.fullmatch(r"Unnamed: \d+|\W*", table.names[at]):
            continue
        found[at] = columns.levels_of(table, at) if at in factors else _column(table, at, at == target)
        if isinstance(found[at], pd.Categorical) and not (reason or at in factors or table.options.as_is):
            reason = columns.reason_against_levels(found[at])
        unsuited |= {table.names[at]: reason} if reason and not named else {}
    columns.warn_of_codes(table)
    if remedy := na_remedy(table, list(found), among_codes=True):
        table.notices.append(Alarm(f"NA is read as missing.{remedy}"))
    frame = pd.DataFrame({at: _logical_if_so(column) for at, column in found.items()}, copy=False)
    frame.columns, frame.attrs["not_predictors"] = [table.names[at] for at in found], unsuited
    return frame


def _column(table: Table, at: int, is_response: bool) -> Column:
    """A predictor that cannot be typed stays as the file has it."""
    stored, reason = table.columns[at], columns.unusable(table, at)
    if not is_response and reason not in (None, columns.DATES):
        return stored
    try:
        column = usable(table, at, is_response, dates=not is_response)
    except InputError as error:
        if is_response:
            raise
        notice = f"{str(error).removeprefix(f'{table.label}: ')} The column is kept as text."
        table.notices.append(notice if reason else Alarm(notice))
        return as_text(table, at)
    return stored if stored.dtype.kind in "iu" and is_numeric(column) and (column == stored).all() else column


def _logical_if_so(column: Column) -> Column:
    if not isinstance(column, pd.Categorical) or not {
        str(each).lower() for each in column.categories[:3]
    } <= {"true", "false"}:
        return column
    values = pd.Series(column).map(lambda text: text.lower() == "true", na_action="ignore").astype("boolean")
    return values.array if values.hasnans else values.to_numpy(bool)
