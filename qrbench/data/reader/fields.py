"""Splitting lines of text into fields."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from qrbench.data.reader.numerals import is_number

WHITESPACE = " "
_SAMPLE_LETTERS = 400_000  # in the first rows of a very wide file

Row = list[str]


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\u00a0')


def is_comment(line: str) -> bool:
    """Whether it opens as a comment does. It may still be a row, such as "# of visits,12"."""
    return bool(re.match(r'\s*"?(#+( |$)|##|//|% |```)', line))


def records(text: str, delimiters: str) -> list[str]:
    """The lines, with those that a well-formed quoted field spans as one."""
    if '"' not in text and "\r" not in text:
        return text.removesuffix("\n").split("\n")
    edge = rf"[^\r\n {re.escape(delimiters)}]"
    record = rf'((?:[^"\r\n]++|(?<!{edge})"(?:[^"]++|"")*+"(?!{edge})|")*+)(?:\r\n?|\n|\Z)'
    return re.findall(record, text)[:-1]


def cells_of(line: str, delimiter: str) -> Row:
    if '"' not in line:
        return re.findall(r"[^ \t]+", line) if delimiter == WHITESPACE else line.split(delimiter)
    line = line.replace("\t", " ").strip() if delimiter == WHITESPACE else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a field over the module's limit, which no true delimiter leaves
        return [line]


def rows_below(lines: list[str], number: int, delimiter: str, most: int) -> Iterator[tuple[int, Row]]:
    """The first rows after row `number`, with their own numbers, up to a blank line once there are a few."""
    count = 0
    letters = 0
    width = len(cells_of(lines[number - 1], delimiter))
    for at in range(number, len(lines)):
        blank = is_blank(lines[at])
        if count >= most or (count >= 5 and (letters > _SAMPLE_LETTERS or blank)):
            return
        cells = cells_of(lines[at], delimiter)
        if not (
            blank or (is_comment(lines[at]) and not (len(cells) == width and any(map(is_number, cells))))
        ):
            count = count + 1
            letters = letters + len(lines[at])
            yield at + 1, cells


def filled(row: Row) -> int:
    return sum(map(bool, map(str.strip, row)))


def usual_width(rows: list[Row]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it."""
    return max(Counter(map(len, rows)).items(), key=lambda item: item[::-1], default=(0, 0))
