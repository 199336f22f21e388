"""The design for a method that takes a table as it is: a factor is one column of codes, and a missing value is NaN."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.data.draws import Encoded
from qrbench.data.formula.coding import Block, Coding, blocks_of
from qrbench.data.formula.encoder import Encoder, Evaluated
from qrbench.data.formula.evaluation import Value
from qrbench.data.formula.expressions import Expression
from qrbench.data.formula.parsing import Term, Terms
from qrbench.data.kinds import Column, Columns, absent, as_logical, spelling


@dataclass(frozen=True)
class _Days(Expression):
    """Dates as days since 1970, and durations in days."""

    def evaluate(self, columns: Columns, *_: Any) -> tuple[Value, Any]:
        times = columns[self.columns[0]]
        elapsed = times - pd.Timestamp(0, tz=times.tz).as_unit("s") if times.dtype.kind == "M" else times
        return np.asarray(elapsed / np.timedelta64(1, "D"), float), None


@dataclass(frozen=True)
class _Logical(Expression):
    """A file's factor of TRUE and FALSE as 1 and 0, which is what a frame's logicals are."""

    def evaluate(self, columns: Columns, *_: Any) -> tuple[Value, Any]:
        column = columns[self.columns[0]]
        truths = [{"true": 1.0, "false": 0.0}.get(spelling(level), np.nan) for level in column.categories]
        return np.append(truths, np.nan)[column.codes], None


def _of_kind(each: Expression, column: Column) -> Expression:
    if column.dtype.kind in "mM":
        return _Days(each.label, each.columns)
    return each if as_logical(column) is column else _Logical(each.label, each.columns)


def as_table(terms: Terms, columns: Columns) -> Terms:
    """Each variable of the terms by itself, as the method finds interactions for itself. Any may be missing."""
    factors = dict.fromkeys(factor for term in terms.terms for factor in term.factors)
    variables = [each if each.code else _of_kind(each, columns[each.columns[0]]) for each in factors]
    needed = {name for each in (terms.response, *terms.offsets) for name in each.columns} - terms.fills
    return replace(
        terms, terms=[Term((each,)) for each in variables], fills=frozenset(terms.columns) - needed
    )


@dataclass(frozen=True)
class TableEncoder(Encoder):
    """The encoder of terms that have been through `as_table`. A level that it never saw has the code −1."""

    keeps_missing: ClassVar[bool] = True

    @classmethod
    def of_columns(cls, columns: Columns, n: int) -> "TableEncoder":
        variables = [Term((Expression(str(name), (name,)),)) for name in columns]
        return cls.learn(as_table(Terms(Expression("", ()), variables, list(columns)), columns), columns, n)

    @staticmethod
    def _layout(
        terms: Terms, values: dict[Expression, Value], levels: dict[Expression, list[Any]], n: int
    ) -> tuple[list[Block], bool]:
        blocks = []
        for term in terms.terms:
            if (each := term.factors[0]) in levels:
                blocks.append(Block(each.label, ((each, Coding([each.label])),), 1.0))
            else:
                blocks += blocks_of(replace(terms, terms=[term], intercept=True), values, levels)
        return blocks, False

    @property
    def categorical(self) -> list[int]:
        """The places of the columns that hold codes."""
        return [j for j, each in enumerate(self._variables()) if each in self.factors]

    @property
    def baselines(self) -> dict[str, Any]:
        return {}

    def apply(self, columns: Columns, n: int, evaluated: Evaluated | None = None) -> Encoded:
        """A term that has no value in a row is missing there. Only an offset makes a row `undefined`."""
        evaluated = self._evaluated(columns, n)
        encoded = super().apply(columns, n, evaluated)
        undefined = evaluated.undefined
        for j, each in enumerate(self._variables()):
            if each.label in undefined:
                encoded.X[undefined[each.label], j] = np.nan
        lost = [undefined[each.label] for each in self.offsets if each.label in undefined]
        return encoded._replace(undefined=np.logical_or.reduce(lost) if lost else None, unseen={})

    def _variables(self) -> list[Expression]:
        return [block.parts[0][0] for block in self.blocks for _ in block.names]

    def _in_place(self, values: dict[Expression, Any]) -> None:
        """The design is written to, so it is never a view."""

    def _columns(self, each: Expression, value: Any, own: Coding) -> Array:
        return value[:, None] if each in self.factors else super()._columns(each, value, own)


def completed(columns: Columns, known: Array) -> Columns:
    """The columns without missing values, for any other method.

    A number is filled with its median in the `known` rows, and gets an indicator. A factor gets one more level.
    """
    filled = {}
    for name, column in columns.items():
        if not (holes := absent(column)).any():
            filled[name] = column
        elif isinstance(column, pd.Categorical):
            level = next(
                text for k in range(1, 99) if (text := f"{'(' * k}missing{')' * k}") not in column.categories
            )
            filled[name] = column.add_categories([level]).fillna(level)
        else:
            values = pd.Series(column).astype(float)
            filled[name] = values.fillna(np.nan_to_num(values.iloc[known].dropna().median())).to_numpy()
            filled[f"{name} (missing)"] = holes.astype(float)
    return filled
