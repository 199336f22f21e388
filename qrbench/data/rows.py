"""From typed columns to the rows of a fit: the one way that `quantreg`, `qrbench fit` and a run all take."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array, marked
from qrbench.arrays.matrices import Matrix
from qrbench.data.formula.encoder import Encoder, Evaluated
from qrbench.data.formula.parsing import Term, Terms, refuse_stray_rows
from qrbench.data.formula.tabular import TableEncoder, as_table
from qrbench.data.incomplete import absent_in, complete_rows
from qrbench.data.kinds import Column, Columns, as_floats, as_logical, take
from qrbench.data.leaks import leak
from qrbench.errors import Alarm, InputError, listing

_WEIGHTS = "(weights)"
_CLUSTER = "(cluster)"
_MOST_DRAWN = 5000
_MOST_DRAWN_COLUMNS = 200


@dataclass(frozen=True)
class Rows:
    """The rows that are fitted, with their labels in `index`. `y` is the response less any `offset`.

    `dropped` counts the rows that had a missing value. Those of weight 0 are absent, and are not counted.
    """

    terms: Terms
    columns: Columns
    index: pd.Index
    design: Encoder
    X: Matrix
    y: Array
    offset: Array | None
    weights: Array | None
    clusters: Array | None
    dropped: int
    outcome: Encoder  # of the response

    @classmethod
    def of(
        cls,
        terms: Terms,
        columns: Columns,
        index: pd.Index,
        notices: list[str],
        weights: Column = None,
        cluster: Column = None,
        tabular: bool = False,
    ) -> "Rows":
        """What happens to the other rows goes into `notices`. A `tabular` design keeps incomplete predictors."""
        terms = as_table(terms, columns) if tabular else terms
        refuse_stray_rows(terms.context, len(index))
        beside = {name: own for name, own in ((_WEIGHTS, weights), (_CLUSTER, cluster)) if own is not None}
        columns = {name: columns[name] for name in terms.columns} | beside
        if weights is not None:
            columns, index = _only(_of_positive_weight(as_floats(weights), index), columns, index)
        count = len(index)
        needed = {name: own for name, own in columns.items() if name not in terms.fills}
        optional = set(terms.columns) - set(terms.response.columns)
        columns, index = _only(complete_rows(absent_in(needed), optional, count, notices), columns, index)
        expressions = [terms.response, *terms.expressions]
        evaluated = Evaluated.on(expressions, columns, len(index), terms.context)
        by_rows = [
            each.label
            for each in terms.expressions
            if each.code and each.label not in _everywhere(evaluated)
            if each.depends_on_other_rows(
                columns, len(index), terms.context, evaluated.states[each], evaluated.values[each]
            )
        ]
        required = {each.label for each in ([terms.response, *terms.offsets] if tabular else expressions)}
        if undefined := {label: rows for label, rows in evaluated.undefined.items() if label in required}:
            kept = _defined(undefined, notices)
            columns, index = _only(kept, columns, index)
            evaluated = evaluated.take(kept)
            with contextlib.suppress(
                InputError
            ):  # statistics are those of the rows that are fitted, where they can be
                again = Evaluated.on(expressions, columns, len(index), terms.context)
                evaluated = (
                    evaluated if again.undefined else again
                )  # lag(x) loses a row however many there are
        y = evaluated.values[terms.response]
        if not isinstance(y, np.ndarray):
            y = y.values[:, 0] if np.shape(y.values)[1:] == (1,) else as_logical(y.values)
        if not isinstance(y, np.ndarray) or y.ndim != 1:
            raise InputError(f"The response {terms.response.label} must be one column of numbers.")
        design = replace(
            (TableEncoder if tabular else Encoder).learn(terms, columns, len(index), evaluated),
            by_rows=by_rows,
        )
        X, offset, *_ = design.apply(columns, len(index), evaluated)
        _refuse_infinities({terms.response.label: y, "The offset": offset}, X, design.names, index)
        weights, cluster = (columns.pop(name, None) for name in (_WEIGHTS, _CLUSTER))
        alone = replace(terms, terms=[Term((terms.response,))], offsets=[], intercept=True)
        return cls(
            terms,
            columns,
            index,
            design,
            X,
            y.astype(float, copy=False) if offset is None else y - offset,
            offset,
            None if weights is None else as_floats(weights),
            None if cluster is None else pd.factorize(np.asarray(cluster), sort=True)[0],
            count - len(index),
            Encoder.learn(alone, columns, len(index), evaluated),
        )

    def some_columns(self) -> Columns:
        """A copy of the columns in some of the rows, for a chart. It is empty if there are very many columns."""
        drawn = self.design.columns if len(self.design.columns) <= _MOST_DRAWN_COLUMNS else []
        return {name: some_of(self.columns[name]) for name in drawn}

    @property
    def response(self) -> str:
        return self.terms.response.label

    def leak(self) -> str | None:
        return leak(
            np.nan_to_num(self.X) if isinstance(self.design, TableEncoder) else self.X,
            self.y,
            self.design.names,
            self.response,
        )


def some_of(column: Column) -> Column:
    """The same rows of any column of its length. They are random, as every k-th row could all be of one level."""
    n = len(column)
    return (
        column[np.sort(np.random.default_rng(0).choice(n, _MOST_DRAWN, replace=False))]
        if n > _MOST_DRAWN
        else column.copy()
    )


def _everywhere(evaluated: Evaluated) -> list[str]:
    return [label for label, rows in evaluated.undefined.items() if rows.all()]


def _only(kept: Array, columns: Columns, index: pd.Index) -> tuple[Columns, pd.Index]:
    return (columns, index) if kept.all() else (take(columns, kept), index[kept])


def _of_positive_weight(weights: Array, index: pd.Index) -> Array:
    """A row whose weight is missing stays, to be counted."""
    for row in np.flatnonzero((weights < 0) | np.isinf(weights))[:1]:
        raise InputError(
            f"Row {index[row]} has the weight {weights[row]:g}. A weight cannot be negative or infinite."
        )
    if len(weights) and not weights.any():
        raise InputError("The weights are all zero. At least one row needs a weight above zero.")
    return weights != 0


def _defined(undefined: dict[str, Array], notices: list[str]) -> Array:
    """The rows in which every term has a value. A negative number has no logarithm, and one beyond a cut no level."""
    kept = ~np.logical_or.reduce(list(undefined.values()))
    terms = listing(list(undefined), 3)
    if not kept.any():
        raise InputError(f"No row is left, since {terms} has no value in any of them.")
    notices.append(
        Alarm(
            f"Dropped {(~kept).sum():,} of {len(kept):,} rows, in which {terms} is not a number or has no level."
        )
    )
    return kept


def _refuse_infinities(beside: dict[str, Any], X: Matrix, names: list[str], index: pd.Index) -> None:
    tables = [([name], own[:, None]) for name, own in beside.items() if own is not None]
    for labels, values in (*tables, (names, X)):
        if not np.isfinite(values.sum()):
            for row, column in zip(*marked(values, np.isinf).nonzero(), strict=True):
                raise InputError(
                    f"{labels[column]} is infinite in row {index[row]}. Leave such rows out, or change the term."
                )
