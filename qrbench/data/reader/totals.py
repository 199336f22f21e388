"""Finding the rows that sum up others. A row goes only if chance cannot explain its values."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.data.reader.cells import is_numeric, spellings, try_numbers
from qrbench.data.reader.numerals import is_number
from qrbench.data.reader.table import FileTable
from qrbench.errors import option, shortened

_SUM = r"(sub)?tota(l[es]?|al|ux)|sums?|summe|(ins)?gesamt|suma|somme|итого|всего|合計|合计|总计|all|overall|world"
_MEAN = r"mean|average|avg|mittelwert|moyenne"
_LABEL = re.compile(rf"\b(?:(?P<sum>{_SUM})|(?P<mean>{_MEAN}))\b", re.IGNORECASE)
_CHANCE = 1e-4  # under which a match is proof
_MOST_COLUMNS = 30  # that are looked at
_MOST_LONE_ROWS = 20  # labelled rows that are each tried against all the others
_LONG = 100_000  # rows, beyond which a column of text is searched for labels only at its ends


def drop_totals(table: FileTable, first: int = 0) -> None:
    """Remove the rows that are proved to be totals or means.

    `first` is a column to look at besides the first few.
    """
    if table.typed or table.options.as_is:
        return
    n = len(table.rows)
    columns = []
    text_places = []
    for at in dict.fromkeys([first, *range(min(len(table.names), _MOST_COLUMNS))]):
        values = _numbers(table, at)
        if values is None:
            text_places.append(at)
        else:
            columns.append(values)
    totals = _labelled_totals(table, columns, _labelled_rows(table, text_places[:3]))
    for row in _half_the_sum(columns, list(totals)):
        others = np.delete(np.arange(n), [*totals, row])
        if _chance(columns, row, others, fewest=2) < _CHANCE:
            totals[row] = ""
    if totals:
        table.note(_notice(table, totals))
        table.keep(np.delete(np.arange(n), list(totals)))


def _labelled_totals(table: FileTable, columns: list[Array], labels: dict[str, list[int]]) -> dict[int, str]:
    """The label of each labelled row that is proved to sum up the stretch beside it, or all other rows."""
    n = len(table.rows)
    edges = np.unique([-1, n, *(row for rows in labels.values() for row in rows)])
    totals: dict[int, str] = {}
    lone = {}
    for label, rows in labels.items():
        mean = _LABEL.search(label)["mean"] is not None  # type: ignore[index]
        if _are_subtotals(columns, rows, edges, mean):
            totals |= dict.fromkeys(rows, label)
        elif len(rows) == 1 and len(edges) < n / 2 + 2:
            lone[rows[0]] = (label, mean)
    for row, (label, mean) in list(lone.items())[:_MOST_LONE_ROWS]:
        others = np.delete(np.arange(n), [*totals, *lone])
        is_sum_of_several = not mean and len(others) > 3
        threshold = 100 * _CHANCE if is_sum_of_several else _CHANCE
        if _chance(columns, row, others, mean) < threshold:
            totals[row] = label
        elif is_sum_of_several and _stands_out(columns, row, others):
            table.warn(
                f'Row {table.rows[row]} ("{label}") is not the sum of the others. If it is a total, remove it.'
            )
    return totals


def _notice(table: FileTable, totals: dict[int, str]) -> str:
    top = min(totals)
    rows = f"row {table.rows[top]}"
    if totals[top]:
        rows += f' ("{shortened(totals[top], 30)}")'
    verb = "holds"
    if len(totals) > 1:
        rows += f" and {len(totals) - 1:,} more"
        verb = "hold"
    return f"Left out {rows}, which {verb} totals or means of other rows. {option('as_is')} keeps every row."


def _numbers(table: FileTable, at: int) -> Array | None:
    """A column as numbers, or None if it mostly is not."""
    column = table.columns[at]
    if is_numeric(column):
        return column
    first_texts = [cell for cell in np.asarray(column[:20], object) if isinstance(cell, str)]
    if 2 * sum(map(is_number, first_texts)) <= len(first_texts):
        return None
    values = try_numbers(table, at).by_row()
    if np.isnan(values).mean() > 0.5:
        return None
    return values


def _labelled_rows(table: FileTable, places: list[int]) -> dict[str, list[int]]:
    """The rows of each text that names a total. Where a long column's texts all differ, only its ends are read."""
    labels: dict[str, list[int]] = defaultdict(list)
    for at in dict.fromkeys([*places, 0]):
        column = table.columns[at]
        if is_numeric(column):
            continue
        rows = np.arange(len(table.rows))
        if len(rows) > _LONG and not isinstance(column, pd.Categorical):
            rows = np.append(rows[:5], rows[-5:])
        texts, codes = spellings(column[rows])
        label_codes = [code for code, text in enumerate(texts) if _LABEL.search(text)]
        for code in label_codes[:1000]:
            labels[texts[code]] += rows[codes == code].tolist()
    return {label: sorted(set(rows)) for label, rows in labels.items() if rows}


def _are_subtotals(columns: list[Array], rows: list[int], edges: Array, mean: bool) -> bool:
    """Whether every one of these rows sums up the stretch above it, or every one the stretch below."""
    for side in (-1, 1):
        chance = 1.0
        for row in rows:
            edge = edges[np.searchsorted(edges, row) + side]
            stretch = slice(min(row, edge) + 1, max(row, edge))
            row_chance = _chance(columns, row, stretch, mean, single=len(rows) > 1)
            chance = chance * row_chance if row_chance <= 1 else math.inf
            if chance > 1:
                break
        if chance * len(edges) < _CHANCE:
            return True
    return False


def _chance(
    columns: list[Array], row: int, others: Any, mean: bool = False, fewest: int = 1, single: bool = False
) -> float:
    """About how likely an ordinary row is to come this near the others' sums or means. Infinite if it is not near.

    A mean must match in every column. With no label, a sum must match in most, and in the `fewest`.
    With `single`, a sum may have just one term.
    """
    fewest_terms = 1 if single else 2
    chances = []
    tried = 0
    for values in columns:
        value = float(values[row])
        terms = np.asarray(values[others], float)
        terms = terms[np.isfinite(terms)]
        if not math.isfinite(value) or np.count_nonzero(terms) < fewest_terms:
            continue
        tried += 1
        chance = _chance_in_column(value, terms, mean)
        if chance is not None:
            chances.append(chance)
    if mean:
        needed = tried
    elif fewest > 1:
        needed = tried // 2 + 1
    else:
        needed = 1
    if len(chances) < max(fewest, needed):
        return math.inf
    return min(math.comb(tried, len(chances)) * math.prod(chances), 1.0)


def _chance_in_column(value: float, terms: Array, mean: bool) -> float | None:
    """How likely a value is to come this near the terms' sum or mean. None if rounding cannot explain the gap."""
    if value == 0:
        return None
    step = _rounding(np.append(terms[:200], value))
    if mean:
        gap = abs(value - terms.mean())
        tolerance = _rounding(np.array([value])) / 2
    else:
        gap = abs(value - terms.sum())
        tolerance = step * len(terms) ** 0.5
    if gap <= max(step, tolerance):
        # A sum is the more striking, the further it lies beyond each of its terms.
        scale = terms.std() if mean else max(abs(value), value**2 / np.abs(terms).max())
        return min((2 * gap + step) / max(scale, 1e-300), 1.0)
    return None


def _rounding(values: Array) -> float:
    """The power of ten that these were rounded to."""
    top = math.ceil(math.log10(np.abs(values).max()))
    for power in range(top, top - 9, -1):
        step = 10.0**power
        if np.abs(values / step - np.round(values / step)).max() < 1e-6:
            return step
    return 10.0 ** (top - 9)


def _stands_out(columns: list[Array], row: int, others: Array) -> bool:
    """Whether it is far above every other row in most columns."""
    filled = [values for values in columns if not np.isnan(values[row])]
    above = [values[row] > 0 and values[row] > 3 * np.fmax.reduce(values[others]) for values in filled]
    return 2 * sum(above) > len(above)


def _half_the_sum(columns: list[Array], gone: list[int]) -> set[int]:
    """The rows that could be the sum of all the others, by their values in the first columns."""
    rows = set()
    for values in columns[:3]:
        if gone:
            values = np.where(np.isin(np.arange(len(values)), gone), np.nan, values)
        total = values.sum(dtype=float)
        if np.isnan(total):
            total = np.nansum(values)
        half = total / 2
        if 0 < 0.9 * abs(half) <= max(np.fmax.reduce(values), -np.fmin.reduce(values)) < np.inf:
            rows.add(int(np.nanargmin(np.abs(values - half))))
    return rows
