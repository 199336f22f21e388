"""A factor of a term: its value in some rows, and whether that depends on the other rows."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.formula.evaluation import Evaluation, State, Value, as_value
from qrbench.data.formula.functions import Factor
from qrbench.data.formula.library import MultiColumn
from qrbench.data.kinds import (
    Column,
    Columns,
    absent,
    as_floats,
    take,
)
from qrbench.errors import InputError, shortened

_MOST_TRIAL_ROWS = 200  # that are evaluated by themselves, to see whether they depend on the others


@dataclass(frozen=True)
class Expression:
    """A factor of a term. Its `code` calls its j-th column `_cj`, and is empty if it is just that column."""

    label: str
    columns: tuple[str, ...]
    code: str = ""

    def evaluate(
        self, columns: Columns, n: int, context: Mapping[str, Any], state: State
    ) -> tuple[Value, Any]:
        """Its value in these rows, and the rows in which it is undefined, or None.

        An empty `state` learns from them.
        """
        if not self.code:
            return _with_undefined(as_value(columns[self.columns[0]], self.label))

        def evaluation(inputs: list[Column], learned: State, floats: bool) -> Evaluation:
            return Evaluation(inputs, n, context, learned, floats)

        return _with_undefined(*self.run(evaluation, columns, state))

    def run(
        self, evaluation: Callable[[list[Column], State, bool], Evaluation], columns: Columns, state: State
    ) -> tuple[Value, Array]:
        """The result of an evaluation of its code, and the rows that it found undefined."""
        inputs = [columns[name] for name in self.columns]
        # Floats cannot overflow, so they are tried first. But a lookup table needs integers.
        for whole_as_floats in (True, False):
            # An empty state is not passed on, so that a trial that fails leaves nothing in it.
            trial = evaluation(inputs, state or {}, whole_as_floats)
            try:
                with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                    value = trial.result(self.code, self.label)
            except Exception as error:
                if whole_as_floats and any(column.dtype.kind == "i" for column in inputs):
                    continue
                cause = shortened(" ".join(str(error).split()).rstrip("."), 300) or type(error).__name__
                raise InputError(f"The term {self.label} cannot be evaluated: {cause}.") from None
            state.update(trial.state, learned=True)
            return value, trial.undefined
        raise AssertionError

    def depends_on_other_rows(
        self, columns: Columns, n: int, context: Mapping[str, Any], state: State, value: Value
    ) -> bool:
        """Whether some rows by themselves get other values, as with a rank, a lag or a function that centres."""
        if not state.get("opaque"):
            return False
        whole = _comparable(value)
        inputs = {name: columns[name] for name in self.columns}
        for rows in _trial_subsets(whole, n):
            try:
                alone, _ = self.evaluate(take(inputs, rows), len(rows), context, state)
            except InputError:
                return True
            if not _agrees(_comparable(alone), whole, rows):
                return True
        return False


def _trial_subsets(whole: np.ndarray, n: int) -> list[np.ndarray]:
    """Sets of rows to evaluate by themselves: some single rows, about ten in reverse, and the first half."""
    single_rows: set[Any] = {0, n // 2, n - 1}
    if whole.dtype.kind == "f":
        single_rows.update([np.nanargmin(whole[:, 0]), np.nanargmax(whole[:, 0])])
    backwards = np.arange(n)[:: -1 - n // 10]
    first_half = np.arange(1 + n // 2)[:_MOST_TRIAL_ROWS]
    return [*(np.array([row]) for row in single_rows), backwards, first_half]


def _agrees(alone: np.ndarray, whole: np.ndarray, rows: np.ndarray) -> bool:
    """Whether these rows have the same values by themselves as among all rows, up to rounding."""
    if whole.dtype.kind == alone.dtype.kind == "f":
        largest = np.nanmax(np.abs(whole))
        return np.allclose(alone, whole[rows], rtol=1e-9, atol=1e-12 * largest, equal_nan=True)
    return np.array_equal(alone, whole[rows])


def _comparable(value: Value) -> np.ndarray:
    """A value as a matrix with a row for each row of data."""
    if isinstance(value, Factor):
        levels = np.array([*value.values.categories, None], object)
        return levels[value.values.codes, None]
    if isinstance(value, MultiColumn):
        return value.values
    return as_floats(value)[:, None]


def _with_undefined(value: Value, undefined: Any = False) -> tuple[Value, Any]:
    """The value, and the rows that are `undefined` or in which it is missing. Those are None if there are none."""
    if isinstance(value, MultiColumn):
        missing = np.isnan(value.values).any(axis=1)
    elif isinstance(value, Factor):
        missing = absent(value.values)
    else:
        missing = absent(value)
    undefined = undefined | missing
    if not undefined.any():
        return value, None
    return value, undefined
