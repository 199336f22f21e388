"""Telling a text's header, and with it the delimiter, from titles, comments and later tables."""

import re
from itertools import islice
from typing import NamedTuple

from qrbench.data.reader.fields import (
    WHITESPACE,
    Row,
    cells_of,
    filled,
    is_blank,
    is_comment,
    rows_below,
    usual_width,
)
from qrbench.data.reader.missing import Missing
from qrbench.data.reader.names import fold, tidy
from qrbench.data.reader.numerals import is_bare, is_number
from qrbench.errors import InputError

# A line is judged by this many of the rows and cells below it.
_ROWS = 30
_CELLS = 200
_MOST_TRIED = 20  # lines, from each end of those that name the response
_TABLE_ROWS = 3  # of numbers: with fewer before the next header, a line is part of a preamble


class _Trial(NamedTuple):
    """A line, tried as the header. `rows` says which rows below it hold numbers."""

    shape: float  # how alike the rows are, and how much of them is numbers
    number: int
    delimiter: str
    rows: list[int]
    fits: bool  # it names most columns. R's row names have no name, and a row may leave out its last field
    rectangular: bool  # every row below it has a field for each of its names
    wordy: bool  # its first names are not numbers


def find_header(lines: list[str], delimiters: list[str], given: int | None, response: str) -> tuple[int, str]:
    """The header's row, counting from 1, and the delimiter. `response`, if not empty, is one of its names."""
    if given is not None and given > len(lines):
        raise InputError(f"It has no row {given} to take the header from.")
    key = fold(response)
    present = [each for each in delimiters if each == delimiters[0] or any(each in line for line in lines)]
    numbers = [given] if given is not None else _likely_lines(lines, key)
    pairs = [(number, each) for number in numbers for each in present]
    if key:
        with_response = [
            (number, each) for number, each in pairs if number and _holds(lines[number - 1], each, key)
        ]
        if with_response:
            pairs = with_response
    if len(pairs) == 1:
        return pairs[0]
    by_line: dict[int, _Trial] = {}  # each line with its best delimiter
    for trial in sorted((_try(lines, *pair) for pair in pairs), key=lambda each: -each.shape):
        by_line.setdefault(trial.number, trial)
    trials = [by_line[number] for number in sorted(by_line)]
    best = max(trials, key=lambda trial: _rank(trial, trials, lines))
    return best.number, best.delimiter


def _likely_lines(lines: list[str], key: str) -> list[int]:
    """The first few, those that have the key before any numbers begin, and the first that have it."""
    filled_lines = {number: line for number, line in enumerate(lines, 1) if not is_blank(line)}
    first = (number for number, line in filled_lines.items() if not is_comment(line))
    named = [number for number, line in filled_lines.items() if key in fold(line.replace('""', '"'))]
    wordy = [
        number for number in named if not re.search(r"(^|[\t;,| ])-?[\d.]+($|[\t;,| ])", lines[number - 1])
    ]
    likely = {*islice(first, 5), *named[:_MOST_TRIED], *wordy[:_MOST_TRIED], *wordy[-_MOST_TRIED:]}
    if not likely:
        return list(filled_lines)[:1]
    return sorted(likely)


def _holds(line: str, delimiter: str, key: str) -> bool:
    cells = cells_of(line, delimiter)
    return key in map(fold, [*cells[:1], *names_in(cells, delimiter)])


def _try(lines: list[str], number: int, delimiter: str) -> _Trial:
    """A true delimiter gives rows of one width, which is the header's, and leaves numbers between."""
    names = names_in(cells_of(lines[number - 1], delimiter), delimiter) if number else []
    rows = dict(rows_below(lines, number, delimiter, _ROWS))
    width, count = usual_width(list(rows.values()))

    missing = Missing()
    present = (cell for row in rows.values() for cell in row if not missing.among_numbers(cell))
    cells = list(islice(present, _CELLS))
    share_of_numbers = sum(map(is_bare, cells)) / max(len(cells), 1)
    regularity = count / len(rows) if width > 1 else 0.5
    shape = regularity + share_of_numbers
    if len(names) == width:
        shape += 1.0 if delimiter == WHITESPACE or width < 2 else 1.5

    most_filled = max(map(filled, rows.values()), default=0)
    names_most_columns = 2 * filled(names) > min(width, most_filled)
    leeway = 1 if delimiter == WHITESPACE else 1 + len(names) // 2
    rows_follow_directly = list(rows)[:2] == [number + 1, number + 2]
    return _Trial(
        shape=shape,
        number=number,
        delimiter=delimiter,
        rows=[at for at, row in rows.items() if any(map(is_number, row[:_CELLS]))],
        fits=names_most_columns and abs(width - len(names)) <= leeway,
        rectangular=len(names) == width and count == len(rows) and rows_follow_directly,
        wordy=not any(map(is_bare, names[:2])),
    )


def _rank(trial: _Trial, trials: list[_Trial], lines: list[str]) -> tuple[float, ...]:
    """A first line that heads a rectangle wins, and else the first table's. Of comments, the last that fits."""
    rivals = [other.number for other in trials if _is_later_header(other, trial, lines)]
    heads_rows = not rivals or sum(row < rivals[0] for row in trial.rows) >= _TABLE_ROWS
    commented = trial.number > 0 and is_comment(lines[trial.number - 1])
    heads_a_rectangle = trial.fits and trial.rectangular and heads_rows
    is_plain_first_line = trial.number == 1 and (not commented or 2 in trial.rows)
    first_row_of_numbers = trial.rows[0] if trial.rows else len(lines) + 1
    return (
        is_plain_first_line and heads_a_rectangle,
        trial.fits and heads_rows,
        trial.fits,
        trial.wordy,
        -first_row_of_numbers,
        not commented,
        trial.rectangular,
        trial.number if commented else 0,
    )


def _is_later_header(other: _Trial, trial: _Trial, lines: list[str]) -> bool:
    """Whether `other` could head a table that comes after the one of `trial`."""
    if other.number <= trial.number or other.number in trial.rows:
        return False
    if not (other.fits and other.wordy and other.rows):
        return False
    if trial.rectangular and not is_blank(lines[other.number - 2]):  # the line above `other`
        return False
    return not is_comment(lines[other.number - 1]) or is_blank(lines[trial.number])  # the line below `trial`


def names_in(cells: Row, delimiter: str) -> list[str]:
    """NumPy's savetxt and many instruments make the header a comment. "#" and "# of rooms" are names."""
    names = [tidy(cell) for cell in cells]
    if not names:
        return names
    if delimiter == WHITESPACE and re.fullmatch(r"#+|%|//", names[0]):
        return names[1:]
    names[0] = re.sub(r"^(#+ ?(?!of |of$| |#)|// ?)(?=.)", "", names[0])
    return names
