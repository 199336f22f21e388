"""Reading a file of published values. Its numbers are taken as text, since their digits say how they were rounded."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from qrbench.data.reader.cells import as_text
from qrbench.data.reader.options import ReadOptions
from qrbench.data.reader.table import FileTable, read_table
from qrbench.display.formats import without_apostrophes
from qrbench.errors import Alarm, InputError, SettingError, listing, notify, shortened, suggest
from qrbench.experiment.config.schema import PublishedCell

_REQUIRED = ("method", "tau", "metric", "mean")
_LABELS = ("table", "scenario", "method", "metric", "spread_kind")
_NUMBERS = ("tau", "reps", "mean", "spread")
_SPREADS = ("sd", "se")  # as `qrbench table --format csv` names its columns

# A number as a table prints it, with any percent sign and marks of significance.
_NUMBER = re.compile(r"([-+]?[\d.,]*\d\.?(?:[eE][-+]?\d{1,2})?) ?(%?)[*†‡~]*")
_WITH_SPREAD = re.compile(r"(.+?) ?\((.+)\)[*†‡~]*")
_GROUPED_BY_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_GROUPED_BY_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
_GROUPING_SPACE = re.compile(r"(?<=\d)\s(?=\d{3}\b)")


def read_cells(path: Path) -> dict[str, PublishedCell]:
    """Each row's cell, by its place in the file. A row without a mean is a gap in the paper's table."""
    table = read_table(path, ReadOptions(), response="mean")
    names = _known_columns(table)
    notify(table.label, table.notices)
    # Read as a number, 0.310 would lose its last digit, and the scenario 010 its first.
    spelt = read_table(path, ReadOptions(categorical=list(names.values())), response="mean")
    columns = {key: _texts(spelt, name, is_label=key in _LABELS) for key, name in names.items()}

    cells = {}
    for at, row in enumerate(spelt.rows):
        texts = {key: column[at] for key, column in columns.items() if column[at]}
        if not texts.get("mean", "").strip("-–—"):
            continue
        place = f"{table.label}, row {row}"
        try:
            cells[place] = _cell(texts, has_decimal_comma=table.decimal == ",")
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if not cells:
        raise table.error("It has no row with a mean.")
    return cells


def _known_columns(table: FileTable) -> dict[str, str]:
    """The file's name for each of our columns that it has. It may write se as S.E."""
    known = (*_LABELS, *_NUMBERS, *_SPREADS)
    keys = {name: name.lower().replace(".", "").replace(" ", "_").replace("τ", "tau") for name in table.names}
    names = {key: name for name, key in keys.items() if key in known}
    for key in _REQUIRED:
        if key not in names:
            raise table.error(
                f'It has no column "{key}", but only {listing(table.names)}. '
                "Give a row for each cell, under the header scenario, method, tau, metric, mean."
            )
    lacking = [key for key in (*_LABELS, *_NUMBERS) if key not in names]
    for name, key in keys.items():
        hint = suggest(key, lacking)
        if key not in known and hint.startswith("Did"):
            table.notices.append(Alarm(f'The column "{name}" is not used. {hint}'))
    return names


def _texts(table: FileTable, name: str, is_label: bool) -> list[str]:
    """A missing value is empty, but a label such as None is a label."""
    at = table.find(name)
    texts = []
    for stored, text in zip(table.columns[at], as_text(table, at), strict=True):
        if not isinstance(text, str):
            text = stored if is_label and isinstance(stored, str) else ""
        texts.append(text.strip())
    return without_apostrophes(pd.Series(texts, dtype=object)).tolist()


def _cell(texts: dict[str, str], has_decimal_comma: bool) -> PublishedCell:
    for key in _REQUIRED:
        if key not in texts:
            raise InputError(f"It has no {key}.")
    if both := _WITH_SPREAD.fullmatch(texts["mean"]):
        texts = {"spread": both[2]} | texts | {"mean": both[1]}
    for kind in _SPREADS:
        if kind in texts and "spread" not in texts:
            texts = texts | {"spread": texts[kind], "spread_kind": kind}

    numbers = {key: _number(key, texts[key], has_decimal_comma) for key in _NUMBERS if key in texts}
    if "%" in texts["mean"] and "%" not in texts.get("spread", "%"):  # as in 94.5% (1.0)
        numbers["spread"] = numbers["spread"].scaleb(-2)
    if numbers.get("spread", 0) < 0:
        raise InputError("A spread cannot be negative.")
    keys: dict[str, Any] = {key: texts[key] for key in _LABELS if key in texts}
    keys |= {key: f"{numbers[key]:f}" for key in ("mean", "spread") if key in numbers}
    keys["tau"] = float(numbers["tau"])
    if "reps" in numbers:
        reps = float(numbers["reps"])
        keys["reps"] = int(reps) if reps.is_integer() else reps
    if "spread_kind" in keys:
        keys["spread_kind"] = keys["spread_kind"].lower().replace(".", "")
    try:
        return PublishedCell.parse(keys)
    except SettingError as error:
        raise InputError(str(error)) from None


def _number(key: str, text: str, has_decimal_comma: bool) -> Decimal:
    """With the digits that the text has. A percentage becomes a share."""
    match = _NUMBER.fullmatch(_GROUPING_SPACE.sub("", re.sub("[−–]", "-", text)))
    digits = match[1] if match else ""
    if _GROUPED_BY_COMMAS.fullmatch(digits) and not has_decimal_comma:
        digits = digits.replace(",", "")
    elif "," in digits or (has_decimal_comma and _GROUPED_BY_POINTS.fullmatch(digits)):
        digits = digits.replace(".", "").replace(",", ".")
    if not match or digits.count(".") > 1:
        raise InputError(
            f'Its {key} "{shortened(text)}" is not a number. Check that the row has a cell for each column.'
        )
    return Decimal(digits).scaleb(-2 if match[2] else 0)
