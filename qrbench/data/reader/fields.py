"""Splitting lines of text into fields."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from qrbench.data.reader.numerals import is_number

WHITESPACE = " "
_SAMPLE_LETTERS = 400_000  # in the first rows of a very wide file
_FEW_ROWS = 5  # a sample takes this many, however long they are and whatever blank lines part them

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
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip()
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
        line = lines[at]
        blank = is_blank(line)
        if count >= most or (count >= _FEW_ROWS and (letters > _SAMPLE_LETTERS or blank)):
            return
        if blank:
            continue
        cells = cells_of(line, delimiter)
        if is_comment(line) and not (len(cells) == width and any(map(is_number, cells))):
            continue
        count += 1
        letters += len(line)
        yield at + 1, cells


def filled(row: Row) -> int:
    """How many of its cells are not blank."""
    return sum(map(bool, map(str.strip, row)))


def usual_width(rows: list[Row]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it. A tie goes to the wider."""
    counts = Counter(map(len, rows))
    width = max(counts, key=lambda width: (counts[width], width), default=0)
    return width, counts[width]
