"""The settings that settle what a file leaves open. Each is a config key, a flag and an argument of `read`."""

from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from qrbench.validation import Section


def _as_texts(values: Any) -> Any:
    """YAML makes a number of -999, and one value may stand for a list of it."""
    if not isinstance(values, (list, tuple, set)):
        values = [values]
    texts = []
    for value in values:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        texts.append(str(value) if is_number else value)
    return texts


Values = Annotated[list[str], BeforeValidator(_as_texts)]


class ReadOptions(Section):
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header_row: Annotated[int, Field(ge=0)] | None = None
    sheet: str | None = None
    categorical: Values = Field(default_factory=list)
    missing: Values = Field(default_factory=list)
    not_missing: Values = Field(default_factory=list)
    date_format: str | None = None
    as_is: bool = False
