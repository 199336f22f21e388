"""Reading a column's cells as text or as numbers."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.data.reader.names import tidy
from qrbench.data.reader.numerals import Numeral, are_choices, evidence, has_letters, split, two_ways_problem
from qrbench.data.reader.table import Column, FileTable
from qrbench.data.reader.workbooks import UNCALCULATED
from qrbench.errors import listing, option, shortened

UNCALCULATED_REASON = (
    "holds formulas whose results the file lacks. Open it in a spreadsheet program and save it"
)
FEW = 20  # distinct values, up to which they may well be a factor's levels
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_UNIT = re.compile(r"[kcmµn]?[gml]|[kMG](B|W|Hz)|m?s|min|h|lbs?|oz|ft|yrs?|°.*|.*[/²³].*")


def is_numeric(column: Column) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind in "iuf"


def spellings(column: Column) -> tuple[list[str], Array]:
    """The distinct texts, trimmed, and each row's place among them, or −1 for no text at all."""
    if isinstance(column, pd.Categorical):
        return [tidy(value) for value in column.categories], column.codes
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists and mappings have no hash
        codes, values = pd.factorize(
            np.array([None if each is None else str(each) for each in column], object)
        )
    return [tidy(value) for value in values], codes


def as_text(table: FileTable, at: int) -> pd.Categorical:
    """The column as sorted categories, with NaN where it is missing. A value with a label goes by that."""
    column = table.columns[at]
    labels = table.labels.get(at)
    if labels:
        column = np.array([labels.get(value, value) for value in column.tolist()], object)
    texts, codes = spellings(column)
    if at in table.labels and is_numeric(table.columns[at]):
        texts = [text.removesuffix(".0") for text in texts]
    levels = pd.Categorical([None if table.missing.in_text(text) else text for text in texts])
    recoded = np.append(levels.codes, -1).astype(levels.codes.dtype)
    return pd.Categorical.from_codes(recoded.take(codes), levels.categories, validate=False)


class Reading(NamedTuple):
    """A column of text, tried as numbers. Each list has an entry for each of the distinct `texts`.

    A value is NaN where the text is missing, and None where it is a word.
    """

    texts: list[str]
    codes: Array
    numerals: list[Numeral | None]
    values: list[float | None]
    doubtful: str | None  # a value whose separator could be a decimal mark or set off thousands

    def by_row(self) -> Array:
        return np.array([*self.values, None], dtype=float)[self.codes]

    def rows_of_words(self) -> Array:
        return np.array([*(value is None for value in self.values), False])[self.codes]

    def is_text(self) -> bool:
        """Whether its words are levels, as in 1, 2, 3 and 4+, and not strays among its numbers."""
        words = self.values.count(None)
        wordy = self.rows_of_words().sum()
        numbers = [value for value in self.values if value is not None and value == value]
        if not (words and numbers):
            return not numbers
        if wordy > np.count_nonzero(~np.isnan(self.by_row())) and len(numbers) <= max(words, 4):
            return True
        recurring = len(self.texts) < len(self.codes) and (wordy > 1 or len(self.codes) < 10)
        return all(value % 1 == 0 for value in numbers) and (
            words > FEW or (len(numbers) <= 12 and recurring)
        )


def try_numbers(table: FileTable, at: int) -> Reading:
    texts, codes = spellings(table.columns[at])
    numerals = [split(text) for text in texts]
    absent = [
        (each is None or bool(table.missing.added)) and table.missing.among_numbers(text)
        for text, each in zip(texts, numerals, strict=True)
    ]
    found = {
        text: each for text, each, gone in zip(texts, numerals, absent, strict=True) if each and not gone
    }
    words = _labels_among(table, found, texts, codes)
    numerals = [None if text in words else found.get(text) for text in texts]
    decimal, doubtful = _decimal_mark(table, [each for each in numerals if each])
    values = [
        np.nan
        if gone
        else each.value(decimal)
        if each
        else float(text)
        if _INFINITE.fullmatch(text)
        else None
        for text, each, gone in zip(texts, numerals, absent, strict=True)
    ]
    return Reading(texts, codes, numerals, values, doubtful)


def _labels_among(table: FileTable, found: dict[str, Numeral], texts: list[str], codes: Array) -> set[str]:
    """The texts that could be numbers alone, but are labels in this column: 1A, a 2* beside a 2, or the options 1,3."""
    adorned = {text for text, each in found.items() if each.digits != text}
    if table.options.as_is:
        return adorned
    commas = {text for text in found if "," in text and found[text].value(".") is None}
    odd_ones = table.decimal == "." and 2 * len(commas) < len(found)
    if table.decimal != "," and (
        odd_ones or are_choices(list(found), len(texts) == len(codes) or not table.settled)
    ):
        adorned |= commas
    if not adorned:
        return adorned
    whole = not any(re.search(r"[.,]\d", each.digits) for each in found.values() if each.unit)
    units = {each.unit for each in found.values() if each.unit or each.digits.strip("+-0.,")}
    if lettered := {text for text in adorned if has_letters(found[text].unit)}:
        unit = found[some := min(lettered)].unit
        is_unit = not whole or _UNIT.fullmatch(unit) or re.search(r"\d ([a-z]|[A-Z]{2,3}$)|^\D", some)
        return set() if len(units) == 1 and is_unit else lettered
    common = np.array([*(text in adorned for text in texts), False])[codes].mean() > 0.3
    lists = any("," in text and found[text].digits == text for text in adorned)
    flags = common and len(found) <= 12 and all(n.digits.isdigit() and not n.unit for n in found.values())
    return adorned if lists or flags else set()


def _decimal_mark(table: FileTable, numerals: list[Numeral]) -> tuple[str, str | None]:
    """The column's own evidence counts first. The file's can show a separator to be a decimal mark.

    That it sets off thousands takes more: a comma-separated file, the option, or smaller values that lack it.
    """
    mark, two_ways = evidence(numerals)
    if mark or not two_ways:
        return mark or table.decimal or ".", None
    separator = "." if "." in two_ways else ","
    decimal = table.decimal or "."
    grouped = table.decimal and any(
        each.digits.strip("+-0") and separator not in each.digits for each in numerals
    )
    return decimal, None if separator == decimal or table.settled or grouped else two_ways


def as_numbers(table: FileTable, at: int, reading: Reading, could_be_text: bool) -> Array:
    """The column as floats. A stray word among them is an error."""
    name = table.names[at]
    strays = reading.rows_of_words()
    if strays.any():
        row = int(np.argmax(strays))
        word = reading.texts[reading.codes[row]][:40]
        if word == UNCALCULATED:
            raise table.error(f'Column "{name}" {UNCALCULATED_REASON}.')
        advice = f" If the column is a factor, give {option('categorical', [name])}."
        raise table.error(
            f'Row {table.rows[row]}, column "{name}": "{word}" is not a number. Correct it, or if it means '
            f"missing, give {option('missing', [word])}.{advice * (could_be_text and len(reading.texts) <= FEW)}"
        )
    if reading.doubtful:
        raise table.error(f'Column "{name}": {two_ways_problem(reading.doubtful)}')
    units = {
        each.unit for each, value in zip(reading.numerals, reading.values, strict=True) if each and value
    }
    if len(units) > 1:
        shown = " and ".join(sorted(unit or "no sign" for unit in units))
        raise table.error(f'Column "{name}" mixes units: {shown}. Write all its values alike.')
    pairs = list(zip(reading.texts, reading.values, strict=True))
    if marks := [text for text, value in pairs if value != value and not table.missing.in_text(text)]:
        table.note(f'In "{name}", {listing(marks, 4)} {"is" if len(marks) == 1 else "are"} read as missing.')
    if odd := [(text, value) for text, value in pairs if value == value and _is_odd(text, value)]:
        text, value = max(odd, key=lambda pair: sum(not letter.isdigit() for letter in pair[0]))
        table.note(f'In "{name}", {shortened(text)} is read as {value:.15g}.')
    return reading.by_row()


def _is_odd(text: str, value: float | None) -> bool:
    try:
        return float(text.replace(",", ".")) != value
    except ValueError:
        return True
