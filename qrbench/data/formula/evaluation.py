"""Running a term's Python code on some rows, with R's arithmetic and with the training rows' statistics."""

import ast
import operator
import re
from collections.abc import Mapping
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from qrbench.data.formula import functions
from qrbench.data.formula.functions import Factor
from qrbench.data.formula.library import Basis, is_stateful, unwrapped
from qrbench.data.kinds import (
    Column,
    as_floats,
    as_logical,
    is_factor,
    places_among,
    typed,
)
from qrbench.errors import InputError

Value = Any  # a `Column` of floats, logicals or times, a `Factor` or a `Basis`
State = dict[Any, Any]

_OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{
        ast.FloorDiv: operator.floordiv,
        ast.Mod: operator.mod,
        ast.Pow: operator.pow,
        ast.MatMult: operator.matmul,
    },
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge, ast.USub: operator.neg, ast.UAdd: operator.pos},
}


def as_value(column: Column, label: str) -> Value:
    if column.dtype.kind in "mM":
        number = f"I(({label} - {label}.min()).dt.days)" if column.dtype.kind == "M" else "its .dt.days"
        raise InputError(
            f"The term {label} holds {'dates' if column.dtype.kind == 'M' else 'durations'}. Make it a number, such "
            f"as {number}, or a factor with C()."
        )
    return Factor(column) if is_factor(column) else column if column.dtype == bool else as_floats(column)


@lru_cache(maxsize=1024)
def _tree(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


class Evaluation:
    """A walk over the code. Whatever sums up the rows, such as x.mean(), is kept in `state` by its place."""

    def __init__(
        self, columns: list[Column], n: int, context: Mapping[str, Any], state: State, floats: bool
    ) -> None:
        self.n = n
        self.state = state
        self.learning = not state
        self.undefined = np.zeros(n, bool)
        self.widened = ("b", "i", "u") if floats else ("b",)
        self.stored = {f"_c{j}": pd.Series(column) for j, column in enumerate(columns)}
        widened = {
            name: own.astype(float) for name, own in self.stored.items() if floats and own.dtype.kind == "i"
        }
        self.names = {**functions.known(), **context, **self.stored, **widened}

    def result(self, code: str, label: str) -> Value:
        value = self.visit(_tree(code))
        value = value if isinstance(value, Factor) else unwrapped(value)
        if not isinstance(value, (Factor, Basis)):
            value = as_value(
                typed(pd.Series([value] * self.n if np.ndim(value) == 0 else value), label), label
            )
        if len(value.values if isinstance(value, (Factor, Basis)) else value) != self.n:
            raise ValueError("it must have a value for each row")
        if isinstance(value, Factor) and value.values.categories.dtype.kind == "f" and " / " not in code:
            levels = value.values.categories
            if not (levels % 1).any() and all(own.dtype.kind != "f" for own in self.stored.values()):
                return value._replace(values=value.values.rename_categories(levels.astype(np.int64)))
        return value

    def visit(self, node: ast.expr, as_stored: bool = False) -> Any:
        if isinstance(node, ast.Name) and node.id in self.stored:
            return (self.stored if as_stored else self.names)[node.id]
        if not any(isinstance(each, ast.Name) and each.id in self.stored for each in ast.walk(node)):
            return self._by_python(node)
        place = node.col_offset, node.end_col_offset
        if place in self.state:
            return self.state[place]
        value = getattr(self, f"_{type(node).__name__.lower()}", self._opaque)(node)
        if self.learning and self._is_statistic(value):
            self.state[place] = value
        return value

    def _is_statistic(self, value: Any) -> bool:
        if isinstance(value, (pd.Series, pd.DataFrame)):
            return not value.index.equals(pd.RangeIndex(self.n))
        if type(value) in (np.ndarray, list, tuple) or isinstance(
            value, (pd.Index, pd.api.extensions.ExtensionArray)
        ):
            return np.shape(value)[:1] != (self.n,) if isinstance(value, np.ndarray) else len(value) != self.n
        return pd.api.types.is_scalar(value) and not hasattr(
            value, "__wrapped__"
        )  # a proxy passes for a number

    def _by_python(self, node: ast.expr) -> Any:
        return eval(compile(ast.Expression(node), "<formula>", "eval"), self.names)

    def _opaque(self, node: ast.expr) -> Any:
        self.state["opaque"] = True
        return self._by_python(node)

    def _list(self, node: ast.List | ast.Tuple) -> Any:
        return _Listed(map(self.visit, node.elts))

    def _attribute(self, node: ast.Attribute) -> Any:
        owner = self.visit(node.value, as_stored=node.attr == "astype")
        return getattr(pd.Series(owner.values) if isinstance(owner, Factor) else owner, node.attr)

    def _subscript(self, node: ast.Subscript) -> Any:
        self.state["opaque"] = True
        return self.visit(node.value)[self.visit(node.slice, as_stored=True)]

    def _call(self, node: ast.Call) -> Any:
        function = functions.ours_for(self.visit(node.func))
        given = [
            self.visit(each, as_stored=function in (functions.factor, functions.hashed)) for each in node.args
        ]
        options: dict[str, Any] = {}
        for each in node.keywords:
            stored = function is functions.s and each.arg == "by"
            options |= (
                {each.arg: self.visit(each.value, as_stored=stored)} if each.arg else self.visit(each.value)
            )
        if function is np.where and given:
            given[0] = self._logical(given[0])
        if isinstance(function, np.ufunc) and not re.search(
            "logical|bitwise|invert|equal", function.__name__
        ):
            given = [self._number(each) for each in given]
        if not is_stateful(function):
            safe = isinstance(function, np.ufunc) or function in (functions.factor, functions.known()["I"])
            self.state["opaque"] = self.state.get("opaque") or not safe
            value = function(*given, **options)
            scores = getattr(function, "__name__", "") == "map" and is_factor(getattr(value, "array", None))
            return (
                pd.Series(np.asarray(value)) if scores and value.cat.categories.dtype.kind in "if" else value
            )
        first = self._number(given[0])
        own = self.state.setdefault((node.col_offset, node.end_col_offset, "fit"), {})
        if (
            isinstance(first, (pd.Series, np.ndarray))
            and first.ndim == 1
            and (bad := pd.isna(first) | self._infinite(first)).any()
        ):
            if self.learning and not bad.all():
                function(first[~bad], *given[1:], **options, _state=own)
            self.undefined |= np.asarray(bad)
            first = pd.Series(first).mask(bad, first[~bad].min() if not bad.all() else 0.0)
        return function(first, *given[1:], **options, _state=own)

    def _infinite(self, values: Any) -> Any:
        if values.dtype.kind == "f" and np.isinf(values).any() and self.learning:
            raise ValueError("its argument is infinite in some rows. Leave those out, or change the term")
        return values.dtype.kind == "f" and np.isinf(values)

    def _number(self, value: Any) -> Any:
        """Logicals count as 0 and 1."""
        if isinstance(value, pd.Series) and is_factor(value.array):
            value = pd.Series(as_logical(value.array))
            return value.astype(object) if is_factor(value.array) else value.astype(float)
        kind = getattr(getattr(value, "dtype", None), "kind", "")
        return value.astype(float if "i" in self.widened else int) if kind in self.widened else value

    def _logical(self, value: Any) -> Any:
        value = self._number(value)
        if np.asarray(value).dtype.kind not in "fib":
            raise TypeError("&, | and ! take logicals or numbers")
        self._note_missing(value)
        return value != 0

    def _note_missing(self, value: Any) -> None:
        if np.shape(value) == (self.n,) and not isinstance(value, list):
            self.undefined |= np.asarray(pd.isna(value))

    def _binop(self, node: ast.BinOp) -> Any:
        return _OPERATORS[type(node.op)](
            self._number(self.visit(node.left)), self._number(self.visit(node.right))
        )

    def _unaryop(self, node: ast.UnaryOp) -> Any:
        if isinstance(node.op, (ast.Not, ast.Invert)):
            return np.logical_not(self._logical(self.visit(node.operand)))
        return _OPERATORS[type(node.op)](self._number(self.visit(node.operand)))

    def _boolop(self, node: ast.BoolOp) -> Any:
        """Evaluate & or |.

        With a whole number, as in flags & 4, it is Python's operator on bits.
        """
        values = map(self.visit, node.values)
        join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
        if any(isinstance(each, ast.Constant) and type(each.value) is int for each in node.values):
            return reduce(join, (pd.Series(each, range(self.n)).astype("Int64") for each in values)).astype(
                float
            )
        return reduce(join, map(self._logical, values))

    def _compare(self, node: ast.Compare) -> Any:
        sides = [self.visit(each) for each in (node.left, *node.comparators)]
        for side in sides:
            self._note_missing(side)
        return reduce(
            operator.and_, (_compared(op, *pair) for op, pair in zip(node.ops, pairwise(sides), strict=True))
        )


class _Listed(list):
    """A list in the code, whose items are remembered by themselves."""


def _compared(op: ast.cmpop, left: Any, right: Any) -> Any:
    """A factor is compared by its levels' spellings, as in R."""
    among = isinstance(op, (ast.In, ast.NotIn))
    negated = isinstance(op, (ast.NotIn, ast.NotEq))
    if not (among or isinstance(op, (ast.Eq, ast.NotEq))):
        return _OPERATORS[type(op)](left, right)
    left, right = (right, left) if np.ndim(left) == 0 and not among else (left, right)
    column: Any = getattr(left, "array", None)
    if is_factor(column) and (among or np.ndim(right) == 0):
        found = places_among(list(right) if among else [right], column.categories) >= 0
        return pd.Series(np.append(found, False)[column.codes] != negated)
    left, right = (
        each.astype(object) if is_factor(getattr(each, "array", None)) else each for each in (left, right)
    )
    return (pd.Series(left).isin(right) if among else left == right) != negated
