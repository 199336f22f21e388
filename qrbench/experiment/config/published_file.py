"""A config's `published`: the values of a user's own paper, to compare a run with."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from qrbench.data.reader.cells import as_text
from qrbench.data.reader.options import ReadOptions
from qrbench.data.reader.selection import usable
from qrbench.data.reader.table import FileTable, read_table
from qrbench.display.formats import without_apostrophes
from qrbench.errors import InputError, SettingError, blaming, notify, suggest
from qrbench.experiment.config.catalogue import METRICS, describe
from qrbench.experiment.config.schema import Config, PublishedCell

_REQUIRED = ("method", "tau", "metric", "mean")
_LABELS = ("table", "scenario", "method", "metric", "spread_kind")
_PRINTED = ("mean", "spread", "sd", "se")  # the numbers whose digits matter
_NUMBERS = ("tau", "reps", *_PRINTED)
_DIGITS = re.compile(r"(?:[.,](\d*))?(?:[eE]([-+]?\d+))?\s*$")
_MOST_DECIMALS = 20


class Removed(NamedTuple):
    """The labels, scenarios and τ that a config file has, but that `--set` may have taken away."""

    methods: Collection[str] = ()
    scenarios: Collection[str] = ()
    any_tau: bool = False


def with_published_cells(config: Config, folder: Path, removed: Removed) -> Config:
    """The config with the cells of its file, each of which names a cell of the run."""
    if config.published is None:
        return config
    with blaming("published"):
        if isinstance(config.published, str):
            placed = _read_cells(folder / Path(config.published).expanduser())
        else:
            placed = {f"Entry {number}": cell for number, cell in enumerate(config.published, 1)}
        cells = []
        first_places: dict[tuple[Any, ...], str] = {}
        for place, cell in placed.items():
            if _has_lapsed(cell, config, removed):
                continue
            try:
                cell = _matched(cell, config)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            first = first_places.setdefault((cell.scenario, cell.method, cell.tau, cell.metric), place)
            if first != place:
                raise InputError(f"{place} gives a second value for the cell of {first}.")
            cells.append(cell)
    return config.model_copy(update={"published": cells})


def _has_lapsed(cell: PublishedCell, config: Config, removed: Removed) -> bool:
    if cell.method in removed.methods and cell.method not in config.methods:
        return True
    if cell.scenario in removed.scenarios and cell.scenario not in config.scenario_names:
        return True
    return removed.any_tau and not any(math.isclose(cell.tau, tau) for tau in config.taus_of(cell.scenario))


def _matched(cell: PublishedCell, config: Config) -> PublishedCell:
    """The cell with the config's own τ, which a file may have rounded."""
    scenarios = config.scenario_names
    if not cell.scenario and len(scenarios) == 1:
        cell = cell.model_copy(update={"scenario": scenarios[0]})
    if cell.scenario not in scenarios:
        hint = (
            suggest(cell.scenario, scenarios)
            if config.scenarios
            else "The config has none, so leave it empty."
        )
        raise InputError(f'"{cell.scenario}" is not a scenario. {hint}')
    if cell.method not in config.methods:
        raise InputError(f'"{cell.method}" is not a method label. {suggest(cell.method, config.methods)}')
    if cell.method not in config.methods_of(cell.scenario):
        raise InputError(f'"{cell.method}" does not run in the scenario "{cell.scenario}".')
    if config.describe(cell.metric) is None:
        known = [*METRICS, *config.metrics, *filter(describe, config.shown)]
        raise InputError(f'"{cell.metric}" is not a metric. {suggest(cell.metric, known)}')
    nearest = min(config.taus_of(cell.scenario), key=lambda tau: abs(tau - cell.tau))
    if not math.isclose(nearest, cell.tau, rel_tol=1e-6):
        raise InputError(f"τ = {cell.tau:g} is not among the taus. The nearest is {nearest:g}.")
    return cell.model_copy(update={"tau": nearest})


def _read_cells(path: Path) -> dict[str, PublishedCell]:
    """Each row's cell, by its place in the file. A row without a mean is a gap in the paper's table."""
    typed = read_table(path, ReadOptions(as_is=True), response="mean")
    for name in _REQUIRED:
        typed.find(name)
    present = [name for name in (*_LABELS, *_NUMBERS) if name in map(str.lower, typed.names)]
    # Read as a number, 0.310 would lose its last digit, and the scenario 010 its first.
    spelt = read_table(path, ReadOptions(as_is=True, categorical=present), response="mean")
    texts = {name: _texts(spelt, name) for name in present}
    numbers = {
        name: usable(typed, typed.find(name), must_be_numeric=True) for name in _NUMBERS if name in present
    }
    notify(typed.label, typed.notices)

    cells = {}
    for at, row in enumerate(typed.rows):
        keys: dict[str, Any] = {
            name: texts[name][at] for name in _LABELS if name in texts and texts[name][at]
        }
        for name, column in numbers.items():
            if not pd.isna(column[at]):
                number = float(column[at])
                keys[name] = _printed(number, texts[name][at]) if name in _PRINTED else number
        if "mean" in keys:
            place = f"{typed.label}, row {row}"
            cells[place] = _cell(keys, place)
    if not cells:
        raise typed.error("It has no row with a mean.")
    return cells


def _texts(table: FileTable, name: str) -> list[str]:
    """A label such as None is a label here, and no missing value."""
    at = table.find(name)
    texts = []
    for stored, text in zip(table.columns[at], as_text(table, at), strict=True):
        if not isinstance(text, str):
            text = stored if isinstance(stored, str) else ""
        texts.append(text.strip())
    return without_apostrophes(pd.Series(texts, dtype=object)).tolist()


def _printed(number: float, text: str) -> str:
    """The number with as many decimals as the file's text has."""
    digits: Any = _DIGITS.search(text)
    decimals = len(digits[1] or "") - int(digits[2] or 0)
    return f"{number:z.{min(max(decimals, 0), _MOST_DECIMALS)}f}"


def _cell(keys: dict[str, Any], place: str) -> PublishedCell:
    for kind in ("sd", "se"):  # as `qrbench table --format csv` names a spread
        spread = keys.pop(kind, None)
        if spread and "spread" not in keys:
            keys |= {"spread": spread, "spread_kind": kind}
    if "spread_kind" in keys:
        keys["spread_kind"] = keys["spread_kind"].lower()
    if keys.get("reps", 0.5).is_integer():
        keys["reps"] = int(keys["reps"])
    for name in _REQUIRED:
        if name not in keys:
            raise InputError(f"{place} has no {name}.")
    if keys.get("spread", "").startswith("-"):
        raise InputError(f"{place}: a spread cannot be negative.")
    try:
        return PublishedCell.parse(keys)
    except SettingError as error:
        raise InputError(f"{place}: {error}") from None
