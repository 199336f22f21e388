"""One replication as a table for another program, and its true coefficients as one to read."""

import io
import re
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qrbench.data.designs import INTERCEPT
from qrbench.data.draws import Draw
from qrbench.display.formats import as_csv
from qrbench.display.table import Entry, Table
from qrbench.errors import InputError, Notice, listing, shortened, warn

_FORMATS = (".csv", ".parquet", ".dta")
_LONGEST_STATA_NAME = 32


def require_format(path: Path) -> str:
    """The file's suffix, if it is that of a format that can be written."""
    suffix = path.suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"{path} must end in {', '.join(_FORMATS[:-1])} or {_FORMATS[-1]}.")
    return suffix


def frame_of(draw: Draw, taus: Sequence[float]) -> pd.DataFrame:
    """All the samples, one under another. A column of ours gets a _ after its name if a variable has that name."""
    frames = []
    for sample, columns in draw.variables.samples.items():
        added = {}
        if draw.truth:
            added = {_unused(f"q{tau:g}", columns): draw.true_quantile(tau, sample) for tau in taus}
        labels: dict[str, Any] = {_unused("sample", columns): sample}
        if row_numbers := draw.variables.row_numbers:
            labels[_unused("row", columns)] = row_numbers[sample]
        frames.append(pd.DataFrame(labels | columns | added))
    frame = pd.concat(frames, ignore_index=True)
    for name in frame.select_dtypes("category"):
        # Other programs want a panel's unit as a number.
        if frame[name].cat.categories.dtype.kind == "i":
            frame[name] = frame[name].astype("Int64" if frame[name].hasnans else "int64")
    return frame


def encoded(frame: pd.DataFrame, suffix: str) -> bytes:
    if suffix == ".csv":
        return as_csv(frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))).encode()
    file = io.BytesIO()
    if suffix == ".dta":
        _write_stata(frame, file)
        return file.getvalue()
    try:
        frame.to_parquet(file, index=False)
    except ImportError:
        raise InputError("Parquet needs pyarrow. Install it with: pip install pyarrow") from None
    return file.getvalue()


def _write_stata(frame: pd.DataFrame, file: io.BytesIO) -> None:
    """Stata's names have only letters, digits and _. Each column keeps its own name as its label."""
    names: dict[str, str] = {}
    for name in frame:
        plain = re.sub(r"\W", "_", str(name))[: _LONGEST_STATA_NAME - 2]
        names[name] = _unused(plain, {*names.values(), *frame.columns} - {name})
    changed = [f"{old} as {new}" for old, new in names.items() if old != new]
    if changed:
        warn(
            f"Stata's names cannot hold every sign, so the file has {listing(changed, 3)}.".replace('"', ""),
            Notice,
        )
    labels = {new: str(old)[:80] for old, new in names.items() if old != new}
    try:
        with warnings.catch_warnings(action="default"):
            frame.rename(columns=names).to_stata(file, write_index=False, version=118, variable_labels=labels)
    except (ValueError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"Stata's format cannot hold this data: {error} Write a .csv file.") from None


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def truth_table(draw: Draw, taus: Sequence[float], most: int) -> Table | None:
    """The true intercept and the slopes that are not all zero, if the design knows them."""
    if not (draw.truth and draw.truth.slopes):
        return None
    values = np.array([np.append(draw.true_intercept(tau), draw.truth.slopes(tau)) for tau in taus]).T
    names = [INTERCEPT, *draw.design.names]
    is_zero = (values == 0).all(axis=1)
    is_zero[0] = False
    places = np.flatnonzero(~is_zero)
    rows = []
    for j in places[:most]:
        texts = ["varies" if np.isnan(value) else f"{value:z.5g}" for value in values[j]]
        rows.append([Entry(text) for text in (str(j), shortened(names[j], 40), *texts)])

    notes = []
    if len(places) > most:
        notes.append(f"{len(places) - most:,} more slopes are not listed.")
    if is_zero.any():
        notes.append(f"The slope is 0 for {listing([names[j] for j in np.flatnonzero(is_zero)], 3)}.")
    if np.isnan(values[places[:most]]).any():
        notes.append("A coefficient that varies from row to row has no true value, so no metric compares it.")
    header = ["No.", "Term", *(f"τ = {tau:g}" for tau in taus)]
    return Table("True coefficients", header, stubs=2, blocks=[rows], legend="", notes=notes)
