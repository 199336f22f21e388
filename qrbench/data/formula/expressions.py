"""A factor of a term: its value in some rows, and whether that depends on the other rows."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrbench.data.formula.evaluation import Evaluation, State, Value, as_value
from qrbench.data.formula.functions import Factor
from qrbench.data.formula.library import Basis
from qrbench.data.kinds import (
    Columns,
    absent,
    as_floats,
    take,
)
from qrbench.errors import InputError, shortened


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
        own = [columns[name] for name in self.columns]
        for whole_as_floats in (True, False):  # floats cannot overflow, but a lookup table needs integers
            trial = Evaluation(own, n, context, state if state else {}, whole_as_floats)
            try:
                with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                    value = trial.result(self.code, self.label)
            except Exception as error:
                if whole_as_floats and any(column.dtype.kind == "i" for column in own):
                    continue
                cause = shortened(" ".join(str(error).split()).rstrip("."), 300) or type(error).__name__
                raise InputError(f"The term {self.label} cannot be evaluated: {cause}.") from None
            state.update(trial.state, learned=True)
            return _with_undefined(value, trial.undefined)
        raise AssertionError

    def depends_on_other_rows(
        self, columns: Columns, n: int, context: Mapping[str, Any], state: State, value: Value
    ) -> bool:
        """Whether some rows by themselves get other values, as with a rank, a lag or a function that centres."""
        if not state.get("opaque"):
            return False
        whole = _comparable(value)
        own = {name: columns[name] for name in self.columns}
        ends = [np.nanargmin(whole[:, 0]), np.nanargmax(whole[:, 0])] if whole.dtype.kind == "f" else []
        trials = [np.array([row]) for row in {0, n // 2, n - 1, *ends}]
        for rows in (*trials, np.arange(n)[:: -1 - n // 10], np.arange(1 + n // 2)[:200]):
            try:
                alone = _comparable(self.evaluate(take(own, rows), len(rows), context, state)[0])
            except InputError:
                return True
            if whole.dtype.kind == alone.dtype.kind == "f":
                if not np.allclose(
                    alone, whole[rows], 1e-9, 1e-12 * np.nanmax(np.abs(whole)), equal_nan=True
                ):
                    return True
            elif not np.array_equal(alone, whole[rows]):
                return True
        return False


def _comparable(value: Value) -> np.ndarray:
    if isinstance(value, Factor):
        return np.array([*value.values.categories, None], object)[value.values.codes, None]
    return value.values if isinstance(value, Basis) else as_floats(value)[:, None]


def _with_undefined(value: Value, undefined: Any = False) -> tuple[Value, Any]:
    if isinstance(value, Basis):
        undefined = undefined | np.isnan(value.values).any(axis=1)
    else:
        undefined = undefined | absent(value.values if isinstance(value, Factor) else value)
    return value, undefined if undefined.any() else None
