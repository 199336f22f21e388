"""Going through a text line by line, to keep only the rows of its first table."""

import re
from collections import defaultdict
from collections.abc import Iterator

from qrbench.data.reader.fields import WHITESPACE, Row, cells_of, is_blank, is_comment, records
from qrbench.data.reader.layout import Layout
from qrbench.data.reader.missing import Missing
from qrbench.data.reader.names import fold, tidy
from qrbench.data.reader.numerals import is_number
from qrbench.data.reader.options import ReadOptions
from qrbench.errors import Alarm, InputError, listing, option, shortened

_DIGIT_FIRST = re.compile(r" *-?\d").match
_LOOKED_AT = 50  # columns of numbers that say whether a line is a row

# What can be found on a line, and what is said of the lines on which it was.
_COMMENT = "Skipped the comment in {rows}. {keep}"
_NOTE = 'Left out {rows}, a footer or note ("{text}"). {keep}'
_HEADER_AGAIN = "Skipped the repeated header in {rows}. {keep}"
_REMARK = 'Ignored the remark after the last value in {rows} ("{text}"). A name in the header keeps it.'
_HEADING = (
    'The heading in {rows} ("{text}") is left out, and the rows below are read as the same table. {keep}'
)
_QUOTE = "A quotation mark in {rows} is not closed on its line, so it is taken as part of the text."
_SHORT = (
    "Fields are lacking in {rows}, and whitespace does not show which, so all values there count as missing."
)
_ALARMING = (_HEADING, _QUOTE, _SHORT)


class Sieve:
    """Gives the lines that are rows of data, with their numbers, and says in `notices` what became of the others."""

    def __init__(self, layout: Layout, options: ReadOptions, notices: list[str]) -> None:
        self._layout = layout
        self._missing = Missing.of(options)
        self._notices = notices
        self._as_is = options.as_is
        self._width = len(layout.names)
        self._numeric = layout.numeric[:_LOOKED_AT]
        self._found: dict[str, list[tuple[int, str]]] = defaultdict(list)

    def rows(self, text: str) -> Iterator[tuple[int, str]]:
        delimiter = self._layout.delimiter
        probes = self._numeric[:1] + self._numeric[-1:]
        kept = 0
        apart = False  # a blank line or a note lies between this line and the last row
        notes: list[tuple[int, str]] = []
        lines = list(self._records(text))
        for at, (number, line) in enumerate(lines):
            cells = cells_of(line, delimiter)
            ordinary = len(cells) == self._width and line[:1] != "#" and probes
            if self._as_is and line.strip():
                line = self._squared(number, line, cells)
            elif not (
                ordinary and _DIGIT_FIRST(cells[probes[0]]) and _DIGIT_FIRST(cells[probes[1]]) and not apart
            ):
                if is_blank(line):
                    apart = True
                    continue
                if (is_comment(line) or line[0] == "#") and not self._is_data(cells):
                    self._found[_COMMENT].append((number, line))
                    continue
                if self._is_header(cells) and not (apart and kept):
                    self._found[_HEADER_AGAIN].append((number, line))
                    continue
                if apart and kept and self._starts_a_table(cells, lines[at + 1 : at + 5]):
                    self._note_second_table(lines[at:], kept)
                    notes = []
                    break
                if self._is_note(cells, apart):
                    notes.append((number, line))
                    apart = True
                    continue
                self._found[_HEADING] += notes
                line = self._squared(number, line, cells)
                notes = []
                apart = False
            kept += 1
            yield number, line
        self._found[_NOTE] += notes
        self._tell()

    def _records(self, text: str) -> Iterator[tuple[int, str]]:
        """Each record with its number. A stray quotation mark swallows no rows, and is a letter."""
        delimiter = self._layout.delimiter
        number = self._layout.skip
        for record in records(text, delimiter):
            first, *rest = record.splitlines() if "\n" in record or "\r" in record else [record]
            below = [cells_of(line.replace('"', ""), delimiter) for line in rest]
            swallows = self._numeric and sum(map(self._is_row, below)) > max(1, 0.8 * len(rest))
            for line in [first, *rest] if swallows and not self._as_is else [record]:
                number += 1
                quoted = '"' in line and line[0] != "#"
                if quoted and "\0" in cells_of(f"{line}{delimiter}\0", delimiter)[-1][1:]:
                    self._found[_QUOTE].append((number, line))
                    cells = cells_of("\0".join(line.rsplit('"', 1)), delimiter)
                    line = self._spelt([cell.replace("\0", '"') for cell in cells])
                yield number, line

    def _numbers_and_words(self, cells: Row) -> tuple[int, int]:
        """How many of each it has where numbers belong."""
        own = [cells[at] for at in self._numeric if at < len(cells)]
        own = [cell for cell in own if not self._missing.among_numbers(cell)]
        numbers = sum(map(is_number, own))
        return numbers, len(own) - numbers

    def _is_row(self, cells: Row) -> bool:
        return len(cells) >= max([1, *self._numeric]) + 1 and not self._numbers_and_words(cells)[1]

    def _is_data(self, cells: Row) -> bool:
        """Whether it fills the table's columns, with numbers for the most part where they belong."""
        numbers, words = self._numbers_and_words(cells)
        return len(cells) == self._width and (numbers > words or not words)

    def _is_header(self, cells: Row) -> bool:
        return [*map(fold, cells)] == [*map(fold, self._layout.names)]

    def _starts_a_table(self, cells: Row, following: list[tuple[int, str]]) -> bool:
        filled = [cell for cell in cells if not self._missing.among_numbers(cell)]
        below = cells_of(
            next((line for _, line in following if not is_blank(line)), ""), self._layout.delimiter
        )
        numbers, words = self._numbers_and_words(cells)
        names = len(filled) > 1 and not any(map(is_number, filled)) and (words or len(cells) != self._width)
        return self._is_header(cells) or bool(
            names and not numbers and len(below) == len(cells) and any(map(is_number, below))
        )

    def _is_note(self, cells: Row, apart: bool) -> bool:
        """Whether it is prose: a phrase, or after a blank line any words, with next to no numbers."""
        filled = [cell.strip() for cell in cells if not self._missing.among_numbers(cell)]
        numbers, _ = self._numbers_and_words(cells)
        if not filled or is_number(filled[0]) or (self._is_data(cells) and (len(filled) > 1 or not apart)):
            return False
        phrase = filled[0].endswith(":") or " " in filled[0] or self._layout.delimiter == WHITESPACE
        if numbers:  # as in "Source: a survey, 2020"
            partial = len(filled) != self._width and 2 * numbers <= len(filled)
            return phrase and partial and (apart or ":" in filled[0])
        return apart or (phrase and (len(filled) == 1 or len(cells) != self._width))

    def _squared(self, number: int, line: str, cells: Row) -> str:
        """The line with no more fields than the header has."""
        extra = cells[self._width :]
        numeric = self._layout.numeric
        if self._layout.delimiter == WHITESPACE and len(cells) <= max(numeric, default=-1):
            self._found[_SHORT].append((number, line))
            return self._spelt([""] * self._width)
        if not extra:
            return line
        if not is_blank("".join(extra)):
            remark = extra[0].lstrip().startswith("#") or not any(map(is_number, extra))
            if self._as_is or not (remark and self._width - 1 in numeric and self._is_row(cells)):
                raise InputError(
                    f"Row {number} has {len(cells)} fields, but the header has {self._width}. "
                    "Put values that hold the delimiter in quotes."
                )
            self._found[_REMARK].append((number, " ".join(extra)))
        return self._spelt(cells[: self._width])

    def _spelt(self, cells: Row) -> str:
        return self._layout.delimiter.join('"{}"'.format(cell.replace('"', '""')) for cell in cells)

    def _note_second_table(self, rest: list[tuple[int, str]], kept: int) -> None:
        number = rest[0][0]
        rows = sum(not is_blank(line) for _, line in rest[1:])
        notice = (
            f"Left out a second table, from row {number} on, with {rows:,} more lines. "
            f"To read that one, give {option('header_row', number)}."
        )
        self._notices.append(Alarm(notice) if 4 * rows > kept else notice)

    def _tell(self) -> None:
        for template, found in [each for each in self._found.items() if each[1]]:
            many = len(found) > 1
            text = shortened(tidy(found[0][1]).strip(',;"'), 40)
            rows = f"row{'s' * many} " + listing([number for number, _ in found], 3).replace('"', "")
            notice = template.format(
                rows=rows, text=text, keep=f"{option('as_is')} keeps {'them' if many else 'it'}."
            )
            self._notices.append(Alarm(notice) if template in _ALARMING else notice)
