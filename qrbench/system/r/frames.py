"""A pandas frame as R's data frame."""

import numpy as np
import pandas as pd

from qrbench.system.r.values import MISSING, Vector, as_text_array

_SECOND = pd.Timedelta(seconds=1)


def as_data_frame(frame: pd.DataFrame) -> Vector:
    columns = [_as_column(column) for _, column in frame.items()]
    rows = np.arange(1, len(frame) + 1, dtype=np.int32)
    return Vector(columns, {"names": as_text_array(frame.columns), "class": "data.frame", "row.names": rows})


def _as_column(column: pd.Series) -> Vector:
    is_missing = column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = np.where(is_missing, MISSING, column.cat.codes.to_numpy(np.int32) + 1).astype(np.int32)
        return Vector(codes, {"levels": as_text_array(column.cat.categories), "class": "factor"})
    if column.dtype.kind == "b":
        return Vector(np.ma.array(column.to_numpy(bool, na_value=False), mask=is_missing))
    if column.dtype.kind == "M":
        seconds = (column - pd.Timestamp(0, tz=column.dt.tz)) / _SECOND
        return Vector(seconds.to_numpy(), {"class": ["POSIXct", "POSIXt"], "tzone": "UTC"})
    if column.dtype.kind == "m":
        return Vector((column / _SECOND).to_numpy(), {"class": "difftime", "units": "secs"})
    if column.dtype.kind in "iuf":
        return Vector(column.to_numpy(float, na_value=np.nan))
    return Vector(as_text_array(np.where(is_missing, None, column)))
