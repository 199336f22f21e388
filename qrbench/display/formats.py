"""The output formats: a writer for each that draws tables, and what CSV and JSON need."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from qrbench.display import latex, markdown, text

WRITERS: dict[str, Any] = {"text": text, "markdown": markdown, "latex": latex}
_FORMULA = r"(?='*[=+\-@\t\r])"  # what text starts with if a spreadsheet would run it


def as_csv(frame: pd.DataFrame) -> str:
    """Text that starts like a formula gets an apostrophe before it."""
    texts = [name for name in frame if pd.api.types.infer_dtype(frame[name], skipna=True) == "string"]
    safe = {name: frame[name].astype(object).str.replace(f"^{_FORMULA}", "'", regex=True) for name in texts}
    return frame.assign(**safe).to_csv(index=False, lineterminator="\n")


def without_apostrophes(column: pd.Series) -> pd.Series:
    """A column of text as it was before `as_csv`."""
    return column.str.replace(f"^'{_FORMULA}", "", regex=True)


def as_json(value: Any) -> str:
    return json.dumps(_finite_or_none(value), indent=1, ensure_ascii=False) + "\n"


def _finite_or_none(value: Any) -> Any:
    """The same data with null for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite_or_none(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_finite_or_none(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
