"""From a table to the complete rows of a response and its predictors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrbench.data.draws import Array
from qrbench.data.reader.columns import (
    as_text,
    could_be_day_numbers,
    is_date,
    is_one_of_a_kind,
    is_text,
    reason_to_leave_out,
    typed,
)
from qrbench.data.reader.table import Table


@dataclass(frozen=True)
class Variables:
    """The frame's index is the row's number in the file."""

    response_name: str
    response: Array
    predictors: pd.DataFrame
    weights: Array | None = None


def select(
    table: Table,
    response: str,
    predictors: Sequence[str] | None = None,
    weights: str | None = None,
    categorical: Sequence[str] = (),
    reserved: Sequence[str] = (),
) -> Variables:
    """With no `predictors`, every suitable column is one, except the `reserved`."""
    target, text = table.find(response), {table.find(name) for name in categorical}
    measured = [target, *([table.find(weights)] if weights else [])]
    if predictors is None:
        others = {*measured, *map(table.find, reserved)}
        chosen = _suitable(table, [at for at in range(len(table.names)) if at not in others], text)
    else:
        chosen = _named(table, list(dict.fromkeys(map(table.find, predictors))), target, text)
    columns = {at: typed(table, at, must_be_numeric=True) for at in measured} | chosen
    complete = _complete_rows(table, columns)
    columns = {at: column[complete] for at, column in columns.items()} if not complete.all() else columns
    frame = pd.DataFrame(
        {table.names[at]: columns[at] for at in chosen}, index=columns[target].index, copy=False
    )
    for name in frame:
        if is_text(frame[name]):
            levels = int(np.count_nonzero(np.bincount(frame[name].cat.codes)))
            table.notices.append(
                f'"{name}" is text with {levels} value{"s" * (levels > 1)}, and becomes indicators.'
            )
    weight = columns[measured[1]] if weights else None
    if weight is not None and (weight < 0).any():
        raise table.error(
            f'Row {weight.index[int(np.argmax(weight < 0))]}, column "{weights}": a weight cannot be negative.'
        )
    return Variables(
        table.names[target], columns[target].to_numpy(), frame, None if weight is None else weight.to_numpy()
    )


def _suitable(table: Table, candidates: list[int], text: set[int]) -> dict[int, pd.Series]:
    chosen = {}
    for at in candidates:
        name = table.names[at]
        if _blank(table.frame[at]):
            table.notices += [f'Left out "{name}", which is empty.'] * bool(name)
            continue
        reason = None if at in text else reason_to_leave_out(table, at)
        if reason is None:
            table.find(name)  # which refuses a name that two columns share
            column = as_text(table.frame[at]) if at in text else typed(table, at)
            if at in text or not (is_text(column) and is_one_of_a_kind(column)):
                chosen[at] = column
                if not is_text(column) and could_be_day_numbers(column):
                    table.notices.append(
                        f'"{name}" is a predictor, but its values could be a spreadsheet\'s dates.'
                    )
                continue
            reason = "is an identifier: its text differs from row to row"
        shown = f'"{name}"' if name else f"column {at + 1}"
        table.notices.append(f"Left out {shown}, which {reason}.")
    return chosen


def _blank(column: pd.Series) -> bool:
    return all(
        not part.count() or (part.dtype.kind == "O" and not as_text(part).count())
        for part in (column.iloc[:100], column)
    )


def _named(table: Table, wanted: list[int], target: int, text: set[int]) -> dict[int, pd.Series]:
    for at in wanted:
        if at == target:
            raise table.error(f'"{table.names[at]}" is the response, so it cannot be a predictor too.')
        if at not in text and table.frame[at].dtype.kind not in "if" and is_date(table, at):
            raise table.error(
                f'"{table.names[at]}" holds dates. Make it a number, such as days since the first.'
            )
    return {at: as_text(table.frame[at]) if at in text else typed(table, at) for at in wanted}


def _complete_rows(table: Table, columns: dict[int, pd.Series]) -> Array:
    gaps = {table.names[at]: column.isna().to_numpy() for at, column in columns.items()}
    complete = ~np.logical_or.reduce(list(gaps.values()))
    if not complete.all():
        empty = np.zeros_like(complete)
        empty[~complete] = table.frame[~complete].apply(as_text).isna().all(axis=1)
        counts = sorted(((int((gap & ~empty).sum()), name) for name, gap in gaps.items()), reverse=True)
        where = ", ".join(f'{count} in "{name}"' for count, name in counts[:5] if count)
        if not complete.any():
            raise table.error(f"Every row has a missing value ({where}). Leave out the emptiest columns.")
        if where:
            dropped, rows = int((~complete & ~empty).sum()), int((~empty).sum())
            table.notices.append(f"Dropped {dropped:,} of {rows:,} rows for missing values: {where}.")
    return complete


def same_predictors(table: Table, like: pd.DataFrame) -> pd.DataFrame:
    """The columns of `like`, of the same kinds, from another table. Rows with missing values stay."""
    places = {name: table.find(name) for name in like}
    columns = {
        name: as_text(table.frame[at]) if is_text(like[name]) else typed(table, at, must_be_numeric=True)
        for name, at in places.items()
    }
    frame = pd.DataFrame(columns, index=table.frame.index)
    return frame[table.frame.notna().any(axis=1)]
