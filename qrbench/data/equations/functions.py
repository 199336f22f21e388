"""The functions of an equation that are not random. Each works within a row."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from qrbench.arrays.boundary import Array
from qrbench.data.equations.values import (
    ConstantMatrix,
    FactorColumn,
    Value,
    common_shape,
    numbers,
    one_number,
    varies_by_row,
    whole_number,
    width_of,
)
from qrbench.data.limits import require_room
from qrbench.errors import InputError


def elementwise(function: Callable[..., Any], *values: Value) -> Array:
    """Apply a NumPy function to numbers, lists and columns. True and false come out as 1 and 0."""
    arrays = [numbers(value) for value in values]
    common_shape(*(array.shape for array in arrays))
    return np.asarray(function(*arrays), float)


def _of_one(function: Callable[..., Any]) -> Callable[..., Array]:
    def call(x: Value) -> Array:
        return elementwise(function, x)

    return call


def _of_several(function: Callable[..., Any]) -> Callable[..., Array]:
    def call(a: Value, b: Value, *more: Value) -> Array:
        return reduce(partial(elementwise, function), (a, b, *more))

    return call


def _across_columns(function: Callable[..., Any]) -> Callable[..., Array]:
    def call(x: Value) -> Array:
        values = numbers(x)
        if values.ndim < 2:
            return np.asarray(function(values), float)
        return function(values, axis=1, keepdims=True)

    return call


def _power(x: Value, exponent: Value) -> Array:
    return elementwise(np.power, x, exponent)


def _where(condition: Value, a: Value, b: Value) -> Array:
    """A condition that is NaN gives NaN, so that the fault is not hidden."""
    chosen = elementwise(np.where, condition, a, b)
    return np.where(np.isnan(condition), np.nan, chosen)


def _clip(x: Value, low: Value, high: Value) -> Array:
    return elementwise(np.clip, x, low, high)


def _round(x: Value, decimals: Value = 0.0) -> Array:
    return np.asarray(np.round(numbers(x), min(whole_number(decimals, "decimals", least=-300), 300)))


def _length(value: Value, what: str = "A list's length") -> int:
    length = whole_number(value, what, least=0)
    require_room(length, columns=1)
    return length


def _arange(start: Value, stop: Value, step: Value = 1.0) -> Array:
    first, end, stride = (one_number(value, "Each argument") for value in (start, stop, step))
    _length(np.maximum(np.ceil(np.divide(end - first, stride)), 0))
    return np.arange(first, end, stride)


def _linspace(start: Value, stop: Value, num: Value) -> Array:
    return np.linspace(one_number(start, "start"), one_number(stop, "stop"), _length(num))


def _repeat(a: Value, repeats: Value) -> Array:
    if varies_by_row(a):
        raise InputError("repeat makes a list, from a number or a list.")
    count = _length(repeats, "repeats")
    require_room(count, width_of(numbers(a)))
    return np.repeat(numbers(a), count)


def _zeros(length: Value) -> Array:
    return np.zeros(_length(length))


def _ones(length: Value) -> Array:
    return np.ones(_length(length))


def _as_it_is(x: Value) -> Array:
    return numbers(x)


_POWERS = ("sqrt", "cbrt", "square", "exp", "expm1", "log", "log1p", "log2", "log10")
_TRIGONOMETRIC = ("sin", "cos", "tan", "arcsin", "arccos", "arctan")
_HYPERBOLIC = ("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh")
_FROM_NUMPY = ("abs", "sign", "floor", "ceil", *_POWERS, *_TRIGONOMETRIC, *_HYPERBOLIC)
_FROM_SCIPY = {"Phi": special.ndtr, "Phi_inv": special.ndtri, "expit": special.expit, "logit": special.logit}
ACROSS_COLUMNS: dict[str, Any] = {
    "sum": np.sum,
    "mean": np.mean,
    "prod": np.prod,
    "max": np.max,
    "min": np.min,
}

FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _of_one(getattr(np, name)) for name in _FROM_NUMPY},
    **{name: _of_one(function) for name, function in _FROM_SCIPY.items()},
    **{name: _across_columns(function) for name, function in ACROSS_COLUMNS.items()},
    "maximum": _of_several(np.maximum),
    "minimum": _of_several(np.minimum),
    "power": _power,
    "where": _where,
    "clip": _clip,
    "round": _round,
    "I": _as_it_is,
    "arange": _arange,
    "linspace": _linspace,
    "repeat": _repeat,
    "zeros": _zeros,
    "ones": _ones,
}


def listed(items: list[Value]) -> Value:
    """What [a, b, ...] stands for: the items' entries or columns, one after another."""
    if not items:
        raise InputError("A list cannot be empty.")
    if all(isinstance(item, str) for item in items):
        return items
    arrays = [np.atleast_1d(numbers(item)) for item in items]
    width = sum(map(width_of, arrays))
    heights = [len(array) for array in arrays if array.ndim == 2]
    require_room(max(heights, default=1), width)
    if not heights:
        return np.concatenate(arrays)
    return np.hstack([np.broadcast_to(array, (heights[0], width_of(array))) for array in arrays])


def inner_product(left: Value, right: Value) -> Array:
    """left @ right, within each row. A list that is shorter than the columns is padded with zeros."""
    if isinstance(right, ConstantMatrix):
        return _times_matrix(numbers(left), right.entries)
    columns = numbers(left)
    weights = numbers(right)
    if not (columns.ndim and weights.ndim):
        raise InputError("@ joins columns and a list, as in x @ [2, 0, 1]. For one number, write 2 * sum(x).")
    if (weights.ndim, width_of(weights)) > (columns.ndim, width_of(columns)):
        columns, weights = weights, columns
    count = width_of(weights)
    if count > width_of(columns):
        raise InputError(f"@ joins a list of {count:,} to only {width_of(columns):,} columns.")
    used = columns[..., :count]
    if weights.ndim == 2:
        return np.einsum("ij,ij->i", used, weights)[:, None]
    product = used @ weights
    return product[:, None] if used.ndim == 2 else np.asarray(product)


def _times_matrix(columns: Array, matrix: Array) -> Array:
    if not columns.ndim or width_of(columns) != len(matrix):
        raise InputError(f"@ joins {width_of(columns):,} columns to a matrix of {len(matrix):,} rows.")
    if columns.ndim == 2:
        require_room(len(columns), matrix.shape[1])
    return columns @ matrix


def looked_up(table: Value, indices: list[Value]) -> Array:
    """table[i] or table[i, j], by a factor's levels or by whole numbers that count from 1."""
    if varies_by_row(table):
        columns = numbers(table)
        if len(indices) > 1 or varies_by_row(indices[0]):
            raise InputError("A variable's columns are taken by a number or a list, as in x[3] or x[[1, 3]].")
        return columns[:, np.atleast_1d(_places(indices[0], columns.shape[1]))]
    entries = table.entries if isinstance(table, ConstantMatrix) else numbers(table)
    if entries.ndim != len(indices):
        raise InputError("A list takes one index, as in effects[g], and a list of lists takes two.")
    places = [_places(index, size) for index, size in zip(indices, entries.shape, strict=True)]
    common_shape(*(place.shape for place in places))
    return np.asarray(entries[tuple(places)])


def _places(index: Value, size: int) -> Array:
    if isinstance(index, FactorColumn):
        if len(index.levels) != size:
            raise InputError(f"A list of {size:,} is looked up by a factor of {len(index.levels):,} levels.")
        return index.codes
    positions = numbers(index)
    is_valid = (positions >= 1) & (positions <= size) & (positions % 1 == 0)
    if not is_valid.all():
        wrong = positions[~is_valid].flat[0]
        raise InputError(f"An index counts from 1, and here goes up to {size:,}, but one is {wrong:g}.")
    return positions.astype(int) - 1
