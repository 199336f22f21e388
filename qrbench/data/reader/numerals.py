"""Numbers as people write them: with either decimal mark, thousands separators, a unit and a footnote's mark."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from qrbench.errors import option

_TIDY = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．，－", "--   '0123456789.,-")
_SIGNS = "$¢£¤¥֏؋৳฿៛₠-⃀﷼＄￡￥￦%‰"
_CODES = r"USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|Rs\.?|Rp\.?|kr\.?|Fr\."
_PLAIN = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", re.ASCII)
_NUMERAL = re.compile(
    rf"(?P<sign>[-+]?)(?:(?P<before>[A-Z]{{0,3}}[{_SIGNS}]|{_CODES}) ?)?"
    r"(?P<digits>[-+]?[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?(?:[eE][-+]?[0-9]+)?)"
    rf"(?: ?(?P<after>(?:[{_SIGNS}°℃℉]|[^\W\d_¹²³⁰-⁹ᵃ-ᶻ])"
    rf"(?:[{_SIGNS}°/·.]|[^\W\d_]| (?=[^\W\d_])){{0,14}}(?:\^?-?[123])?))??"
    r"(?: ?[*#†‡§¹²³⁰-⁹ᵃ-ᶻ]+| ?\(\w{1,3}\)| ?\[\w{1,3}\]| #.*)?"
)
_IN_BRACKETS = re.compile(rf"\(([{_SIGNS}][^-+()]+)\)|([{_SIGNS}]) ?\(([^-+()]+)\)")  # an accountant's minus
_FLAG = re.compile(r" [bepru]{1,3}")  # a break, estimated, provisional, revised or unreliable
_LONGEST = 80  # letters of a cell that may be a number
_DECISIVE_LEAD = 200  # values for one decimal mark over the other, after which no more are read


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*"
    indian = r"|[1-9]\d?(,)(?:\d\d,)+\d{3}" if thousands == "," else ""  # as in 12,34,567
    return re.compile(
        rf"[-+]?(?:(?:\d+|{grouped}{indian})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Numeral(NamedTuple):
    """A cell's parts. Whether letters after the digits are a unit is for its column to say."""

    digits: str
    unit: str = ""

    def value(self, decimal: str) -> float | None:
        """The number under this decimal mark, or None."""
        match = _PATTERNS[decimal].fullmatch(self.digits)
        if not match:
            return None
        digits = self.digits
        if match.lastindex:  # the patterns capture only the thousands separator
            digits = digits.replace(match[match.lastindex], "")
        return float(digits.replace(",", "."))


def split(text: str) -> Numeral | None:
    """A cell's digits and unit, or None if it is no number."""
    if _PLAIN.fullmatch(text):
        return Numeral(text)
    text = text.translate(_TIDY).strip()
    if owed := _IN_BRACKETS.fullmatch(text):
        text = "-" + "".join(filter(None, owed.groups()))
    if len(text) > _LONGEST:
        return None
    match = _NUMERAL.fullmatch(text)
    if not match:
        return None
    before = match["before"] or ""
    after = match["after"] or ""
    if _FLAG.fullmatch(text, match.end("digits")):
        after = ""
    if len(after) > 3:  # "year" and "years" are one unit
        after = after.removesuffix("s")
    numeral = Numeral(match["sign"] + match["digits"], unit=before + after)
    if numeral.value(".") is None and numeral.value(",") is None:
        return None
    return numeral


def is_number(text: str) -> bool:
    return split(text) is not None


def is_bare(text: str) -> bool:
    """Whether it is a number without letters."""
    numeral = split(text)
    return numeral is not None and not has_letters(numeral.unit)


def has_letters(unit: str) -> bool:
    return bool(unit) and not re.search(f"[{_SIGNS}]", unit)


def are_choices(texts: list[str], rising: bool) -> bool:
    """Whether the numbers among these could all be lists of options that were ticked, such as 1,3."""
    lists = [text.split(",") for text in texts if is_number(text)]
    if not all(re.fullmatch(r"[1-9]|1\d", item) for items in lists for item in items):
        return False
    if not rising:
        return True
    return all(int(a) < int(b) for items in lists for a, b in pairwise(items))


def evidence(numerals: Iterable[Numeral | None]) -> tuple[str | None, str | None]:
    """The decimal mark that most of the telling values need, and a value that reads both ways, like 1,234."""
    votes = {".": 0, ",": 0}
    two_ways = None
    for numeral in numerals:
        if numeral and ("." in numeral.digits or "," in numeral.digits):
            dot = numeral.value(".")
            comma = numeral.value(",")
            if dot is None and comma is not None:
                votes[","] += 1
            elif comma is None and dot is not None:
                votes["."] += 1
            elif dot != comma and two_ways is None:
                two_ways = numeral.digits
            if abs(votes["."] - votes[","]) > _DECISIVE_LEAD:
                break
    if not any(votes.values()):
        return None, two_ways
    return max(votes, key=lambda mark: votes[mark]), two_ways


def two_ways_problem(value: str) -> str:
    return (
        f"{value} could have a decimal mark or a thousands separator, and no other value says which. "
        f"Give {option('decimal', '.')} or {option('decimal', ',')} to name the decimal mark."
    )
