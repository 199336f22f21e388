"""Deciding from its values what a column is: numbers, a factor, dates, or something that is no predictor."""

import math
import re
from collections import defaultdict

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.data.incomplete import MANY
from qrbench.data.kinds import is_factor
from qrbench.data.reader.cells import FEW, UNCALCULATED_REASON, as_numbers, as_text, is_numeric, try_numbers
from qrbench.data.reader.dates import CLOCK, are_dates
from qrbench.data.reader.names import fold
from qrbench.data.reader.numerals import split
from qrbench.data.reader.table import Column, FileTable
from qrbench.data.reader.workbooks import UNCALCULATED
from qrbench.errors import listing, option, shortened

_TIME = re.compile(
    rf"{CLOCK}|(\d+ days?,? )?\d+:\d\d(:\d\d)?([.,]\d+)?|\d\d?\.\d\d\.00|(\d+ ?[dhms][a-z]* ?){{2,4}}", re.I
)
_DATE_NAME = re.compile(r"(?<![a-z])(date|datum)(?![a-z])|[a-z](?-i:Date)", re.IGNORECASE)
_ID_NAME = re.compile(r"(?i:(.*[ _.-])?(id|uuid|guid)|id[ _.-].*)|.*[a-z](Id|ID)")
_COUNTER_NAME = re.compile(r"(?i:index|idx|row([ _.]?number)?|obs|no|nr|#|key|level_0)\.?|X")
_ROW_NAMES = re.compile(r"Unnamed: \d+(\.\d+)?|\.\.\.1|row[ _.]?names", re.IGNORECASE)
_TICK = re.compile(r"[xX✓✔☑√×•]|[*★]+")
# What may differ between two spellings of a level. A+ is not A-, nor 1.5 15.
_LOOSE = re.compile(r"(?<!\d)[.,]|[.,](?!\d)|(?<=[^\W\d])-(?=\w)|[\s_'’\"!()]")
_CODE = "(?!TRUE|FALSE|YES|NO)[A-Z]{2,5}"  # as EU and APAC
_HEAD = 200

DATES = "holds dates"
EMPTY = "is empty"
UNTICKED = "no"


def _head(table: FileTable, at: int) -> list:
    """The first values of a column that is not numbers, without the missing ones."""
    column = table.columns[at]
    for part in (column[:_HEAD], column):
        values = np.asarray(part, object)[~pd.isna(part)][: 10 * _HEAD].tolist()
        if found := [each for each in values if not (isinstance(each, str) and table.missing.in_text(each))]:
            return found[:_HEAD]
    return []


def unusable(table: FileTable, at: int) -> str | None:
    """Why a column is neither numbers nor a factor."""
    column = table.columns[at]
    if at in table.factors:
        return None
    if is_numeric(column):
        return EMPTY if column[0] != column[0] and np.isnan(column).all() else None
    if column.dtype.kind in "mMc":
        return {"M": DATES, "m": "holds durations", "c": "holds complex numbers"}[column.dtype.kind]
    head = _head(table, at)
    if any(isinstance(each, (list, dict, tuple, np.ndarray, bytes)) for each in head):
        return (
            "holds binary data" if isinstance(head[0], bytes) else "holds lists or records, not single values"
        )
    texts = [str(each).strip() for each in head]
    if not any(text.strip(' ,;|"') for text in texts):
        return EMPTY
    if set(texts) == {UNCALCULATED}:
        return UNCALCULATED_REASON
    if at in table.labels or table.options.as_is:
        return None
    varied = len(set(texts)) > min(FEW, len(texts) - 1)
    if varied and sum(map(bool, map(_TIME.fullmatch, texts))) > 0.8 * len(texts):
        return "holds times or durations"
    return DATES if are_dates(texts) else None


def reason_to_leave_out(table: FileTable, at: int) -> str | None:
    """Why a column is no predictor unless it is named as one. Its name counts only where its values agree."""
    name = table.names[at]
    column = table.columns[at]
    if (reason := unusable(table, at)) or not table.guesses(at):
        return reason
    if _ROW_NAMES.fullmatch(name):
        return "has no name" if name.startswith("Unnamed") else "holds row names"
    if not is_numeric(column) or at in table.labels:
        return None
    dated = _DATE_NAME.search(name)
    counter = _COUNTER_NAME.fullmatch(name)
    if not (dated or counter or _ID_NAME.fullmatch(name)):
        return None
    values = column[: 10 * _HEAD].astype(float)
    values = values[np.isfinite(values)]
    if len(values) < 3 or (values % 1).any():
        return None
    if dated:  # as 20240131, or as a spreadsheet's count of days, from 1990 to 2040
        year = values // 1e4
        month = values // 100 % 100
        day = values % 100
        spelt = (year > 1800) & (year < 2200) & (month <= 12) & (day <= 31)
        return DATES if spelt.all() or (values.min() >= 32_874 and values.max() <= 51_501) else None
    if counter:  # R calls its row numbers X when it reads them back in, but beside Y and Z, X is a variable
        lettered = name == "X" and (at > 0 or len(table.names) < 3 or {"Y", "Z", "y"} & set(table.names))
        return "numbers the rows" if not lettered and (np.diff(values) == 1).all() else None
    return "is an identifier" if len(np.unique(values)) > min(FEW, len(values) - 1) else None


def reason_against_levels(text: pd.Categorical) -> str | None:
    """Why a text column cannot group its rows: its values mostly differ."""
    levels = text.categories
    filled = np.count_nonzero(text.codes >= 0) if len(levels) > 2 else len(text)
    if not (len(levels) == filled > 2 or (len(levels) > FEW and len(levels) > filled / 2)):
        return None
    some = list(levels[:: 1 + len(levels) // _HEAD])
    numerals = [each for each in map(split, some) if each]
    if len(numerals) > 0.8 * len(some) and 1 < len(units := sorted({each.unit for each in numerals})) <= 4:
        return f"mixes units: {listing(units)}"
    if sum(bool(re.match(r"[<>~≈≤≥(\[+-]|\d+(\.\d+)? ?[-–/±x:]", each)) for each in some) > 0.8 * len(some):
        return f'holds values such as "{shortened(some[0], 30)}", which are not plain numbers'
    return "is an identifier: its text differs from row to row"


def typed(table: FileTable, at: int, must_be_numeric: bool = False) -> Column:
    """The column as floats or as a factor. Numbers with a stray word among them are an error."""
    column = table.columns[at]
    name = table.names[at]
    if not must_be_numeric and (at in table.factors or (at in table.labels and _is_all_labelled(table, at))):
        return levels_of(table, at)
    if is_numeric(column):
        return _checked(table, at, column.astype(float, copy=False))
    if not must_be_numeric and len(column) > 10 * _HEAD and not isinstance(column, pd.Categorical):
        head = _head(table, at)
        if len(set(map(str, head))) > _HEAD / 2 and not any(split(str(each)) for each in head):
            return levels_of(table, at)  # which spares a million names the trial as numbers
    reading = try_numbers(table, at)
    words = [text for text, value in zip(reading.texts, reading.values, strict=True) if value is None]
    if must_be_numeric or not (reading.is_text() or (words and table.options.as_is)):
        return _checked(table, at, as_numbers(table, at, reading, could_be_text=not must_be_numeric))
    if words and 2 * np.count_nonzero(~np.isnan(reading.by_row())) > len(column):
        remedy = f"If that means missing, give {option('missing', words[:1])}."
        table.note(f'"{name}" is read as a factor, as it has {listing(words, 3)} among its numbers. {remedy}')
    return levels_of(table, at)


def _is_all_labelled(table: FileTable, at: int) -> bool:
    """A measurement may have labels for a few special values, and is no factor for that."""
    column = table.columns[at]
    labels = table.labels[at]
    if not is_numeric(column):
        return True
    values = np.unique(column[np.isfinite(column)].astype(float)).tolist()
    special = [value for value in values if value in labels]
    if 0 < len(special) < len(values):
        shown = listing([f"{value:g} ({labels[value]})" for value in special], 4)
        remedy = f"If those mean missing, give {option('missing', [f'{special[0]:g}'])}."
        table.warn(
            f'"{table.names[at]}" is read as numbers, since only some values have labels: {shown}. {remedy}'
        )
    return len(special) == len(values)


def are_ticks(levels: list[str]) -> bool:
    return all(map(_TICK.fullmatch, levels)) and len({level[0].lower() for level in levels}) == 1


def levels_of(table: FileTable, at: int) -> pd.Categorical:
    """`as_text`, where a blank beside ticks is a level, and with a warning of levels that may be mistakes."""
    text = as_text(table, at)
    name = table.names[at]
    alike = defaultdict(list)
    if reason_against_levels(text):
        return text
    levels = text.categories.tolist()
    if not table.options.as_is and are_ticks(levels) and (blank := blanks_in(table.columns[at])).any():
        table.note(f'In "{name}", a blank beside "{levels[0]}" is read as "{UNTICKED}".')
        return pd.Categorical(np.where(blank, UNTICKED, np.asarray(text, object)), [UNTICKED, *levels])
    for level in levels:
        alike[fold(_LOOSE.sub("", level))].append(level)
    if twins := [listing(group, 3) for key, group in alike.items() if key and len(group) > 1]:
        shown = f"are separate levels: {'; '.join(twins[:3])}. If they mean the same, write them alike."
        table.warn(f'In "{name}", some values differ only in letter case or punctuation, and {shown}')
    for level in {"na", "n.a.", "N.A.", "."}.intersection(levels) - table.missing.kept:
        table.warn(
            f'In "{name}", "{level}" is a level. If it means missing, give {option("missing", [level])}.'
        )
    return text


def blanks_in(column: Column) -> Array:
    cells = pd.Series(np.asarray(column, object))
    return (cells.isna() | (cells.astype(str).str.strip() == "")).to_numpy()


def _checked(table: FileTable, at: int, values: Array) -> Array:
    """The values without the user's codes for missing. Others that look like such codes are noted."""
    if codes := table.missing.added and table.missing.codes():
        values = np.where(np.isin(values, codes), np.nan, values)
    ends = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if math.inf in map(abs, ends):
        table.infinite[at] = table.rows[int(np.argmax(np.isinf(values)))]
    elif ends[0] == ends[0]:
        table.suspects += [
            (code, table.names[at], count) for code, count in table.missing.suspects(values, ends)
        ]
    if 36_526 <= ends[0] < ends[1] <= 51_501 and not (table.typed or np.nanmax(values % 1)):  # 2000 to 2040
        table.note(f'"{table.names[at]}" is read as numbers, though they could be a spreadsheet\'s dates.')
    return values


def warn_of_missing(table: FileTable, places: list[int]) -> None:
    """Warn of an NA that may be a level of these columns, and of each number that looks like a code for missing."""
    for at in [at for at in places if table.columns[at].dtype.kind == "O"]:
        column = table.columns[at]
        if (
            "NA" in (column.categories if is_factor(column) else column[: 50 * _HEAD].tolist())
            and "na" not in table.missing.kept | table.missing.added
        ):
            levels = as_text(table, at).categories[:_HEAD].astype(str)
            coded = len(levels) > 1 and levels.str.fullmatch(_CODE).all()
            if coded or (np.mean(column == "NA") > MANY and levels.str.match("[A-Za-z]{2}").any()):
                remedy = f"If it is a level, give {option('not_missing', ['NA'])}."
                say = table.warn if coded else table.note
                say(f'In "{table.names[at]}", NA is read as missing. {remedy}')
    by_code = defaultdict(list)
    for code, name, count in table.suspects:
        by_code[f"{code:.15g}"].append((name, count))
    for text, counts in list(by_code.items())[:5]:
        total = sum(count for _, count in counts)
        table.warn(
            f"{text} lies far from the other values of {listing([name for name, _ in counts], 5)}, and occurs "
            f"{'once' if total == 1 else f'{total:,} times'}. It is read as a number. If it means missing, give "
            f"{option('missing', [text])}; if not, {option('not_missing', [text])} ends this warning."
        )
    table.suspects.clear()
