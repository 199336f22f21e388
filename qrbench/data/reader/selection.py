"""From a table to the complete rows of a response and its predictors."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrbench.data.draws import Array
from qrbench.data.formula import Formula
from qrbench.data.reader import incomplete
from qrbench.data.reader.cells import as_text, is_numeric
from qrbench.data.reader.columns import (
    DATES,
    EMPTY,
    UNTICKED,
    are_ticks,
    blanks_in,
    levels_of,
    reason_against_levels,
    reason_to_leave_out,
    typed,
    unusable,
    warn_of_codes,
)
from qrbench.data.reader.dates import as_dates
from qrbench.data.reader.table import Column, Table
from qrbench.data.reader.totals import drop_totals
from qrbench.errors import Alarm, listing, option


@dataclass(frozen=True)
class Variables:
    """The frame's index is the row's number in the file. `trimmed` says that too empty columns were left out."""

    response_name: str
    response: Array
    predictors: pd.DataFrame
    weights: Array | None = None
    trimmed: bool = False
    clusters: Array | None = None
    dropped: int = 0

    @property
    def frame(self) -> pd.DataFrame:
        """With the response as its first column."""
        response = pd.Series(self.response, self.predictors.index, name=self.response_name)
        return pd.concat([response, self.predictors], axis=1)


def select(
    table: Table,
    response: str,
    predictors: Sequence[str] | None = None,
    weights: str | None = None,
    reserved: Sequence[str] = (),
    keep_rows: bool = False,
    cluster: str | None = None,
    also: Sequence[str] = (),
    dates: bool = False,
) -> Variables:
    """With no `predictors`, every suitable column is one, except the `reserved`, and so are those named `also`.

    Columns with many missing values are not suitable if they would leave no row, or if the aim is to `keep_rows`.
    Those that are named may hold `dates`, which a formula can use.
    """
    target, text = table.find(response), {table.find(name) for name in table.options.categorical}
    drop_totals(table, target)
    measured = [target, *([table.find(weights)] if weights else [])]
    named = list(dict.fromkeys(map(table.find, also if predictors is None else predictors)))
    if target in named:
        raise table.error(f'"{table.names[target]}" is the response, so it cannot be a predictor too.')
    chosen = {at: levels_of(table, at) if at in text else usable(table, at, dates=dates) for at in named}
    if predictors is None:
        others = {*measured, *named, *map(table.find, [*reserved, *filter(None, [cluster])])}
        chosen |= _suitable(table, [at for at in range(len(table.names)) if at not in others], text)
        chosen = dict(sorted(chosen.items()))
    columns = {at: usable(table, at, must_be_numeric=True) for at in measured} | chosen
    for at in columns.keys() & table.infinite.keys():
        raise table.error(
            f'Row {table.infinite[at]}, column "{table.names[at]}" is infinite. Correct it, or leave the cell empty.'
        )
    warn_of_codes(table)
    groups = {table.find(cluster): as_text(table, table.find(cluster))} if cluster else {}
    holes, left_out = incomplete.absent_in(groups | columns), []
    if (
        predictors is None
        and not table.options.as_is
        and (keep_rows or incomplete.incomplete(holes, len(table.rows)).all())
    ):
        left_out = incomplete.too_empty(table, holes, set(chosen) - set(named))
        left_out = left_out if len(left_out) < len(chosen) else []
    if left_out:
        reason = f"whose missing values would cost too many rows. {_to_keep(len(left_out))}"
        names = listing([table.names[at] for at in left_out])
        table.notices.append(Alarm(f"Left out {names}, {reason}{incomplete.na_remedy(table, left_out)}"))
        chosen, holes = (
            {at: own for at, own in each.items() if at not in left_out} for each in (chosen, holes)
        )
    complete = incomplete.complete_rows(table, holes, set(chosen))
    kept = complete if holes else slice(None)
    weight = columns[measured[1]][kept] if weights else None
    if weight is not None and (weight < 0).any():
        row = table.rows[kept][int(np.argmax(weight < 0))]
        raise table.error(f'Row {row}, column "{weights}": a weight cannot be negative.')
    frame = _frame({table.names[at]: column[kept] for at, column in chosen.items()}, table.rows[kept])
    clusters = next((group.codes[kept] for group in groups.values()), None)
    return Variables(
        table.names[target],
        columns[target][kept],
        frame,
        weight,
        bool(left_out),
        clusters,
        int((~complete).sum()),
    )


def select_for(table: Table, formula: Formula, **choices: Any) -> Variables:
    """The columns that a formula uses. The first of its response stands in as the response."""
    formula.require_columns(table.names)
    response, *others = formula.columns_among(table.names) or [formula.landmark]
    return select(table, response, None if formula.has_dot else others, also=others, dates=True, **choices)


def _frame(columns: dict[str, Column], rows: Array) -> pd.DataFrame:
    """A wide frame is made of one block of numbers, since pandas is slow with many."""
    if len(columns) <= len(rows):
        return pd.DataFrame(columns, index=rows, copy=False)
    numbers = {name: column for name, column in columns.items() if is_numeric(column)}
    block = pd.DataFrame(np.reshape(list(numbers.values()), (len(numbers), len(rows))).T, rows, list(numbers))
    texts = pd.DataFrame({name: columns[name] for name in columns if name not in numbers}, index=rows)
    return pd.concat([block, texts], axis=1)[list(columns)] if len(numbers) < len(columns) else block


def _to_keep(count: int) -> str:
    return f"To keep {'it' if count == 1 else 'them'}, give {option('predictors', ...)} or {option('as_is')}."


def _suitable(table: Table, candidates: list[int], text: set[int]) -> dict[int, Column]:
    chosen, left_out = {}, defaultdict(list)
    for at in candidates:
        name, reason = table.names[at], None if at in text else reason_to_leave_out(table, at)
        if reason is None:
            table.find(name)  # which refuses a name that two columns share
            column = levels_of(table, at) if at in text else typed(table, at)
            if isinstance(column, pd.Categorical) and not (at in text or table.options.as_is):
                reason = reason_against_levels(column)
        if reason is None:
            chosen[at] = column
        elif reason != EMPTY or not re.fullmatch(r"Unnamed: \d+|\W*", name):
            left_out[
                reason, "" if is_numeric(table.columns[at]) and reason != EMPTY else unusable(table, at)
            ].append(name)
    for (reason, obstacle), names in left_out.items():
        remedy = _remedy(obstacle, names) if obstacle else _to_keep(len(names))
        table.notices.append(
            f"Left out {listing(names)}, {'each of ' * (len(names) > 1)}which {reason}. {remedy}".strip()
        )
    return chosen


def _remedy(reason: str, names: list[str]) -> str:
    factor = f"For a factor, give {option('categorical', names[:3])}."
    trend = f"For a trend, use a formula with I((`{names[0]}` - `{names[0]}`.min()).dt.days)."
    return (
        f"{trend} {factor}"
        if reason == DATES
        else f"Make it a number, such as seconds. {factor}" * ("durations" in reason)
    )


def usable(table: Table, at: int, must_be_numeric: bool = False, dates: bool = False) -> Column:
    """A column that was asked for by name."""
    reason, name = unusable(table, at), table.names[at]
    if dates and (reason == DATES or table.columns[at].dtype.kind == "m"):
        return as_dates(table, at)
    if reason and reason != EMPTY:
        raise table.error(f'"{name}" {reason}. {"" if must_be_numeric else _remedy(reason, [name])}'.strip())
    return typed(table, at, must_be_numeric)


def same_predictors(table: Table, like: pd.DataFrame) -> pd.DataFrame:
    """The columns of `like`, of the same kinds, from another table. Rows with missing values stay."""
    columns = {}
    for name, kind in like.dtypes.items():
        at = table.find(name)
        if not isinstance(kind, pd.CategoricalDtype):
            columns[name] = (
                as_dates(table, at) if kind.kind in "mM" else usable(table, at, must_be_numeric=True)
            )
            continue
        columns[name] = np.asarray(as_text(table, at), object)
        if kind.categories[0] == UNTICKED and are_ticks(list(kind.categories[1:])):
            columns[name][blanks_in(table.columns[at])] = UNTICKED
        columns[name] = pd.Categorical(columns[name])
    warn_of_codes(table)
    return _frame(columns, table.rows)
