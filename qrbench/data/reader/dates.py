"""Dates that are written as text."""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from qrbench.data.reader.cells import as_text
from qrbench.data.reader.table import Column, FileTable
from qrbench.errors import option

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = r"\d{1,2}:[0-5]\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?(\d\d)?)?"
_DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d{{4}}-(0[1-9]|1[012])|\d\d?([-/])\d\d?\4\d\d|\d\d\.\d\d\.\d\d|\d\d?([-/.])\d\d?\5\d{{4}}"
    rf"|(\d\d?\.?[- ]?)?{_MONTH}[- ]?(\d\d)?\d\d|{_MONTH} \d\d?,? \d{{4}})([ t]{CLOCK})?|\d{{8}}t\d{{4,6}}z?",
    re.IGNORECASE,
)
_DAYS = "%d/%m/%Y|%m/%d/%Y|%d/%m/%y|%m/%d/%y|%d.%m.%Y|%d.%m.%y|%d-%m-%Y|%m-%d-%Y"
_DAYS += "|%d-%b-%Y|%d %b %Y|%b %d, %Y|%B %d, %Y|%b %Y|%b-%Y"
_FORMATS = ["ISO8601", *(day + clock for day in _DAYS.split("|") for clock in ("", " %H:%M", " %H:%M:%S"))]


def are_dates(texts: list[str]) -> bool:
    """Whether nearly all the texts are dates. A column of 2010-11 and 2011-12 holds seasons, and not months."""
    seasons = all(re.fullmatch(r"\d{4}-\d\d", text) and int(text[2:4]) + 1 == int(text[5:]) for text in texts)
    return not seasons and sum(bool(_DATE.fullmatch(text)) for text in texts) > 0.9 * len(texts)


def as_dates(table: FileTable, at: int, order_alone: bool = False) -> Column:
    """The column as times. That they read two ways is an error, unless only their order counts and both give one."""
    if table.columns[at].dtype.kind in "mM":
        return table.columns[at]
    text = as_text(table, at)
    readings = {}
    texts = text.categories.astype(str).str.removesuffix(".0")
    given = table.options.date_format
    if given:
        formats = [given]
    elif order_alone:
        formats = _FORMATS
    else:  # a year of two digits leaves the century open
        formats = [form for form in _FORMATS if "%y" not in form]
    for form in formats:
        for utc in (False, True):  # only offsets that differ need the second
            with contextlib.suppress(ValueError):
                readings[form] = pd.to_datetime(texts, format=form, utc=utc)
                break
    example = texts[0] if len(texts) else "none"
    subject = f'The dates in "{table.names[at]}", such as {example},'
    if not readings:
        raise table.error(f"{subject} need a {option('date_format', ...)} that fits them all.")
    compared: list[Any] = list(readings.values())
    if order_alone:
        compared = [times.argsort(kind="stable") for times in compared]
    if not all(np.array_equal(compared[0], other) for other in compared[1:]):
        choices = " or ".join(option("date_format", form) for form in readings)
        raise table.error(f"{subject} read two ways. Give {choices}.")
    return min(readings.values(), key=_unevenness).array.take(text.codes, allow_fill=True)


def _unevenness(times: pd.DatetimeIndex) -> float:
    """The longest gap over the shortest. It tells the first days of 12 months from the first 12 days of January."""
    gaps = np.diff(np.unique(times.asi8))
    return round(gaps.max() / gaps.min()) if len(gaps) else 1.0
