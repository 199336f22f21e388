"""The value of an equation's tree, from the values of the names in it."""

import ast
import inspect
import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.equations.functions import (
    ACROSS_COLUMNS,
    FUNCTIONS,
    elementwise,
    inner_product,
    listed,
    looked_up,
)
from qrbench.data.equations.generators import GENERATORS, Sampler
from qrbench.data.equations.values import (
    FactorColumn,
    Value,
    level_name,
    numbers,
    take_rows,
    varies_by_row,
    whole_number,
    width_of,
)
from qrbench.data.layout import Layout
from qrbench.errors import InputError, suggest

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Any] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
OF_PANELS = ("per_unit", "per_period", "unit_mean")
_IN_OTHER_PROGRAMS = {
    "rnorm": "normal",
    "runif": "uniform",
    "rbinom": "binomial",
    "rpois": "poisson",
    "rexp": "exponential",
    "rt": "t",
    "rchisq": "chi2",
    "pnorm": "Phi",
    "qnorm": "Phi_inv",
    "plogis": "expit",
    "qlogis": "logit",
    "ifelse": "where",
    "pmax": "maximum",
    "pmin": "minimum",
    "ln": "log",
    "rep": "repeat",
    "c": "a list in square brackets, as in x @ [1, 2, 3]",
}


class UnknownVariable(InputError):
    """An equation uses a name that has no value. The error's text is that name."""


@dataclass
class Scope:
    """The value of each name. A variable among the `blocks` has numbered columns, such as x1 to x50 for x."""

    values: dict[str, Value] = field(default_factory=dict)
    blocks: set[str] = field(default_factory=set)

    def __getitem__(self, name: str) -> Value:
        if name in self.values:
            return self.values[name]
        place = self.place_in_block(name)
        if place is None:
            raise UnknownVariable(name)
        block, column = place
        return self.values[block][:, column : column + 1]

    def __contains__(self, name: str) -> bool:
        return name in self.values or self.place_in_block(name) is not None

    def assign(self, name: str, value: Value) -> None:
        """The name of a block's column replaces that column, in place."""
        place = self.place_in_block(name)
        if place is None:
            self.values[name] = value
        else:
            block, column = place
            self.values[block][:, column] = value[:, 0]

    def place_in_block(self, name: str) -> tuple[str, int] | None:
        """The block that has a column of this name, and the column's place in it."""
        for block in self.blocks:
            column = column_of(block, width_of(self.values[block]), name)
            if column is not None:
                return block, column
        return None

    @property
    def tables(self) -> list[Array]:
        """The values that are columns of numbers."""
        return [value for value in self.values.values() if isinstance(value, np.ndarray) and value.ndim == 2]

    @property
    def column_count(self) -> int:
        return sum(map(width_of, self.tables))

    def column_names(self, variable: str) -> list[str]:
        if variable not in self.blocks:
            return [variable]
        return [f"{variable}{number}" for number in range(1, width_of(self.values[variable]) + 1)]

    def copy(self) -> "Scope":
        return deepcopy(self)

    def take(self, rows: Any) -> "Scope":
        return Scope({name: take_rows(value, rows) for name, value in self.values.items()}, self.blocks)


def column_of(block: str, width: int, name: str) -> int | None:
    """The place of the column with this name in a block of this width, if it has one."""
    match = re.fullmatch(rf"{re.escape(block)}([1-9][0-9]{{0,15}})", name)
    if match and int(match[1]) <= width:
        return int(match[1]) - 1
    return None


class Randomness(NamedTuple):
    """What an equation needs in order to draw. Each call takes the next of the `streams`."""

    streams: Iterator[np.random.Generator]
    layout: Layout
    # The periods of the training rows, or None if the rows are no panel.
    panel_periods: int | None


def evaluate(tree: ast.expr, scope: Scope, randomness: Randomness | None = None) -> Value:
    """An operation with no value gives NaN, and an overflow gives infinity. The caller looks for those."""
    with np.errstate(all="ignore"):
        return _Evaluation(scope, randomness).value(tree)


@dataclass(frozen=True)
class _Evaluation:
    scope: Scope
    randomness: Randomness | None

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=str(text)):
                return text
            case ast.Constant(value=number):
                return as_number(number)
            case ast.Name(id=name):
                return self.scope[name]
            case ast.List(elts=items):
                return listed([self.value(item) for item in items])
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _truth_value(np.logical_not, self.value(operand))
            case ast.UnaryOp(op=operator, operand=operand):
                return elementwise(_ARITHMETIC[type(operator)], self.value(operand))
            case ast.BinOp(op=ast.MatMult(), left=left, right=right):
                return inner_product(self.value(left), self.value(right))
            case ast.BinOp(op=operator, left=left, right=right):
                return elementwise(_ARITHMETIC[type(operator)], self.value(left), self.value(right))
            case ast.BoolOp(op=operator, values=operands):
                return reduce(partial(elementwise, _JOINS[type(operator)]), map(self.value, operands))
            case ast.Compare():
                return self._comparison(node)
            case ast.Subscript(value=table, slice=index):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return looked_up(self.value(table), [self.value(each) for each in indices])
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, node)
        # Of what `parse` lets through, only a tuple is left.
        raise InputError(f'"{ast.unparse(node)}" has commas outside a call. Write a list as [a, b].')

    def _comparison(self, node: ast.Compare) -> Array:
        """A chain such as 0 < x < 1 holds if each of its links does."""
        sides = [self.value(side) for side in (node.left, *node.comparators)]
        links = [
            _compared(op, left, right) for op, (left, right) in zip(node.ops, pairwise(sides), strict=True)
        ]
        return reduce(partial(elementwise, _both), links)

    def _call(self, name: str, node: ast.Call) -> Value:
        if name not in FUNCTIONS and name not in GENERATORS and name not in OF_PANELS:
            raise InputError(f'"{name}" is not a function. {self._hint_for(name)}')
        arguments = [self.value(argument) for argument in node.args]
        keywords = {str(keyword.arg): self._keyword_value(keyword) for keyword in node.keywords}
        if name in FUNCTIONS:
            if name in ACROSS_COLUMNS:
                self._check_summary(name, node, arguments)
            return _called(name, FUNCTIONS[name], arguments, keywords)

        if self.randomness is None:
            raise InputError(
                f"{name}() is for a variable. Define one with it under variables, and use that here."
            )
        if name in OF_PANELS:
            return _called(name, _over_panel, arguments, keywords, name, self.randomness)
        columns = whole_number(keywords.pop("columns"), "columns") if "columns" in keywords else None
        sampler = Sampler(next(self.randomness.streams), self.randomness.layout, columns)
        return _called(name, GENERATORS[name], arguments, keywords, sampler)

    def _keyword_value(self, keyword: ast.keyword) -> Value:
        """structure=equal needs no quotes."""
        word = keyword.value
        if keyword.arg == "structure" and isinstance(word, ast.Name) and word.id not in self.scope.values:
            return word.id
        return self.value(word)

    def _check_summary(self, name: str, node: ast.Call, arguments: list[Value]) -> None:
        """In R and NumPy, mean(x) of one column is over the rows. Here it would be x itself, so it is refused."""
        if name in ("max", "min") and len(arguments) > 1:
            raise InputError(f"For the {name}imum of two values in each row, write {name}imum(a, b).")
        is_one_column = (
            len(node.args) == 1 and varies_by_row(arguments[0]) and width_of(numbers(arguments[0])) == 1
        )
        if is_one_column and not has_numbered_columns(node.args[0], self.scope):
            raise InputError(
                f"{name}() works across the columns of each row, and {ast.unparse(node.args[0])} is one column. "
                "An equation cannot sum up the rows, except by unit_mean() in a panel."
            )

    def _hint_for(self, name: str) -> str:
        if name in _IN_OTHER_PROGRAMS:
            return f"Ours is {_IN_OTHER_PROGRAMS[name]}."
        if name in self.scope:
            return f"A product needs its *, as in {name} * (...)."
        return suggest(name, [*GENERATORS, *OF_PANELS, *FUNCTIONS])


def has_numbered_columns(node: ast.AST, scope: Scope) -> bool:
    """Whether an equation is a block even if it has a single column, as normal(columns=p) is when p is 1."""
    match node:
        case ast.Name(id=name):
            return name in scope.blocks
        case ast.keyword(arg="columns"):
            return True
        case ast.BinOp(op=ast.MatMult()) | ast.Subscript():
            return False
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
            parts = [*arguments, *keywords]
            return name not in ACROSS_COLUMNS and any(has_numbered_columns(part, scope) for part in parts)
    return any(has_numbered_columns(child, scope) for child in ast.iter_child_nodes(node))


def as_number(number: Any) -> Array:
    """Every number is a float, so that a huge power overflows at once, and is not worked out digit by digit."""
    try:
        return np.array(float(number))
    except OverflowError:
        return np.array(np.inf)


def _called(
    name: str,
    function: Callable[..., Value],
    arguments: list[Value],
    keywords: dict[str, Value],
    *context: Any,
) -> Value:
    """Call a function with the equation's arguments, after any `context` of ours."""
    _check_arguments(name, _parameters_of(function)[len(context) :], len(arguments), list(keywords))
    try:
        return function(*context, *arguments, **keywords)
    except InputError as error:
        raise InputError(f"In {name}(): {error}") from None


@cache
def _parameters_of(function: Callable[..., Value]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def _check_arguments(name: str, parameters: list[inspect.Parameter], count: int, keywords: list[str]) -> None:
    """Refuse a call with `count` positional arguments and these keywords, if it does not fit the parameters."""
    named = [each for each in parameters if each.kind is not each.VAR_POSITIONAL]
    names = [each.name for each in named]
    by_position = [each.name for each in named if each.kind is not each.KEYWORD_ONLY][:count]
    given = by_position + keywords
    faults = [f"it is given {keyword}" for keyword in keywords if keyword not in names]
    faults += [f"{each} is given twice" for each in names if given.count(each) > 1]
    faults += [
        f"{each.name} is missing" for each in named if each.default is each.empty and each.name not in given
    ]
    takes_any_number = len(named) < len(parameters)
    if count > len(by_position) and not takes_any_number:
        faults.append(f"only {len(by_position)} can be given without a name")
    if faults:
        raise InputError(f"{name} takes ({', '.join(names)}), but {faults[0]}.")


def _over_panel(name: str, randomness: Randomness, x: Value) -> Value:
    """per_unit keeps each unit's first value, and per_period each period's. unit_mean is over the training periods."""
    if isinstance(x, FactorColumn) and name != "unit_mean":
        return x._replace(codes=_over_panel(name, randomness, x.codes).astype(int))
    if randomness.panel_periods is None and name != "per_period":
        raise InputError("there are no units. Give the design a panel, in place of train.")
    values = numbers(x)
    if not varies_by_row(values):
        return values
    layout = randomness.layout
    grid = layout.as_grid(values)
    if name == "per_unit":
        return layout.as_rows(grid[:1])
    if name == "per_period":
        return layout.as_rows(grid[:, :1])
    return layout.as_rows(grid[: randomness.panel_periods].mean(axis=0, keepdims=True))


def _truth_value(function: Callable[..., Any], *operands: Value) -> Array:
    """1 or 0, or NaN where an operand is NaN, so that the fault is not hidden."""
    values = elementwise(function, *operands)
    for operand in operands:
        values = np.where(np.isnan(operand), np.nan, values)
    return values


def _both(a: Array, b: Array) -> Array:
    """False and NaN is false, as in R."""
    return np.where((a == 0) | (b == 0), 0.0, _truth_value(np.logical_and, a, b))


def _either(a: Array, b: Array) -> Array:
    """True or NaN is true, as in R."""
    return np.where((np.abs(a) > 0) | (np.abs(b) > 0), 1.0, _truth_value(np.logical_or, a, b))


_JOINS: dict[type, Any] = {ast.And: _both, ast.Or: _either}


def _compared(operator: ast.cmpop, left: Value, right: Value) -> Array:
    is_membership = isinstance(operator, (ast.In, ast.NotIn))
    if is_membership and (isinstance(right, str) or varies_by_row(right) or np.ndim(right) != 1):
        raise InputError('"in" takes a list, as in g in ["a", "b"].')
    if isinstance(right, FactorColumn) and not isinstance(left, FactorColumn):
        left, right = right, left
    if isinstance(left, FactorColumn) and (is_membership or isinstance(operator, (ast.Eq, ast.NotEq))):
        matches = _has_level(left, list(right) if is_membership else [right])
    elif is_membership:
        matches = np.isin(numbers(left), numbers(right))
    else:
        return _truth_value(_COMPARISONS[type(operator)], left, right)
    is_negated = isinstance(operator, (ast.NotEq, ast.NotIn))
    return np.asarray(matches != is_negated, float)


def _has_level(factor: FactorColumn, wanted: list[Value]) -> Array:
    codes = []
    for level in map(level_name, wanted):
        if level not in factor.levels:
            raise InputError(f'The factor has no level "{level}". {suggest(level, factor.levels)}')
        codes.append(factor.levels.index(level))
    return np.isin(factor.codes, codes)
