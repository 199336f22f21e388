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
from qrbench.data.kinds import Columns, absent, as_logical, spelling


@dataclass(frozen=True)
class _Days(Expression):
    """Dates as days since 1970, and durations in days."""

    def evaluate(self, columns: Columns, *_: Any) -> tuple[Value, Any]:
        times = columns[self.columns[0]]
        if times.dtype.kind == "M":
            times = times - pd.Timestamp(0, tz=times.tz).as_unit("s")
        return np.asarray(times / np.timedelta64(1, "D"), float), None


@dataclass(frozen=True)
class _Logical(Expression):
    """A file's factor of TRUE and FALSE as 1 and 0, which is what a frame's logicals are."""

    def evaluate(self, columns: Columns, *_: Any) -> tuple[Value, Any]:
        column = columns[self.columns[0]]
        truths = [{"true": 1.0, "false": 0.0}.get(spelling(level), np.nan) for level in column.categories]
        return np.append(truths, np.nan)[column.codes], None


def _as_variable(expression: Expression, columns: Columns) -> Expression:
    """The expression, or one that gives numbers if it is just a column of times or of TRUE and FALSE."""
    if expression.code:
        return expression
    column = columns[expression.columns[0]]
    if column.dtype.kind in "mM":
        return _Days(expression.label, expression.columns)
    if as_logical(column) is not column:
        return _Logical(expression.label, expression.columns)
    return expression


def as_table(terms: Terms, columns: Columns) -> Terms:
    """Make each variable a term by itself, since the method finds interactions. Any predictor may be missing."""
    factors = dict.fromkeys(factor for term in terms.terms for factor in term.factors)
    main_effects = [Term((_as_variable(factor, columns),)) for factor in factors]
    needed = set(terms.response.columns)
    for offset in terms.offsets:
        needed.update(offset.columns)
    needed -= terms.fills
    return replace(terms, terms=main_effects, fills=frozenset(terms.columns) - needed, effects=())


@dataclass(frozen=True)
class TableEncoder(Encoder):
    """The encoder of terms that have been through `as_table`. A level that it never saw has the code −1."""

    keeps_missing: ClassVar[bool] = True

    @classmethod
    def of_columns(cls, columns: Columns, n: int) -> "TableEncoder":
        variables = [Term((Expression(str(name), (name,)),)) for name in columns]
        terms = Terms(response=Expression("", ()), terms=variables, columns=list(columns))
        return cls.learn(as_table(terms, columns), columns, n)

    @staticmethod
    def _layout(
        terms: Terms, values: dict[Expression, Value], levels: dict[Expression, list[Any]], n: int
    ) -> tuple[list[Block], bool]:
        blocks = []
        for term in terms.terms:
            variable = term.factors[0]
            if variable in levels:
                part = (variable, Coding([variable.label]))
                blocks.append(Block(variable.label, parts=(part,), scale=1.0))
            else:
                blocks += blocks_of(replace(terms, terms=[term], intercept=True), values, levels)
        return blocks, False

    @property
    def categorical(self) -> list[int]:
        """The places of the columns that hold codes."""
        return [j for j, variable in enumerate(self._variables()) if variable in self.factors]

    @property
    def baselines(self) -> dict[str, Any]:
        return {}

    def apply(self, columns: Columns, n: int, evaluated: Evaluated | None = None) -> Encoded:
        """A term that has no value in a row is missing there. Only an offset makes a row `undefined`."""
        evaluated = self._evaluated(columns, n)
        encoded = super().apply(columns, n, evaluated)
        undefined = evaluated.undefined
        for j, variable in enumerate(self._variables()):
            if variable.label in undefined:
                encoded.X[undefined[variable.label], j] = np.nan
        by_offset = [undefined[offset.label] for offset in self.offsets if offset.label in undefined]
        without_offset = np.logical_or.reduce(by_offset) if by_offset else None
        return encoded._replace(undefined=without_offset, unseen={}, new_levels=encoded.unseen)

    def _variables(self) -> list[Expression]:
        """The variable of each column of the design."""
        return [block.parts[0][0] for block in self.blocks for _ in block.names]

    def _in_place(self, values: dict[Expression, Any]) -> None:
        """The design is written to, so it is never a view."""

    def _columns(self, expression: Expression, value: Any, coding: Coding) -> Array:
        if expression in self.factors:
            return value[:, None]
        return super()._columns(expression, value, coding)


def completed(columns: Columns, known: Array) -> Columns:
    """The columns without missing values, for any other method.

    A number is filled with its median in the `known` rows, and gets an indicator. A factor gets one more level.
    """
    filled = {}
    for name, column in columns.items():
        missing = absent(column)
        if not missing.any():
            filled[name] = column
        elif isinstance(column, pd.Categorical):
            level = "(missing)"
            while level in column.categories:
                level = f"({level})"
            filled[name] = column.add_categories([level]).fillna(level)
        else:
            values = pd.Series(column).astype(float)
            median = np.nan_to_num(values.iloc[known].dropna().median())
            filled[name] = values.fillna(median).to_numpy()
            filled[f"{name} (missing)"] = missing.astype(float)
    return filled
