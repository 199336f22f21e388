"""Numbers that arrive as text. As a factor, with a level for each value, they would tell a method next to nothing."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.errors import FitWarning, listing, plural, shortened, warn

_DECORATIONS = re.compile(r"[$€£%,\s]")
_LEADING_ZERO = re.compile(r"0\d+")
_FEWEST_CODE_DIGITS = 5  # Whole numbers that all have one length, and so many digits, may be postal codes.

_FEWEST_NUMBERS = 3  # distinct ones, in a column that is taken for numbers
_MANY_NUMBERS = 13  # from which a factor does clearly worse than a number
_LEAST_NUMBER_SHARE = 0.9  # of the rows, or of the distinct values
_MOST_DISTINCT_SHARE = 0.5  # of the rows. Levels that are meant as such recur more often.


def frame_of_array(X: Any, categorical: Collection[Any], read_numbers: bool) -> pd.DataFrame:
    """An array that holds text, as a frame.

    `np.column_stack` turns numbers into text if any column is text. So with `read_numbers`, where the array has nothing
    but text, a column that spells numbers becomes numbers, unless its position is in `categorical`.
    """
    frame = pd.DataFrame(np.asarray(X, object)).infer_objects()
    has_numbers = any(dtype.kind in "fiu" and frame[j].notna().any() for j, dtype in frame.dtypes.items())
    if has_numbers or not read_numbers:
        return frame
    for j in frame.columns.difference(list(categorical), sort=False):
        cells = frame[j].dropna()
        if all(isinstance(cell, str) and not _LEADING_ZERO.fullmatch(cell) for cell in cells.unique()):
            with suppress(ValueError):
                frame[j] = cells.astype(object).astype(float)
    return frame


def warn_of_numbers_as_text(data: Any, encoder: Any, X: Array, categorical: Collection[Any]) -> None:
    """Warn of each factor that looks like numbers, unless it was asked for by `categorical`, its type or a formula.

    The `encoder` made the design X of the table `data`.
    """
    for variable, levels in encoder.factors.items():
        j = encoder.names.index(variable.label)
        name = variable.columns[0] if variable.columns else None
        if variable.code or j in categorical or name in categorical or _is_typed_as_factor(data, name):
            continue
        codes = X[:, j]
        counts = np.bincount(codes[codes >= 0].astype(int), minlength=len(levels))
        is_number = np.array([_is_number(level) for level in levels], bool)
        if not _looks_like_numbers(levels, counts, is_number):
            continue
        label = f'"{shortened(name)}"' if isinstance(name, str) else f"Column {j} (counting from 0)"
        cause = "holds numbers as text"
        if not is_number.all():
            others = [level for level, number in zip(levels, is_number, strict=True) if not number]
            count = int(counts[~is_number].sum())
            cause = f"holds numbers but for {listing(others, 3)} in {count:,} {plural(count, 'row')}"
            cause += _first_row(data, name, others)
        warn(
            f"{label} {cause}, so it is a factor of {len(levels):,} levels, and their order is lost. Convert it, as "
            'with pd.to_numeric(..., errors="coerce"). If it is meant as a factor, name it in categorical.',
            FitWarning,
        )


def _is_typed_as_factor(data: Any, name: Any) -> bool:
    """pandas has categories, Polars also has enums, and Arrow has dictionaries."""
    try:
        column = data[name]
    except (LookupError, TypeError, ValueError):  # a lag, which the formula made
        return True
    kind = str(getattr(column, "dtype", None) or getattr(column, "type", "")).lower()
    return kind.startswith(("categor", "enum", "dictionary"))


def _is_number(level: Any) -> bool:
    try:
        float(_DECORATIONS.sub("", str(level)))
    except ValueError:
        return False
    return True


def _looks_like_numbers(levels: list[Any], counts: Array, is_number: Array) -> bool:
    numbers = [str(level) for level, number in zip(levels, is_number, strict=True) if number]
    if len(numbers) < _FEWEST_NUMBERS:
        return False
    mostly_distinct = len(numbers) > _MOST_DISTINCT_SHARE * counts[is_number].sum()
    are_whole = all(number.isdigit() for number in numbers)
    if are_whole and _are_codes(numbers, mostly_distinct):
        return False
    are_many = len(numbers) >= _MANY_NUMBERS
    if is_number.all():
        return are_many and (mostly_distinct or not are_whole)
    share_of_rows = np.average(is_number, weights=counts)
    return share_of_rows >= _LEAST_NUMBER_SHARE or (are_many and is_number.mean() >= _LEAST_NUMBER_SHARE)


def _are_codes(digits: list[str], mostly_distinct: bool) -> bool:
    if any(_LEADING_ZERO.fullmatch(text) for text in digits):
        return True
    lengths = set(map(len, digits))
    return len(lengths) == 1 and min(lengths) >= _FEWEST_CODE_DIGITS and not mostly_distinct


def _first_row(data: Any, name: Any, cells: list[Any]) -> str:
    row = int(pd.Series(np.asarray(data[name], object)).isin(cells).argmax())
    return f" (first in row {row:,}, counting from 0)"
