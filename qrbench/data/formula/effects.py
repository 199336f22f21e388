"""The fixed effects of a formula, in the notation of R's fixest: y ~ x | firm + industry^year."""

import re
from dataclasses import replace

from qrbench.data.formula.expressions import Expression


def as_effect(parts: list[Expression]) -> Expression:
    """The factor that has a level for each combination of these expressions' values."""
    columns = tuple(dict.fromkeys(name for part in parts for name in part.columns))
    arguments = ", ".join(_code_among(part, columns) for part in parts)
    label = "^".join(part.label for part in parts)
    function = "C" if len(parts) == 1 else "interaction"
    return Expression(label, columns, f"{function}({arguments})")


def apart_from(effect: Expression, others: list[Expression]) -> Expression:
    """The effect under a label that no predictor has, as is needed in y ~ year | year."""
    if any(other.label == effect.label and other != effect for other in others):
        return replace(effect, label=f"C({effect.label})")
    return effect


def _code_among(part: Expression, columns: tuple[str, ...]) -> str:
    """Its code, with its columns numbered by their places among these."""
    return re.sub(
        r"\b_c(\d+)\b", lambda match: f"_c{columns.index(part.columns[int(match[1])])}", part.code or "_c0"
    )
