"""Values on their way to and from R. They travel as data in this format, so none can be taken for code.

A value has a head of three doubles: its type, its length, and whether it has names. Then come its elements, and any
names. Any other attributes go before it, as a named list. Whole numbers have 32 bits.
values.R reads and writes the same format.
"""

import struct
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from numbers import Real
from typing import Any, BinaryIO

import numpy as np

from qrbench.errors import InputError

MISSING = -(2**31)  # R's NA among whole numbers and logicals
_HEAD = struct.Struct("=3d")
_SIZE = struct.Struct("=d")


class _Type(IntEnum):
    NULL = 0
    LOGICAL = 1
    INTEGER = 2
    DOUBLE = 3
    TEXT = 4
    LIST = 5
    KEPT = 6  # an object that stays in R. Its number stands in place of a length
    WITH_ATTRIBUTES = 7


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
        file.write(_HEAD.pack(_Type.NULL, 0, False))
    elif isinstance(value, Kept):
        file.write(_HEAD.pack(_Type.KEPT, value.number, False))
    elif isinstance(value, Mapping):
        _write_list(file, list(value.values()), names=list(map(str, value)))
    else:
        vector = _as_vector(value)
        if vector.attributes:
            file.write(_HEAD.pack(_Type.WITH_ATTRIBUTES, 0, False))
            write(file, vector.attributes)
        if isinstance(vector.elements, list):
            _write_list(file, vector.elements, names=None)
        else:
            _write_array(file, vector.elements.ravel("F"))


def _as_vector(value: Any) -> Vector:
    """Its elements are a list for R's list, and otherwise an array."""
    if isinstance(value, Vector):
        plain = _as_vector(value.elements)
        return Vector(plain.elements, plain.attributes | value.attributes)
    if isinstance(value, (list, tuple)):
        return Vector(_simplified(list(value)))
    if isinstance(value, str):
        return Vector(as_text_array([value]))
    if isinstance(value, (bool, np.bool_)):
        return Vector(np.array([value]))
    if isinstance(value, Real):
        return Vector(np.array([value], float))
    if isinstance(value, np.ndarray):
        return Vector(value, {"dim": list(value.shape)} if value.ndim > 1 else {})
    raise InputError(f"A {type(value).__name__} cannot be sent to R. Use numbers, text, lists and mappings.")


def as_text_array(values: Iterable[Any]) -> Any:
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
        return as_text_array(items)
    if all(isinstance(item, Real) for item in present) and not any(logicals):
        return np.array(items, float)
    return items


def _write_list(file: BinaryIO, elements: list[Any], names: list[str] | None) -> None:
    file.write(_HEAD.pack(_Type.LIST, len(elements), names is not None))
    for element in elements:
        write(file, element)
    if names is not None:
        _write_texts(file, names)


def _write_array(file: BinaryIO, flat: Any) -> None:
    if flat.dtype.kind == "b":
        file.write(_HEAD.pack(_Type.LOGICAL, flat.size, False))
        file.write(np.ma.filled(flat.astype(np.int32), MISSING).data)
    elif flat.dtype == np.int32:
        file.write(_HEAD.pack(_Type.INTEGER, flat.size, False))
        file.write(flat.data)
    elif flat.dtype.kind in "iuf":
        file.write(_HEAD.pack(_Type.DOUBLE, flat.size, False))
        file.write(flat.astype(float, copy=False).data)
    else:
        file.write(_HEAD.pack(_Type.TEXT, flat.size, False))
        file.write(np.array([text is None for text in flat], np.int32).data)
        _write_texts(file, ["" if text is None else str(text) for text in flat])


def _write_texts(file: BinaryIO, texts: list[str]) -> None:
    """The number of bytes, and then each text with a NUL after it."""
    content = "".join(f"{text}\0" for text in texts).encode(errors="replace")
    if content.count(0) > len(texts):
        raise InputError("Text with a NUL character cannot be sent to R.")
    file.write(_SIZE.pack(len(content)) + content)


def read(file: BinaryIO, kept: Callable[[int], Any]) -> Any:
    """A vector of one element arrives as a scalar, and a named list as a dict. `kept` stands in for R's objects."""
    kind, length, has_names = map(int, _HEAD.unpack(file.read(_HEAD.size)))
    if kind == _Type.NULL:
        return None
    if kind == _Type.KEPT:
        return kept(length)
    if kind == _Type.WITH_ATTRIBUTES:
        shape = np.atleast_1d(read(file, kept)["dim"])
        return np.reshape(read(file, kept), shape, order="F")
    if kind == _Type.LIST:
        elements = [read(file, kept) for _ in range(length)]
        return dict(zip(_read_texts(file), elements, strict=True)) if has_names else elements
    array = _read_array(file, kind, length)
    return array.item() if length == 1 else array


def _read_array(file: BinaryIO, kind: int, length: int) -> Any:
    if kind == _Type.DOUBLE:
        return np.frombuffer(file.read(8 * length)).copy()
    numbers = np.frombuffer(file.read(4 * length), np.int32)
    if kind == _Type.TEXT:  # The numbers say which are missing.
        texts = as_text_array(_read_texts(file))
        texts[numbers == 1] = None
        return texts
    is_missing = numbers == MISSING
    if is_missing.any():
        return np.where(is_missing, np.nan, numbers)
    return numbers.astype(bool if kind == _Type.LOGICAL else int)


def _read_texts(file: BinaryIO) -> list[str]:
    [size] = _SIZE.unpack(file.read(_SIZE.size))
    return file.read(int(size)).decode(errors="replace").split("\0")[:-1]
