"""The one rule for a column's kind. Whatever its storage, a column is numbers, logicals, a factor or times."""

import datetime
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qrbench.arrays.boundary import column_names
from qrbench.errors import InputError, listing, suggest

# A NumPy array of float64, int64 or bool, a Categorical, or pandas' array of dates or of durations. Whole numbers
# are kept as such only to name levels. With a missing value, logicals and whole numbers are pandas' nullable arrays.
Column = Any
Columns = dict[str, Column]

NOT_PREDICTORS = "not_predictors"  # a frame's attribute: why a formula's dot leaves out each of some columns

_READY = {np.dtype(float), np.dtype(np.int64), np.dtype(bool)}


def is_factor(column: Column) -> bool:
    return isinstance(column, pd.Categorical)


def names_of(data: Any) -> list[Any]:
    names = (
        data.index
        if isinstance(data, pd.Series)
        else data
        if isinstance(data, Mapping)
        else column_names(data)
    )
    if names is None:
        raise InputError(
            f"The data must be a frame or a mapping with named columns, not {type(data).__name__}."
        )
    return list(names)


def columns_of(data: Any, wanted: Iterable[Any]) -> tuple[Columns, pd.Index]:
    """These columns of a pandas, Polars or Arrow table or of a mapping, and its rows' labels. A Series is one row."""
    data = data.to_frame().T if isinstance(data, pd.Series) else data
    names = names_of(data)
    wanted = list(dict.fromkeys(wanted))
    known = set(names)
    if lacking := [name for name in wanted if name not in known]:
        raise InputError(f"The data has no column {listing(lacking)}. {suggest(lacking[0], map(str, names))}")
    if len(known) < len(names) and (twice := [name for name in wanted if names.count(name) > 1]):
        raise InputError(f"Two columns of the data are named {listing(twice[:1])}. Rename one.")
    if not isinstance(data, pd.DataFrame):
        try:
            own = {name: _for_pandas(data[name]) for name in wanted or names[:1]}
            most = max(map(len, own.values()), default=0)
            data = pd.DataFrame(
                {name: own[name][0] if most > 1 and np.isscalar(data[name]) else own[name] for name in own}
            )
        except ValueError as error:
            raise InputError(f"The data's columns do not make a table: {error}.") from None
    return {name: typed(data[name], name) for name in wanted}, data.index


def _for_pandas(values: Any) -> Any:
    if isinstance(values, (pd.Series, pd.api.extensions.ExtensionArray, list, np.ma.MaskedArray)):
        return values
    if hasattr(getattr(values, "dtype", None), "categories"):  # Polars: an Enum has its levels in order
        ordered = type(values.dtype).__name__ == "Enum"
        return pd.Categorical(values.to_list(), values.dtype.categories.to_list() if ordered else None)
    if zone := getattr(getattr(values, "dtype", None), "time_zone", None):
        return pd.DatetimeIndex(np.asarray(values), tz="UTC").tz_convert(zone).array
    if type(values).__module__.startswith("pyarrow"):
        return values.to_pandas()
    return np.atleast_1d(np.asarray(values))


def typed(values: Any, name: str) -> Column:
    """A one-dimensional array or Series in the form of its kind."""
    if isinstance(values, (pd.Series, pd.Index)):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    stored = values.dtype
    plain = isinstance(values, np.ndarray)
    if is_factor(values) or (plain and stored in _READY):
        return values
    if stored.kind == "c":
        raise InputError(f'"{name}" holds complex numbers.')
    if stored.kind == "f" or (stored.kind == "u" and np.max(values, initial=0) >= 2**63 if plain else False):
        return values.astype(float) if plain else values.to_numpy(float, na_value=np.nan)
    if stored.kind in "iub":
        if not plain and pd.isna(values).any():
            return values.astype("boolean" if stored.kind == "b" else "Int64")
        return np.asarray(values, bool if stored.kind == "b" else np.int64)
    if stored.kind in "mM":
        return (pd.DatetimeIndex if stored.kind == "M" else pd.TimedeltaIndex)(values).array
    if isinstance(stored, pd.StringDtype):
        return pd.Categorical(values)
    return _of_objects(np.asarray(values, object), name)


def _of_objects(values: np.ndarray, name: str) -> Column:
    absent = pd.isna(values)
    values, classes = np.where(absent, np.array(None), values), set(map(type, values[~absent]))

    def are(*kinds: type) -> bool:
        return all(issubclass(each, kinds) for each in classes)

    try:
        if classes and (
            are(bool, np.bool_) or (are(int, np.integer) and np.abs(values[~absent]).max() < 2**63)
        ):
            return typed(pd.array(values, "boolean" if are(bool, np.bool_) else "Int64"), name)
        if are(datetime.timedelta, np.timedelta64) and classes:
            return pd.to_timedelta(values).array
        if are(Real, Decimal):
            return np.where(absent, np.nan, values).astype(float)
        return pd.to_datetime(values).array if are(datetime.date, np.datetime64) else pd.Categorical(values)
    except (TypeError, ValueError) as error:
        raise InputError(f'"{name}" holds neither numbers, levels nor dates: {error}.') from None


def absent(column: Column) -> np.ndarray:
    return np.isnan(column) if isinstance(column, np.ndarray) else np.asarray(column.isna())


def as_floats(column: Column) -> np.ndarray:
    return (
        column.astype(float, copy=False)
        if isinstance(column, np.ndarray)
        else column.to_numpy(float, na_value=np.nan)
    )


def take(columns: Columns, rows: Any) -> Columns:
    return {name: typed(column[rows], name) for name, column in columns.items()}


def spelling(level: Any) -> str:
    """What a level has in common in every storage: 2, 2.0 and "2" are one, and so are True and "TRUE"."""
    if isinstance(level, (float, np.floating, Decimal)) and level % 1 == 0:
        return str(int(level))
    text = str(level)
    return text.lower() if text.lower() in ("true", "false") else text


def places_among(levels: list[Any], values: Iterable[Any]) -> np.ndarray:
    """Each value's place among the levels, by equality or else by `spelling`, and −1 if it has none."""
    exact, spelt = (
        {key(level): at for at, level in enumerate(levels)} for key in (lambda level: level, spelling)
    )
    return np.array([exact.get(value, spelt.get(spelling(value), -1)) for value in values], np.intp)


def as_logical(column: Column) -> Column:
    """A factor of TRUE and FALSE, as a file has them, as logicals. Any other column as it is."""
    if not is_factor(column) or not {*map(spelling, column.categories[:3])} <= {"true", "false"}:
        return column
    values = np.array([*(spelling(level) == "true" for level in column.categories), None], object)[
        column.codes
    ]
    return _of_objects(values, "")


def like(model: Column, column: Column, name: str) -> Column:
    """New values of a column in the kind that it had in the fit, of which `model` is an empty slice."""
    if is_factor(model):
        found = pd.Categorical(column)
        levels = list(model.categories)
        places = places_among(levels, found.categories)
        unseen = list(found.categories[places < 0])
        places[places < 0] = len(levels) + np.arange(len(unseen))
        categories = pd.Index([*levels, *unseen], object) if unseen else model.categories
        return pd.Categorical.from_codes(np.append(places, -1)[found.codes], categories, model.ordered)
    column = as_logical(column)
    column = _of_objects(np.asarray(column, object), name) if is_factor(column) else column
    wanted = model.dtype.kind
    try:
        if wanted in "mM":
            return _like_times(model, column)
        if column.dtype.kind in "mM":
            raise ValueError("it holds dates or durations")
        numbers = np.asarray(column, object).astype(float) if is_factor(column) else as_floats(column)
        if wanted == "b" and not (np.isin(numbers, (0, 1)) | np.isnan(numbers)).all():
            raise ValueError("it has other values than 0 and 1")
    except (TypeError, ValueError) as error:
        kind = {"m": "durations", "M": "dates", "b": "logicals"}.get(wanted, "numbers")
        raise InputError(
            f'"{name}" held {kind} in the fit, and must here too: {str(error).splitlines()[0]}'
        ) from None
    if (
        wanted == "f"
        or column.dtype.kind == wanted
        or (wanted == "i" and (np.nan_to_num(numbers, posinf=0.5) % 1).any())
    ):
        return column if column.dtype.kind == wanted else numbers
    return typed(pd.array(numbers, "Float64").astype("boolean" if wanted == "b" else "Int64"), name)


def _like_times(model: Column, column: Column) -> Column:
    if column.dtype.kind in "iufb" and not absent(column).all():
        raise ValueError("it holds numbers")
    values = np.asarray(column, object) if is_factor(column) else column
    if model.dtype.kind == "m":
        return pd.to_timedelta(values).array
    times = pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601"))
    return (times.tz_convert(model.tz) if times.tz and model.tz else times.tz_localize(model.tz)).array
