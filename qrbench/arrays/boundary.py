"""The boundary for arrays: whatever a caller passes to `fit` or `predict` becomes floats here, or an error.

Frames are known by their attributes, so that neither pandas nor Polars is imported.
"""

import contextlib
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrbench.arrays.matrices import Matrix, as_dense, as_sparse, is_sparse, with_values
from qrbench.errors import InputError, LabelWarning, listing, warn

Array = NDArray[Any]
Names = tuple[Hashable, ...]

_FLOAT = np.dtype(np.float64)


def as_numbers(name: str, values: Any) -> Array:
    """A contiguous float64 array with NaN where a value is missing. It is the caller's own if that already is one."""
    if not (type(values) is np.ndarray and values.dtype is _FLOAT):
        values = _convert(name, values)
    return values if values.flags.forc else np.ascontiguousarray(values)


def as_design(name: str, values: Any) -> Matrix:
    """Convert to float64 as `as_numbers` does, but keep a sparse table sparse."""
    if not (is_sparse(values) and values.ndim == 2):
        return as_numbers(name, values)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {values.dtype}.")
    return as_sparse(values)


def _convert(name: str, values: Any) -> Array:
    refuse_times(name, values)
    values = as_dense(values)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind in "cmM":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    if np.ma.is_masked(values):
        if array.dtype.kind not in "biuf":
            array = array.astype(object)
        array = np.where(values.mask, np.nan, array)
    if array.dtype == object:
        array = _with_missing_as_nan(name, array)
    with contextlib.suppress(TypeError, ValueError):
        return array.astype(np.float64, copy=False)
    for place, value in np.ndenumerate(array):
        try:
            float(value)
        except (TypeError, ValueError):
            raise InputError(f"{name} has {str(value)[:40]!r} at {position(place)}: not a number.") from None
    raise InputError(f"{name} must be an array of numbers.")


def refuse_times(name: str, values: Any) -> None:
    """A frame may turn its dates into numbers on the way to an array, so ask its columns first."""
    names = column_names(values)
    if names:
        for column, dtype in zip(names, getattr(values, "dtypes", ()), strict=False):
            if _is_time(dtype):
                raise _times_error(name, f'{dtype} as in its column "{column}"')
    elif _is_time(getattr(values, "dtype", None)):
        raise _times_error(name, f"{values.dtype}")


def _is_time(dtype: Any) -> bool:
    """Whether a type of NumPy, pandas or Polars holds dates or durations."""
    if getattr(dtype, "kind", "") in ("m", "M"):
        return True
    return hasattr(dtype, "is_temporal") and dtype.is_temporal()


def _times_error(name: str, held: str) -> InputError:
    return InputError(
        f"{name} must hold real numbers, not {held}. Use a number, such as days since the first."
    )


def _with_missing_as_nan(name: str, objects: Array) -> Array:
    kinds = set(map(type, objects.flat))
    if kinds & {np.datetime64, np.timedelta64}:
        raise InputError(f"{name} must hold real numbers, not dates or times.")
    absent = {kind for kind in kinds if kind.__name__ in ("NAType", "MaskedConstant")}
    if not absent:
        return objects
    missing = np.reshape([type(value) in absent for value in objects.flat], objects.shape)
    return np.where(missing, np.nan, objects)


def require_finite(name: str, values: Matrix) -> None:
    """Raise an error that gives the first NaN or infinity in `values`, if there is one."""
    if not _surely_finite(values):
        _refuse(name, values, lambda entries: ~np.isfinite(entries))


def incomplete_rows(name: str, values: Matrix) -> Array | None:
    """Which rows of a table have a NaN, or None if none has. An infinity is an error."""
    if _surely_finite(values):
        return None
    _refuse(name, values, np.isinf)
    absent = np.zeros(values.shape[0], bool)
    absent[marked(values, np.isnan).nonzero()[0]] = True
    return absent


def marked(values: Matrix, test: Callable[[Array], Array]) -> Matrix:
    """`test` of each value, for a test that a zero fails."""
    return with_values(values, test(values.data)) if is_sparse(values) else test(values)


def _surely_finite(values: Matrix) -> bool:
    """A quick test, which finite values can fail too by overflowing the sum."""
    flat = values.data if is_sparse(values) else values.ravel("K")
    return math.isfinite(np.vdot(flat, flat))


def _refuse(name: str, values: Matrix, is_bad: Callable[[Array], Array]) -> None:
    places = marked(values, is_bad).nonzero()
    if len(places[0]):
        place = tuple(int(each[0]) for each in places)
        what = "NaN" if np.isnan(values[place]) else "infinity"
        raise InputError(f"{name} has {what} at {position(place)}. Drop or fill such values.")


def position(place: tuple) -> str:
    axes = ", ".join(f"{axis} {index}" for axis, index in zip(("row", "column"), place, strict=False))
    return f"{axes or 'row 0'} (counting from 0)"


def column_names(table: Any) -> Names | None:
    """The labels of a pandas, Polars or Arrow table's columns."""
    if type(table) is np.ndarray:
        return None
    is_arrow = type(table).__module__.startswith("pyarrow")
    names = getattr(table, "column_names" if is_arrow else "columns", None)
    if names is None or getattr(table, "ndim", 2) != 2:
        return None
    return tuple(names)


def in_order(table: Any, names: Names) -> Any:
    """The columns `names` of a table that has each of them once. Any other table comes back as it is.

    A pandas Series that is labelled by the names is one row.
    """
    if _is_series(table) and set(names) <= set(table.index):
        one_unnamed_column = len(names) == 1 and _is_count(names)
        if not one_unnamed_column:
            table = table.to_frame().T
    given = column_names(table)
    if given is None or given == names or _is_count(given):
        return table
    places = {name: at for at, name in enumerate(given)}
    wanted = set(names)
    occurrences = sum(name in wanted for name in given)
    has_each_once = wanted <= places.keys() and occurrences == len(wanted) == len(names)
    if not has_each_once:
        return table
    if hasattr(table, "iloc"):
        return table.iloc[:, [places[name] for name in names]]
    return table.select(list(names))


def _is_series(table: Any) -> bool:
    return getattr(table, "ndim", 2) == 1 and hasattr(table, "iloc")


def matched(table: Any, names: Names) -> Any:
    """`in_order`, with a warning about a table whose columns can only be taken by position."""
    table = in_order(table, names)
    given = column_names(table)
    if given is None and len(names) > 1 and _is_series(table):
        given = tuple(table.index)
    if given is None or given == names or _is_count(given) or _is_count(names):
        return table
    lacking = [name for name in names if name not in given]
    fault = f"X lacks the fit's columns {listing(lacking)}" if lacking else "Two columns share a name"
    if len(given) != len(names):
        raise InputError(f"{fault}. X has {listing(given)}.")
    warn(
        f"{fault}, so X's columns ({listing(given)}) are taken by position, as {listing(names)}. "
        "Rename them to match by name, or pass X.to_numpy() if position is meant.",
        LabelWarning,
    )
    return table


def _is_count(labels: Sequence[Hashable]) -> bool:
    """Whether these are just the 0, 1, 2, ... that pandas gives to what has no labels."""
    return all(label == at for at, label in enumerate(labels))


def warn_of_misalignment(**arguments: Any) -> None:
    """Rows are paired by position. Say so if the arguments' pandas indexes would pair them otherwise."""
    indexes = [(name, value.index) for name, value in arguments.items() if hasattr(value, "iloc")]
    for name, index in indexes[1:]:
        first, reference = indexes[0]
        if len(index) != len(reference) or index.equals(reference):
            continue
        shared = index.isin(reference)
        if shared.all() or (shared.any() and not (_is_count(index) or _is_count(reference))):
            warn(
                f"{name}'s index has {first}'s labels in another order, but rows are paired by position. Pass "
                f"{name}.loc[{first}.index] to pair them by label, or {name}.to_numpy() if position is meant.",
                LabelWarning,
            )
