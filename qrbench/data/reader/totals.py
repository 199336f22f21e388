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
_MOST_COLUMNS = 30


def drop_totals(table: FileTable, first: int = 0) -> None:
    """Remove the rows that are proved to be totals or means.

    `first` is a column to look at besides the first few.
    """
    if table.typed or table.options.as_is:
        return
    places = list(dict.fromkeys([first, *range(min(len(table.names), _MOST_COLUMNS))]))
    n = len(table.rows)
    numbers = {at: values for at in places if (values := _numbers(table, at)) is not None}
    labels = _labelled_rows(table, [at for at in places if at not in numbers][:3])
    columns = list(numbers.values())
    edges = np.unique([-1, n, *(row for rows in labels.values() for row in rows)])
    found: dict[int, str] = {}
    doubtful = {}
    for label, rows in labels.items():
        mean = _LABEL.search(label)["mean"] is not None  # type: ignore[index]
        if _are_subtotals(columns, rows, edges, mean):
            found |= dict.fromkeys(rows, label)
        elif len(rows) == 1 and len(edges) < n / 2 + 2:
            doubtful[rows[0]] = label, mean
    for row, (label, mean) in list(doubtful.items())[:20]:
        others = np.delete(np.arange(n), [*found, *doubtful])
        if _chance(columns, row, others, mean) < _CHANCE * (1 if mean or len(others) < 4 else 100):
            found[row] = label
        elif not mean and len(others) > 3 and _stands_out(columns, row, others):
            table.warn(
                f'Row {table.rows[row]} ("{label}") is not the sum of the others. If it is a total, remove it.'
            )
    for row in _half_the_sum(columns, list(found)):
        if _chance(columns, row, np.delete(np.arange(n), [*found, row]), fewest=2) < _CHANCE:
            found[row] = ""
    if found:
        top, *more = sorted(found)
        label = f' ("{shortened(found[top], 30)}")' * bool(found[top])
        table.note(
            f"Left out row {table.rows[top]}{label}{f' and {len(more):,} more' * bool(more)}, which "
            f"hold{'s' * (not more)} totals or means of other rows. {option('as_is')} keeps every row."
        )
        table.keep(np.delete(np.arange(n), list(found)))


def _numbers(table: FileTable, at: int) -> Array | None:
    if is_numeric(column := table.columns[at]):
        return column
    some = [each for each in np.asarray(column[:20], object) if isinstance(each, str)]
    values = try_numbers(table, at).by_row() if 2 * sum(map(is_number, some)) > len(some) else None
    return None if values is None or np.isnan(values).mean() > 0.5 else values


def _labelled_rows(table: FileTable, places: list[int]) -> dict[str, list[int]]:
    """The rows of each text that names a total. Where a long column's texts all differ, only its ends are read."""
    labels: dict[str, list[int]] = defaultdict(list)
    for at in dict.fromkeys([*places, 0]):
        column = table.columns[at]
        rows = np.arange(len(table.rows))
        if len(rows) > 100_000 and not isinstance(column, pd.Categorical):
            rows = np.append(rows[:5], rows[-5:])
        texts, codes = ([], rows) if is_numeric(column) else spellings(column[rows])
        for code in [code for code, text in enumerate(texts) if _LABEL.search(text)][:1000]:
            labels[texts[code]] += rows[codes == code].tolist()
    return {label: sorted(set(rows)) for label, rows in labels.items() if rows}


def _are_subtotals(columns: list[Array], rows: list[int], edges: Array, mean: bool) -> bool:
    """Whether every one of these rows sums up the stretch above it, or every one the stretch below."""
    for side in (-1, 1):
        chance = 1.0
        for row in rows:
            edge = edges[np.searchsorted(edges, row) + side]
            own = _chance(columns, row, slice(min(row, edge) + 1, max(row, edge)), mean, single=len(rows) > 1)
            chance = chance * own if own <= 1 else math.inf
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
    """
    chances = []
    tried = 0
    for values in columns:
        value = float(values[row])
        terms = np.asarray(values[others], float)
        terms = terms[np.isfinite(terms)]
        if not (math.isfinite(value) and np.count_nonzero(terms) >= 2 - single):
            continue
        tried = tried + 1
        step = _rounding(np.append(terms[:200], value))
        miss = abs(value - (terms.mean() if mean else terms.sum()))
        if value and miss <= max(
            step, _rounding(np.array([value])) / 2 if mean else step * len(terms) ** 0.5
        ):
            # A sum is the more striking, the further it lies beyond each of its terms.
            scale = terms.std() if mean else max(abs(value), value**2 / np.abs(terms).max())
            chances.append(min((2 * miss + step) / max(scale, 1e-300), 1.0))
    if len(chances) < max(fewest, tried if mean else (tried + 2) // 2 if fewest > 1 else 1):
        return math.inf
    return min(math.comb(tried, len(chances)) * math.prod(chances), 1.0)


def _rounding(values: Array) -> float:
    """The power of ten that these were rounded to."""
    top = math.ceil(math.log10(np.abs(values).max()))
    steps = (10.0**power for power in range(top, top - 9, -1))
    whole = (step for step in steps if np.abs(values / step - np.round(values / step)).max() < 1e-6)
    return next(whole, 10.0 ** (top - 9))


def _stands_out(columns: list[Array], row: int, others: Array) -> bool:
    """Whether it is far above every other row in most columns."""
    filled = [values for values in columns if values[row] == values[row]]
    above = [np.fmax.reduce(values[others]) * 3 < values[row] > 0 for values in filled]
    return 2 * sum(above) > len(above)


def _half_the_sum(columns: list[Array], gone: list[int]) -> set[int]:
    """The rows that could be the sum of all the others, by their values in the first columns."""
    rows = set()
    for values in columns[:3]:
        values = np.where(np.isin(np.arange(len(values)), gone), np.nan, values) if gone else values
        half = (total if (total := values.sum(dtype=float)) == total else np.nansum(values)) / 2
        if 0 < 0.9 * abs(half) <= max(np.fmax.reduce(values), -np.fmin.reduce(values)) < np.inf:
            rows.add(int(np.nanargmin(np.abs(values - half))))
    return rows
