"""Deciding what a column is: numbers, text, dates or identifiers."""

import re

import numpy as np
import pandas as pd

from qrbench.data.reader import numerals
from qrbench.data.reader.layout import tidy
from qrbench.data.reader.options import option
from qrbench.data.reader.table import Table, two_ways_problem

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?(\d\d)?)?"
_DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d{{4}}-\d\d|\d\d?([-/.])\d\d?\3(\d\d)?\d\d|(\d\d?\.?[- ]?)?{_MONTH}[- ]?(\d\d)?\d\d"
    rf"|{_MONTH} \d\d?,? \d{{4}})([ t]{_CLOCK})?|{_CLOCK}",
    re.IGNORECASE,
)
_DATE_NAME = re.compile(r"(?<![a-z])(date|datum)(?![a-z])|[a-z](?-i:Date)", re.IGNORECASE)
_IDENTIFIER = re.compile(r"(?i:(.*[ _.-])?(id|uuid|guid)|id[ _.-].*)|.*[a-z](Id|ID)")
_ROW_NUMBER = re.compile(
    r"(index|idx|row|row[ _.]?(names?|number)|obs|no|nr|#|key|level_0|x|\.\.\.1)\.?", re.IGNORECASE
)
_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?")
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_SHARE = 0.8  # of values that must look like dates


def is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def as_text(column: pd.Series) -> pd.Series:
    """The column as trimmed, sorted categories, with NaN where it is missing."""
    codes, values = (
        (column.cat.codes.to_numpy(), column.cat.categories) if is_text(column) else pd.factorize(column)
    )
    texts = [None if numerals.is_missing(text) else text for text in map(tidy, values)]
    levels = pd.Categorical(texts)
    recoded = np.append(levels.codes, -1).astype(levels.codes.dtype)
    return pd.Series(
        pd.Categorical.from_codes(recoded.take(codes), levels.categories, validate=False), column.index
    )


def reason_to_leave_out(table: Table, at: int) -> str | None:
    """Why a column is no predictor unless it is asked for by name."""
    name, column = table.names[at], table.frame[at]
    head = column.iloc[:2000].dropna()
    if _NO_NAME.fullmatch(name):
        return "has no name, like row names or an index"
    if is_date(table, at):
        return "holds dates"
    if pd.api.types.is_numeric_dtype(column):
        whole = bool((head.astype(float) % 1 == 0).all())
        # R calls its row numbers X when it reads them back in, but a lower-case x is a predictor.
        numbering = _ROW_NUMBER.fullmatch(name) and name != "x" and (np.diff(head.astype(float)) == 1).all()
        crowded = name == "X" and len(table.names) < 3
        return (
            "is an identifier"
            if whole and (_IDENTIFIER.fullmatch(name) or (numbering and not crowded))
            else None
        )
    return "is an identifier" if _IDENTIFIER.fullmatch(name) else None


def is_date(table: Table, at: int) -> bool:
    column = table.frame[at]
    head = column.iloc[:200].dropna()
    if column.dtype.kind in "mM":
        return True
    if column.dtype.kind in "if":  # as 20240131, or as a spreadsheet's count of days
        plausible = head.between(19000101, 21001231) | head.between(10_000, 80_000)
        return bool(_DATE_NAME.search(table.names[at])) and len(head) > 0 and bool(plausible.all())
    return sum(bool(_DATE.fullmatch(str(value).strip())) for value in head) > _SHARE * len(head)


def could_be_day_numbers(column: pd.Series) -> bool:
    """Whole numbers that all fall in 2000 to 2040, as a spreadsheet counts days."""
    head = column.iloc[:2000].dropna()
    return bool((head.between(36_526, 51_501) & (head % 1 == 0)).all())


def is_one_of_a_kind(text: pd.Series) -> bool:
    """Whether a text column names its rows, and so cannot group them."""
    levels, filled = len(text.cat.categories), text.count()
    return levels == filled > 2 or (levels > 20 and levels > filled / 2)


def typed(table: Table, at: int, must_be_numeric: bool = False) -> pd.Series:
    """The column as floats or as text. Numbers with a stray word among them are an error."""
    column = table.frame[at]
    if pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "b":
        return _finite(table, at, column.astype(float))
    if table.decimal == "," and column.dtype == object:  # pandas may have parsed some stretches of it already
        column = column.map(
            lambda value: repr(value).replace(".", ",") if type(value) is float else value, "ignore"
        )
    text = as_text(column)
    levels, codes = list(text.cat.categories), text.cat.codes.to_numpy()
    mark, two_ways = numerals.evidence(levels)
    decimal = table.decimal if table.decimal and (two_ways or not mark) else mark or "."
    parsed = [
        float(level) if _INFINITE.fullmatch(level) else numerals.parse(level, decimal) for level in levels
    ]
    if levels and parsed.count(None) == len(levels) and not must_be_numeric:
        return text
    values = np.array([*parsed, None], dtype=float)[codes]
    stray = np.isnan(values) & (codes >= 0)
    words = parsed.count(None)
    mostly_words = 2 * stray.sum() > (codes >= 0).sum() and len(levels) - words <= max(words, 4)
    if mostly_words and not must_be_numeric:
        return text
    if stray.any():
        row, name = int(np.argmax(stray)), table.names[at]
        advice = (
            ""
            if must_be_numeric
            else f" If the column is text, give {option('categorical', f'[{name}]').replace(f'[{name}]', name, 1)}."
        )
        raise table.error(
            f'Row {column.index[row]}, column "{name}": "{levels[codes[row]][:40]}" is not a number. '
            f"Correct it, or leave the cell empty.{advice}"
        )
    if two_ways and not (table.decimal or mark):
        raise table.error(f'Column "{table.names[at]}": {two_ways_problem(two_ways)}')
    _note_reading(table, at, levels, decimal)
    return _finite(table, at, pd.Series(values, column.index))


def _note_reading(table: Table, at: int, levels: list[str], decimal: str) -> None:
    units = {numerals.unit_of(level) for level in levels if numerals.parse(level, decimal)}
    if len(units) > 1:
        shown = " and ".join(sorted(unit or "no sign" for unit in units))
        raise table.error(f'Column "{table.names[at]}" mixes units: {shown}. Write all its values alike.')
    example = max(levels, key=lambda level: sum(not letter.isdigit() for letter in level), default="")
    if re.search(r"[^-+\d.eE]", example) or (decimal == "," and "." in example):
        table.notices.append(
            f'In "{table.names[at]}", {example} is read as {numerals.parse(example, decimal):.15g}.'
        )


def _finite(table: Table, at: int, column: pd.Series) -> pd.Series:
    infinite = np.isinf(column.to_numpy())
    if infinite.any():
        row = column.index[int(np.argmax(infinite))]
        raise table.error(
            f'Row {row}, column "{table.names[at]}" is infinite. Correct it, or leave the cell empty.'
        )
    return column
