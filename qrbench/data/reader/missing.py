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
        added, kept = (frozenset(map(_spelling, values)) for values in (options.missing, options.not_missing))
        return cls(added, kept, not options.as_is)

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
            if not (nines or huge or (end < 0 and end % 100 == 0)) or end in _numbers(self.kept):
                continue
            count = int(np.count_nonzero(values == end))
            others = values[(values != end) & ~np.isnan(values)]
            long = huge or (nines and abs(end) > 900)
            if len(others) and (long or (count > 1 and np.ptp(others) > 0 and not -9 < end < 77)):
                low = others.min()
                high = others.max()
                if end < 0 <= low or max(low - end, end - high) > max(
                    (0.75 if nines else 3) * (high - low), 10
                ):
                    yield end, count


def _spelling(text: str) -> str:
    return text.strip().lower()


def _numbers(texts: frozenset[str]) -> list[float]:
    numerals = [numeral for numeral in map(split, texts) if numeral and not numeral.unit]
    return [each.value(".") or each.value(",") or 0.0 for each in numerals]
