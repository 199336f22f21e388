"""From a table to the typed columns of a model."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrbench.data.formula.parsing import Formula, Terms
from qrbench.data.incomplete import absent_in, incomplete, too_empty
from qrbench.data.kinds import Column, Columns, is_factor
from qrbench.data.reader import columns
from qrbench.data.reader.cells import as_text, is_numeric
from qrbench.data.reader.columns import DATES, EMPTY, unusable
from qrbench.data.reader.dates import as_dates
from qrbench.data.reader.table import FileTable
from qrbench.data.reader.totals import drop_totals
from qrbench.data.rows import TableRows
from qrbench.errors import InputError, listing, option


class Selection(NamedTuple):
    """A model's terms and typed columns.

    `trimmed` says that columns were left out for their missing values.
    """

    terms: Terms
    columns: Columns
    weights: Column
    cluster: Column
    trimmed: bool
    tabular: bool = False

    def rows(self, table: FileTable) -> TableRows:
        try:
            return TableRows.of(
                self.terms,
                self.columns,
                pd.Index(table.rows),
                table.notices,
                self.weights,
                self.cluster,
                self.tabular,
            )
        except InputError as error:
            raise table.error(str(error)) from None


def select(
    table: FileTable,
    model: str | Formula,
    predictors: Sequence[str] | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    reserved: Sequence[str] = (),
    keep_rows: bool = False,
    tabular: bool = False,
) -> Selection:
    """Choose and type the columns of a model.

    `model` is a formula or a response. A dot, or no `predictors`, means every suitable column but the `reserved`.

    Columns with many missing values are not suitable if they would leave no row, or if the aim is to `keep_rows`.
    In a `tabular` design they cost no row.
    """
    formula = model if isinstance(model, Formula) else None
    bound = formula.bind(table.names) if formula else Terms.of_columns(str(model), predictors or [])
    targets, named = ([*map(table.find, names)] for names in (bound.response.columns, bound.columns))
    if not formula and targets[0] in named[1:]:
        raise table.error(f'"{table.names[targets[0]]}" is the response, so it cannot be a predictor too.')
    drop_totals(table, targets[0])
    found = {
        at: usable(table, at, at in targets and not bound.response.code, dates=bool(formula)) for at in named
    }
    weight = usable(table, table.find(weights), True) if weights else None
    others = [at for at in found if at not in targets]
    left_out: list[str] = []
    if formula.has_dot if formula else predictors is None:
        taken = {*named, *map(table.find, filter(None, [*reserved, weights, cluster]))}
        optional = _suitable(table, [at for at in range(len(table.names)) if at not in taken])
        left_out = [] if tabular else _too_empty(table, found, optional, keep_rows)
        others = [at for at in others if not columns.reason_to_leave_out(table, at)]
        others = sorted([*others, *(at for at in optional if table.names[at] not in left_out)])
        found |= optional
    for at in table.infinite.keys() & found.keys():
        raise table.error(
            f'Row {table.infinite[at]}, column "{table.names[at]}" is infinite. Correct it, or leave the cell empty.'
        )
    columns.warn_of_missing(table, list(found))
    names = [table.names[at] for at in others]
    group = table.columns[table.find(cluster)] if cluster else None
    terms = (
        formula.bind(table.names, others=names)
        if formula
        else Terms.of_columns(table.names[targets[0]], names)
    )
    group = (
        as_text(table, table.find(cluster))
        if cluster and (table.missing.added or not is_numeric(group))
        else group
    )
    return Selection(
        terms, {table.names[at]: own for at, own in found.items()}, weight, group, bool(left_out), tabular
    )


def _too_empty(
    table: FileTable, named: dict[int, Column], optional: dict[int, Column], keep_rows: bool
) -> list[str]:
    holes = absent_in({table.names[at]: own for at, own in (named | optional).items()})
    n = len(table.rows)
    names = (
        too_empty(holes, {table.names[at] for at in optional}, n)
        if keep_rows or incomplete(holes, n).all()
        else []
    )
    if table.options.as_is or not 0 < len(names) < len(optional):
        return []
    table.warn(f"Left out {listing(names)}, whose missing values would cost too many rows. {_to_keep(names)}")
    return names


def _to_keep(names: list[str]) -> str:
    return f"To keep {'it' if len(names) == 1 else 'them'}, give {option('predictors', ...)} or {option('as_is')}."


def is_filler(name: str, reason: str | None) -> bool:
    """Whether it is only what a spreadsheet leaves beside its table."""
    return reason == EMPTY and bool(re.fullmatch(r"Unnamed: \d+|\W*", name))


def _suitable(table: FileTable, candidates: list[int]) -> dict[int, Column]:
    chosen = {}
    left_out = defaultdict(list)
    for at in candidates:
        name = table.names[at]
        reason = columns.reason_to_leave_out(table, at)
        if reason is None:
            table.find(name)  # which refuses a name that two columns share
            column = columns.typed(table, at)
            reason = (
                columns.reason_against_levels(column) if is_factor(column) and table.guesses(at) else None
            )
        if reason is None:
            chosen[at] = column
        elif not is_filler(name, reason):
            left_out[reason, reason == unusable(table, at)].append(name)
    for (reason, is_unusable), names in left_out.items():
        remedy = _remedy(reason, names) if is_unusable else _to_keep(names)
        table.note(
            f"Left out {listing(names)}, {'each of ' * (len(names) > 1)}which {reason}. {remedy}".strip()
        )
    return chosen


def _remedy(reason: str, names: list[str]) -> str:
    factor = f"For a factor, give {option('categorical', names[:3])}."
    trend = f"For a trend, use a formula with I((`{names[0]}` - `{names[0]}`.min()).dt.days). {factor}"
    return trend if reason == DATES else f"Make it a number of seconds. {factor}" * ("durations" in reason)


def usable(table: FileTable, at: int, must_be_numeric: bool = False, dates: bool = False) -> Column:
    """A column that was asked for by name. A formula can use `dates`."""
    reason = unusable(table, at)
    name = table.names[at]
    if dates and not must_be_numeric and (reason == DATES or table.columns[at].dtype.kind == "m"):
        return as_dates(table, at)
    if reason and reason != EMPTY:
        raise table.error(f'"{name}" {reason}. {"" if must_be_numeric else _remedy(reason, [name])}'.strip())
    return columns.typed(table, at, must_be_numeric)


def new_rows(table: FileTable, kinds: Columns) -> pd.DataFrame:
    """The columns that a fit had, each read as its kind there."""
    found = {}
    for name, kind in kinds.items():
        at = table.find(name)
        if not is_factor(kind):
            found[name] = as_dates(table, at) if kind.dtype.kind in "mM" else usable(table, at, True)
        elif kind.categories[0] == columns.UNTICKED and columns.are_ticks(list(kind.categories[1:])):
            found[name] = np.where(columns.blanks_in(table.columns[at]), columns.UNTICKED, as_text(table, at))
        else:
            found[name] = as_text(table, at)
    columns.warn_of_missing(table, [])
    return pd.DataFrame(found, table.rows)
