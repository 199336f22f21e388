"""What an equation can stand for.

Numbers are float arrays. One number has no dimension, a list has one, and a value for each row has two: rows and
columns. So NumPy's broadcasting gives each column its own entry of a list, and no list is ever mistaken for rows.
"""

from typing import Any, NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.limits import require_room
from qrbench.errors import InputError, plural

Value = Any  # numbers, text, a list of texts, a `FactorColumn` or a `ConstantMatrix`


class FactorColumn(NamedTuple):
    """`codes` is a column with each row's place among the `levels`, counting from 0."""

    codes: Array
    levels: tuple[str, ...]


class ConstantMatrix(NamedTuple):
    """A list of lists, which has nothing to do with the rows."""

    entries: Array


def varies_by_row(value: Value) -> bool:
    return isinstance(value, FactorColumn) or (isinstance(value, np.ndarray) and value.ndim == 2)


def take_rows(value: Value, rows: Any) -> Value:
    if isinstance(value, FactorColumn):
        return value._replace(codes=value.codes[rows])
    return value[rows] if varies_by_row(value) else value


def level_name(value: Value) -> str:
    """Text, or a number as a level would be spelt."""
    if isinstance(value, str):
        return value
    return f"{one_number(value, 'A level'):.15g}"


def numbers(value: Value) -> Array:
    """A value for arithmetic."""
    if isinstance(value, FactorColumn):
        raise InputError(
            'A factor is not a number. Use it as in (g == "b"), or give each level a number, as in effects[g].'
        )
    if isinstance(value, ConstantMatrix):
        raise InputError("A list of lists is only for a correlation, for x @ matrix, or for matrix[g, h].")
    if isinstance(value, (str, list)):
        raise InputError(f"{value!r} is text, or names no constant, where a number is needed.")
    return np.asarray(value, float)


def one_number(value: Value, what: str) -> float:
    number = numbers(value)
    if number.ndim:
        raise InputError(f"{what} must be one number, the same in every row.")
    return float(number)


def whole_number(value: Value, what: str, least: int = 1) -> int:
    number = one_number(value, what)
    if not (number >= least and number.is_integer()):
        raise InputError(f"{what} must be a whole number, {least} or more, not {number:g}.")
    return int(number)


def width_of(value: Array) -> int:
    """The number of its columns or entries."""
    return value.shape[-1] if value.ndim else 1


def common_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of an operation on values of these shapes. It is refused if they do not fit, or memory would not."""
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        sizes = [_described(each) for each in shapes if each and each[-1] > 1]
        raise InputError(
            f"It combines {' with '.join(dict.fromkeys(sizes))}. They must be equally long."
        ) from None
    if len(shape) == 2:
        require_room(*shape)
    return shape


def _described(shape: tuple[int, ...]) -> str:
    if len(shape) == 1:
        return f"a list of {shape[0]:,}"
    return f"{shape[1]:,} {plural(shape[1], 'column')}"
