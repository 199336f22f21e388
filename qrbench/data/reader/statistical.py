"""The files of Stata, SPSS, SAS and R, as frames. What they declare as missing is missing."""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.data.reader.workbooks import choose

FORMATS = ("Stata", "SPSS", "SAS", "SAS transport", "R")


class Labelled(NamedTuple):
    """A frame with its value labels.

    `labels` maps a column's name to the labels of its values.
    """

    frame: pd.DataFrame
    labels: Mapping[str, Mapping[Any, str]]


def labelled_frame(content: bytes, form: str, wanted: str | None, response: str) -> Labelled:
    if form == "R":
        return _from_r(content, wanted, response)
    if form == "Stata":
        return _from_stata(io.BytesIO(content))
    import pyreadstat

    if form == "SPSS":
        frame, about = pyreadstat.read_sav(io.BytesIO(content), dates_as_pandas_datetime=True)
        return Labelled(frame, about.variable_value_labels)
    if form == "SAS":
        frame = pd.read_sas(io.BytesIO(content), format="sas7bdat", encoding="latin-1")
    elif len(content) % 80:
        raise ValueError("it is cut short")
    else:
        frame, _ = pyreadstat.read_xport(
            io.BytesIO(content), dates_as_pandas_datetime=True, encoding="latin1"
        )
    return Labelled(frame.apply(_recoded_column), labels={})


def _recoded_column(column: pd.Series) -> pd.Series:
    return column.map(_recoded) if column.dtype.kind == "O" else column


def _recoded(value: Any) -> Any:
    """Read as Latin-1, which cannot fail, SAS's text is most often UTF-8."""
    try:
        return value.encode("latin-1").decode() if isinstance(value, str) else value
    except UnicodeError:
        return value


def _from_stata(file: io.BytesIO) -> Labelled:
    with pd.read_stata(file, iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        label_sets = reader.value_labels()
        labels = {}
        for name, set_name in zip(frame, reader._lbllist, strict=True):
            if set_name in label_sets:
                labels[name] = label_sets[set_name]
    for name in frame.select_dtypes("float32"):  # Stata's default type, in which 5.1 is 5.0999999
        frame[name] = frame[name].to_numpy().astype(str).astype(float)
    return Labelled(frame, labels)


def _from_r(content: bytes, wanted: str | None, response: str) -> Labelled:
    import rdata

    class DataOnly(rdata.conversion.SimpleConverter):
        """Functions, environments and models lie beside the frames in a workspace, and rdata fails on many."""

        def _convert_next(self, data: Any) -> Any:
            try:
                return super()._convert_next(data)
            except Exception:
                if data is parsed or data is parsed.object or data.info.type.name in ("LIST", "CHAR", "STR"):
                    raise
                return None

    classes: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}
    extension = ".rda" if content.startswith(b"RD") else ".rds"
    parsed = rdata.parser.parse_data(content, extension=extension)
    whole = DataOnly(classes, default_encoding="utf-8").convert(parsed)
    objects = whole if isinstance(whole, dict) else {"": whole}
    frames = {}
    for name, value in objects.items():
        if hasattr(value, "to_pandas"):  # a matrix with column names
            value = value.to_pandas()
        if isinstance(value, pd.DataFrame):
            frames[str(name)] = value
    frame = frames[choose("data frame", list(frames), wanted, response, lambda name: frames[name].columns)]
    return Labelled(frame.reset_index(drop=True), frame.attrs.get("labels", {}))


class _WithLabels(NamedTuple):
    values: Any
    labels: dict[Any, str]


def _r_frame(columns: Any, attributes: Any) -> pd.DataFrame:
    import rdata

    labels = {}
    plain = {}
    for name, values in columns.items():
        if isinstance(values, _WithLabels):
            labels[str(name)] = values.labels
            values = values.values
        if getattr(values, "ndim", 1) != 2:
            plain[name] = values
            continue
        for j, column in enumerate(np.asarray(values).T, 1):  # a matrix, as scale() and poly() make
            column_name = f"{name}.{j}" if values.shape[1] > 1 else name
            plain[column_name] = column
    frame = rdata.conversion.dataframe_constructor(plain, attributes)
    frame.attrs["labels"] = labels
    return frame


def _r_floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _r_labelled(values: Any, attributes: Any) -> Any:
    """A column that the package haven brought from Stata or SPSS."""
    if np.asarray(values).dtype.kind not in "if":
        return values
    values = _r_floats(values)
    known = attributes.get("labels")
    low, high = attributes.get("na_range", (1, 0))
    values[np.isin(values, attributes.get("na_values", [])) | ((low <= values) & (values <= high))] = np.nan
    names = known.coords[known.dims[0]].values if hasattr(known, "coords") else ()
    return _WithLabels(values, dict(zip(np.ravel(known).tolist(), map(str, names), strict=False)))


_R_CLASSES = {
    "data.frame": _r_frame,
    "haven_labelled": _r_labelled,
    "ts": lambda values, _: values,
    "Date": lambda days, _: pd.to_datetime(_r_floats(days), unit="D").to_numpy(),
    "POSIXct": lambda seconds, _: pd.to_datetime(_r_floats(seconds), unit="s").to_numpy(),
    "integer64": lambda bits, _: np.where(bits.view(np.int64) == -(2**63), np.nan, bits.view(np.int64)),
}
