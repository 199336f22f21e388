"""What stands for a missing value: in any column, among numbers, and as a number itself."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.reader.numerals import split
from qrbench.data.reader.options import ReadOptions

# Among words the letter case counts, since Na is sodium. Among numbers it does not.
IN_TEXT = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "NULL", "null", "<NA>", "\\N"})
USUAL = frozenset({*map(str.lower, IN_TEXT), "."})

# As statistical offices, databases, Stata, SAS and Excel write them. In a column of text they are values.
_MARK = re.compile(
    r"\?+|\.{2,}|…+|:( ?[a-z]{1,3})?|[-–—−‒_]+|\*+|/|#+|\.[a-z_]|#[a-zà-ü/0_]+[!?]|#nv|err:\d+|x{1,3}"
    r"|n\.? ?[ad]\.?|-nan|(?-i:None|NaT)|missing|\((na|[dsx])\)|\[[cxz]\]",
    re.IGNORECASE,
)
_NINES = re.compile(r"-?(9+[789]?|888+|777+)(\.(9+|25))?|-9\.9+")
_HUGE = 1e20  # fill values of netCDF and of GIS programs


class Missing(NamedTuple):
    """The usual spellings, with the user's `added` and without their `kept`, all in lower case.

    `marks` says that signs such as ? are missing among numbers.
    """

    added: frozenset[str] = frozenset()
    kept: frozenset[str] = frozenset()
    marks: bool = True

    @classmethod
    def of(cls, options: ReadOptions) -> "Missing":
        added = frozenset(map(_spelling, options.missing))
        kept = frozenset(map(_spelling, options.not_missing))
        return cls(added, kept, marks=not options.as_is)

    def in_text(self, text: str) -> bool:
        spelling = _spelling(text)
        return spelling in self.added or (text.strip() in IN_TEXT and spelling not in self.kept)

    def among_numbers(self, text: str) -> bool:
        """NA can be a region's name, but never a number. So it is missing here, whatever is `kept`."""
        spelling = _spelling(text)
        marked = self.marks and spelling not in self.kept and _MARK.fullmatch(text.strip())
        return spelling in USUAL or spelling in self.added or bool(marked)

    def codes(self) -> list[float]:
        return _numbers(self.added)

    def suspects(self, values: Array, ends: tuple[float, float]) -> Iterator[tuple[float, int]]:
        """Each of a column's `ends` that looks like a code for missing and lies far from the rest, with its count."""
        for end in dict.fromkeys(ends):
            nines = bool(_NINES.fullmatch(f"{end:.15g}"))
            huge = abs(end) >= _HUGE
            negative_hundreds = end < 0 and end % 100 == 0
            if not (nines or huge or negative_hundreds) or end in _numbers(self.kept):
                continue
            count = int(np.count_nonzero(values == end))
            others = values[(values != end) & ~np.isnan(values)]
            if not len(others):
                continue
            # A long code such as 9999 is suspect even once. A short one must recur among values that vary.
            is_long = huge or (nines and abs(end) > 900)
            is_plausible = is_long or (count > 1 and np.ptp(others) > 0 and not -9 < end < 77)
            if is_plausible and _lies_far(end, others, nines):
                yield end, count


def _lies_far(value: float, others: Array, nines: bool) -> bool:
    """Whether it is the only negative value, or lies far beyond the others. A run of nines need not lie as far."""
    low = others.min()
    high = others.max()
    if value < 0 <= low:
        return True
    gap = max(low - value, value - high)
    ranges = 0.75 if nines else 3
    return gap > max(ranges * (high - low), 10)


def _spelling(text: str) -> str:
    return text.strip().lower()


def _numbers(texts: frozenset[str]) -> list[float]:
    numerals = [numeral for numeral in map(split, texts) if numeral and not numeral.unit]
    return [each.value(".") or each.value(",") or 0.0 for each in numerals]
