"""Values on their way to and from R. They travel as data in this format, so none can be taken for code.

A value is its type, its length, its elements, and then its attributes. Whole numbers have 32 bits.
values.R reads and writes the same format.
"""

import struct
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from numbers import Real
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from qrbench.errors import InputError

_MISSING = -(2**31)  # R's NA among whole numbers and logicals
_HEAD = struct.Struct("=id")  # a type, and a length, which may need more than 32 bits
_INTEGER = struct.Struct("=i")
_SECOND = pd.Timedelta(seconds=1)


class _Type(IntEnum):
    NULL = 0
    LOGICAL = 1
    INTEGER = 2
    DOUBLE = 3
    TEXT = 4
    LIST = 5
    KEPT = 6  # an object that stays in R. Its number stands in place of a length


@dataclass(frozen=True)
class Kept:
    """An object that stays in R, by its number there."""

    number: int


@dataclass(frozen=True)
class Vector:
    """Numbers, logicals, text or a list, with R's attributes, such as a matrix's `dimnames`."""

    elements: Any
    attributes: dict[str, Any] = field(default_factory=dict)


def write(file: BinaryIO, value: Any) -> None:
    """A number arrives as a double, a list of like scalars as a vector, and a mapping as a named list."""
    if value is None:
        file.write(_HEAD.pack(_Type.NULL, 0))
    elif isinstance(value, Kept):
        file.write(_HEAD.pack(_Type.KEPT, value.number))
    else:
        vector = _as_vector(value)
        _write_elements(file, vector.elements)
        _write_attributes(file, vector.attributes)


def _as_vector(value: Any) -> Vector:
    """Its elements are a list for R's list, and otherwise an array."""
    if isinstance(value, Vector):
        plain = _as_vector(value.elements)
        return Vector(plain.elements, plain.attributes | value.attributes)
    if isinstance(value, pd.DataFrame):
        columns = [_as_column(column) for _, column in value.items()]
        rows = np.arange(1, len(value) + 1, dtype=np.int32)
        return Vector(columns, {"names": _texts(value.columns), "class": "data.frame", "row.names": rows})
    if isinstance(value, Mapping):
        return Vector(list(value.values()), {"names": _texts(value)})
    if isinstance(value, (list, tuple)):
        return Vector(_simplified(list(value)))
    if isinstance(value, str):
        return Vector(_texts([value]))
    if isinstance(value, (bool, np.bool_)):
        return Vector(np.array([value]))
    if isinstance(value, Real):
        return Vector(np.array([value], float))
    if isinstance(value, np.ndarray):
        return Vector(value, {"dim": list(value.shape)} if value.ndim > 1 else {})
    raise InputError(f"A {type(value).__name__} cannot be sent to R. Use numbers, text, lists and mappings.")


def _texts(values: Iterable[Any]) -> Any:
    return np.array([None if value is None else str(value) for value in values], object)


def _simplified(items: list[Any]) -> Any:
    """An array if the items are all numbers, all logicals or all text, among which None is NA."""
    present = [item for item in items if item is not None]
    logicals = [isinstance(item, (bool, np.bool_)) for item in present]
    if not present:
        return items
    if all(logicals):
        return np.ma.array([bool(item) for item in items], mask=[item is None for item in items])
    if all(isinstance(item, str) for item in present):
        return _texts(items)
    if all(isinstance(item, Real) for item in present) and not any(logicals):
        return np.array(items, float)
    return items


def _as_column(column: pd.Series) -> Vector:
    is_missing = column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = np.where(is_missing, _MISSING, column.cat.codes.to_numpy(np.int32) + 1).astype(np.int32)
        return Vector(codes, {"levels": _texts(column.cat.categories), "class": "factor"})
    if column.dtype.kind == "b":
        return Vector(np.ma.array(column.to_numpy(bool, na_value=False), mask=is_missing))
    if column.dtype.kind == "M":
        seconds = (column - pd.Timestamp(0, tz=column.dt.tz)) / _SECOND
        return Vector(seconds.to_numpy(), {"class": ["POSIXct", "POSIXt"], "tzone": "UTC"})
    if column.dtype.kind == "m":
        return Vector((column / _SECOND).to_numpy(), {"class": "difftime", "units": "secs"})
    if column.dtype.kind in "iuf":
        return Vector(column.to_numpy(float, na_value=np.nan))
    return Vector(_texts(np.where(is_missing, None, column)))


def _write_elements(file: BinaryIO, elements: Any) -> None:
    if isinstance(elements, list):
        file.write(_HEAD.pack(_Type.LIST, len(elements)))
        for element in elements:
            write(file, element)
        return
    flat = elements.ravel("F")
    if flat.dtype.kind == "b":
        file.write(_HEAD.pack(_Type.LOGICAL, flat.size))
        file.write(np.ma.filled(flat.astype(np.int32), _MISSING).data)
    elif flat.dtype == np.int32:
        file.write(_HEAD.pack(_Type.INTEGER, flat.size))
        file.write(flat.data)
    elif flat.dtype.kind in "iuf":
        file.write(_HEAD.pack(_Type.DOUBLE, flat.size))
        file.write(flat.astype(float, copy=False).data)
    else:
        _write_texts(file, list(_texts(flat)))


def _write_texts(file: BinaryIO, texts: list[str | None]) -> None:
    """Each one's size in bytes, which is NA for a missing one, and then all their bytes."""
    if any(text and "\0" in text for text in texts):
        raise InputError("Text with a NUL character cannot be sent to R.")
    encoded = [None if text is None else text.encode(errors="replace") for text in texts]
    file.write(_HEAD.pack(_Type.TEXT, len(texts)))
    file.write(np.array([_MISSING if each is None else len(each) for each in encoded], np.int32).data)
    file.write(b"".join(filter(None, encoded)))


def _write_attributes(file: BinaryIO, attributes: dict[str, Any]) -> None:
    """Their number, and then each one's name and value."""
    file.write(_INTEGER.pack(len(attributes)))
    for name, value in attributes.items():
        write(file, name)
        write(file, value)


def read(file: BinaryIO, kept: Callable[[int], Any]) -> Any:
    """A vector of one element arrives as a scalar, and a named list as a dict. `kept` stands in for R's objects."""
    kind, length = _HEAD.unpack(file.read(_HEAD.size))
    if kind == _Type.NULL:
        return None
    if kind == _Type.KEPT:
        return kept(int(length))
    elements = _read_elements(file, kind, int(length), kept)
    [count] = _INTEGER.unpack(file.read(_INTEGER.size))
    attributes = dict((read(file, kept), read(file, kept)) for _ in range(count))
    if kind == _Type.LIST:
        if "names" not in attributes:
            return elements
        return dict(zip(np.atleast_1d(attributes["names"]).tolist(), elements, strict=True))
    if "dim" in attributes:
        return elements.reshape(np.atleast_1d(attributes["dim"]), order="F")
    return elements.item() if length == 1 else elements


def _read_elements(file: BinaryIO, kind: int, length: int, kept: Callable[[int], Any]) -> Any:
    if kind == _Type.LIST:
        return [read(file, kept) for _ in range(length)]
    if kind == _Type.DOUBLE:
        return np.frombuffer(file.read(8 * length)).copy()
    numbers = np.frombuffer(file.read(4 * length), np.int32)
    is_missing = numbers == _MISSING
    if kind == _Type.TEXT:
        return _texts(
            None if size == _MISSING else file.read(size).decode(errors="replace") for size in numbers
        )
    if is_missing.any():
        return np.where(is_missing, np.nan, numbers)
    return numbers.astype(bool if kind == _Type.LOGICAL else int)
