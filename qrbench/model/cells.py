"""Numbers as a summary prints them."""

import math
from typing import Any


def number(value: Any, form: str = "z.5g") -> str:
    """A number in this format, "NA" for a missing one, and anything else as it is."""
    if value is None:
        return "NA"
    if not isinstance(value, (int, float)):
        return str(value)
    return "NA" if math.isnan(value) else format(value, form)
