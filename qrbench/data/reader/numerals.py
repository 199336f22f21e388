"""Numbers as people write them: with either decimal mark, thousands separators, and a unit sign."""

import re
from collections.abc import Iterable

MISSING = frozenset({"", "na", "n/a", "nan", "#n/a", ".", "null", "<na>"})

_UNITS = "$€£¥%"
_TIDY = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_WRAPPED = re.compile(rf"([-+]?)[{_UNITS}]? ?([-+]?[\d.,].*?) ?[{_UNITS}]?")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(text: str) -> bool:
    return text.strip().lower() in MISSING


def parse(text: str, decimal: str) -> float | None:
    """The number that `text` is under this decimal mark, or None."""
    wrapped = _WRAPPED.fullmatch(text.translate(_TIDY).strip())
    match = wrapped and _PATTERNS[decimal].fullmatch(wrapped[1] + wrapped[2])
    if not match:
        return None
    digits = match[0].replace(match[1], "") if match[1] else match[0]
    return float(digits.replace(",", "."))


def is_number(text: str) -> bool:
    return parse(text, ".") is not None or parse(text, ",") is not None


def unit_of(text: str) -> str:
    return "".join(sign for sign in _UNITS if sign in text)


def evidence(texts: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark that most of the telling values need, and a value that reads both ways, like 1,234."""
    votes, two_ways = {".": 0, ",": 0}, None
    for text in texts:
        if "." in text or "," in text:
            dot, comma = parse(text, "."), parse(text, ",")
            if (dot is None) != (comma is None):
                votes["," if dot is None else "."] += 1
            elif dot != comma:
                two_ways = two_ways or text.strip()
    return (max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None), two_ways
