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
from qrbench.data.formula.library import MultiColumn, is_stateful, unwrapped
from qrbench.data.kinds import (
    Column,
    as_floats,
    as_logical,
    is_factor,
    places_among,
    typed,
)
from qrbench.errors import InputError

Value = Any  # a `Column` of floats, logicals or times, a `Factor` or a `MultiColumn`
State = dict[Any, Any]

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_NOT_ARITHMETIC = re.compile("logical|bitwise|invert|equal")  # in the name of a NumPy ufunc


def as_value(column: Column, label: str) -> Value:
    """A column as the value of a term. Dates and durations are refused."""
    if column.dtype.kind in "mM":
        if column.dtype.kind == "M":
            kind = "dates"
            example = f"I(({label} - {label}.min()).dt.days)"
        else:
            kind = "durations"
            example = "its .dt.days"
        raise InputError(
            f"The term {label} holds {kind}. Make it a number, such as {example}, or a factor with C()."
        )
    if is_factor(column):
        return Factor(column)
    if column.dtype == bool:
        return column
    return as_floats(column)


@lru_cache(maxsize=1024)
def tree_of(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


class Evaluation:
    """A walk over an expression's code.

    A statistic of the rows, such as x.mean(), is kept in `state` under its place in the code, so that new rows get
    the training rows' value. `state["opaque"]` marks code that the walk cannot see into, and whose value in one row
    may therefore depend on other rows.

    With `floats`, whole numbers are computed as floats.
    """

    def __init__(
        self, columns: list[Column], n: int, context: Mapping[str, Any], state: State, floats: bool
    ) -> None:
        self.n = n
        self.state = state
        self.floats = floats
        self.learning = not state
        self.undefined = np.zeros(n, bool)
        self.stored = {f"_c{j}": pd.Series(column) for j, column in enumerate(columns)}
        self.names = {**functions.known(), **context, **self.stored}
        if floats:
            for name, column in self.stored.items():
                if column.dtype.kind == "i":
                    self.names[name] = column.astype(float)

    def result(self, code: str, label: str) -> Value:
        """The code's value in each row."""
        value = self.visit(tree_of(code))
        if not isinstance(value, Factor):
            value = unwrapped(value)
        if isinstance(value, (Factor, MultiColumn)):
            length = len(value.values)
        else:
            if np.ndim(value) == 0:
                value = [value] * self.n
            column = typed(pd.Series(value), label)
            value = as_value(column, label)
            length = len(column)
        if length != self.n:
            raise ValueError("it must have a value for each row")
        if isinstance(value, Factor):
            return self._with_whole_levels(value, code)
        return value

    def _with_whole_levels(self, factor: Factor, code: str) -> Factor:
        """Name a level 2, and not 2.0, if it is a float only because whole numbers are computed as floats."""
        levels = factor.values.categories
        if levels.dtype.kind != "f" or " / " in code or (levels % 1).any():
            return factor
        if any(column.dtype.kind == "f" for column in self.stored.values()):
            return factor
        return factor._replace(values=factor.values.rename_categories(levels.astype(np.int64)))

    def visit(self, node: ast.expr, as_stored: bool = False) -> Any:
        """The value of a node. With `as_stored`, a column of whole numbers is not turned into floats."""
        if isinstance(node, ast.Name) and node.id in self.stored:
            return self.stored[node.id] if as_stored else self.names[node.id]
        if not self._uses_a_column(node):
            return self._by_python(node)
        place = (node.col_offset, node.end_col_offset)
        if place in self.state:
            return self.state[place]
        visitor = getattr(self, f"_visit_{type(node).__name__.lower()}", self._opaque)
        value = visitor(node)
        if self.learning and self._is_statistic(value):
            self.state[place] = value
        return value

    def _uses_a_column(self, node: ast.expr) -> bool:
        return any(isinstance(inner, ast.Name) and inner.id in self.stored for inner in ast.walk(node))

    def _is_statistic(self, value: Any) -> bool:
        """Whether a value sums up the rows, and so does not have an entry for each."""
        if isinstance(value, (pd.Series, pd.DataFrame)):
            return not value.index.equals(pd.RangeIndex(self.n))
        if type(value) is np.ndarray:
            return np.shape(value)[:1] != (self.n,)
        if type(value) in (list, tuple) or isinstance(value, (pd.Index, pd.api.extensions.ExtensionArray)):
            return len(value) != self.n
        # One of formulaic's proxies passes for a number.
        return pd.api.types.is_scalar(value) and not hasattr(value, "__wrapped__")

    def _by_python(self, node: ast.expr) -> Any:
        return eval(compile(ast.Expression(node), "<formula>", "eval"), self.names)

    def _opaque(self, node: ast.expr) -> Any:
        self.state["opaque"] = True
        return self._by_python(node)

    def _visit_list(self, node: ast.List) -> Any:
        return _Listed(map(self.visit, node.elts))

    def _visit_attribute(self, node: ast.Attribute) -> Any:
        owner = self.visit(node.value, as_stored=node.attr == "astype")
        if isinstance(owner, Factor):
            owner = pd.Series(owner.values)
        return getattr(owner, node.attr)

    def _visit_subscript(self, node: ast.Subscript) -> Any:
        self.state["opaque"] = True
        return self.visit(node.value)[self.visit(node.slice, as_stored=True)]

    def _visit_call(self, node: ast.Call) -> Any:
        function = functions.ours_for(self.visit(node.func))
        makes_factor = function in (functions.factor, functions.hashed, functions.interaction)
        arguments = [self.visit(argument, as_stored=makes_factor) for argument in node.args]
        options: dict[str, Any] = {}
        for keyword in node.keywords:
            if keyword.arg:
                is_by = function is functions.s and keyword.arg == "by"
                options[keyword.arg] = self.visit(keyword.value, as_stored=is_by)
            else:  # as in f(**mapping)
                options |= self.visit(keyword.value)
        if function is np.where and arguments:
            arguments[0] = self._logical(arguments[0])
        if isinstance(function, np.ufunc) and not _NOT_ARITHMETIC.search(function.__name__):
            arguments = [self._number(argument) for argument in arguments]
        if is_stateful(function):
            return self._call_stateful(node, function, arguments, options)
        return self._call_stateless(function, arguments, options)

    def _call_stateless(self, function: Any, arguments: list[Any], options: dict[str, Any]) -> Any:
        row_by_row = isinstance(function, np.ufunc) or function in (
            functions.factor,
            functions.interaction,
            functions.known()["I"],
        )
        self.state["opaque"] = self.state.get("opaque") or not row_by_row
        value = function(*arguments, **options)
        # A factor that is mapped to scores is a number, though pandas keeps it categorical.
        is_mapped_factor = getattr(function, "__name__", "") == "map" and _holds_factor(value)
        if is_mapped_factor and value.cat.categories.dtype.kind in "if":
            return pd.Series(np.asarray(value))
        return value

    def _call_stateful(
        self, node: ast.Call, function: Any, arguments: list[Any], options: dict[str, Any]
    ) -> Any:
        """Call a transform that learns from the training rows, such as a spline.

        It learns from the finite values alone. Any other row is given a stand-in, and is marked as undefined.
        """
        x = self._number(arguments[0])
        rest = arguments[1:]
        call_state = self.state.setdefault((node.col_offset, node.end_col_offset, "fit"), {})
        if isinstance(x, (pd.Series, np.ndarray)) and x.ndim == 1:
            bad = pd.isna(x) | self._infinite(x)
            if bad.any():
                if self.learning and not bad.all():
                    function(x[~bad], *rest, **options, _state=call_state)
                self.undefined |= np.asarray(bad)
                stand_in = 0.0 if bad.all() else x[~bad].min()
                x = pd.Series(x).mask(bad, stand_in)
        return function(x, *rest, **options, _state=call_state)

    def _infinite(self, values: Any) -> Any:
        """Which values are infinite. In the training rows, that is an error."""
        if values.dtype.kind != "f":
            return False
        infinite = np.isinf(values)
        if self.learning and infinite.any():
            raise ValueError("its argument is infinite in some rows. Leave those out, or change the term")
        return infinite

    def _number(self, value: Any) -> Any:
        """A value for arithmetic, in which logicals count as 0 and 1."""
        if isinstance(value, pd.Series) and is_factor(value.array):
            value = pd.Series(as_logical(value.array))
            return value.astype(object) if is_factor(value.array) else value.astype(float)
        kind = getattr(getattr(value, "dtype", None), "kind", "")
        if self.floats and kind in ("b", "i", "u"):
            return value.astype(float)
        if kind == "b":
            return value.astype(int)
        return value

    def _logical(self, value: Any) -> Any:
        value = self._number(value)
        if np.asarray(value).dtype.kind not in "fib":
            raise TypeError("&, | and ! take logicals or numbers")
        self._note_missing(value)
        return value != 0

    def _note_missing(self, value: Any) -> None:
        if np.shape(value) == (self.n,) and not isinstance(value, list):
            self.undefined |= np.asarray(pd.isna(value))

    def _visit_binop(self, node: ast.BinOp) -> Any:
        operation = _OPERATORS[type(node.op)]
        left = self._number(self.visit(node.left))
        right = self._number(self.visit(node.right))
        return operation(left, right)

    def _visit_unaryop(self, node: ast.UnaryOp) -> Any:
        operand = self.visit(node.operand)
        if isinstance(node.op, (ast.Not, ast.Invert)):
            return np.logical_not(self._logical(operand))
        return _OPERATORS[type(node.op)](self._number(operand))

    def _visit_boolop(self, node: ast.BoolOp) -> Any:
        """Evaluate & or |.

        With a whole number, as in flags & 4, it is Python's operator on bits.
        """
        values = map(self.visit, node.values)
        join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
        on_bits = any(isinstance(side, ast.Constant) and type(side.value) is int for side in node.values)
        if on_bits:
            integers = (pd.Series(value, range(self.n)).astype("Int64") for value in values)
            return reduce(join, integers).astype(float)
        return reduce(join, map(self._logical, values))

    def _visit_compare(self, node: ast.Compare) -> Any:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        for side in sides:
            self._note_missing(side)
        comparisons = (_compared(op, *pair) for op, pair in zip(node.ops, pairwise(sides), strict=True))
        return reduce(operator.and_, comparisons)


class _Listed(list):
    """A list that is written in the code. It is never kept as a statistic, though its items may be."""


def _holds_factor(value: Any) -> bool:
    """Whether it is a categorical Series."""
    return is_factor(getattr(value, "array", None))


def _compared(op: ast.cmpop, left: Any, right: Any) -> Any:
    """Compare two values. A factor is compared by its levels' spellings, as in R."""
    is_membership = isinstance(op, (ast.In, ast.NotIn))
    is_equality = isinstance(op, (ast.Eq, ast.NotEq))
    if not (is_membership or is_equality):
        return _OPERATORS[type(op)](left, right)
    negated = isinstance(op, (ast.NotIn, ast.NotEq))
    if np.ndim(left) == 0 and is_equality:
        left, right = right, left
    if _holds_factor(left) and (is_membership or np.ndim(right) == 0):
        wanted = list(right) if is_membership else [right]
        level_matches = places_among(wanted, left.array.categories) >= 0
        matches = np.append(level_matches, False)[left.array.codes]  # a missing value matches nothing
        return pd.Series(matches != negated)
    if _holds_factor(left):
        left = left.astype(object)
    if _holds_factor(right):
        right = right.astype(object)
    matches = pd.Series(left).isin(right) if is_membership else left == right
    return matches != negated
