"""Finding the delimiter and the header in the first rows of a text file."""

import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from qrbench.data.reader.numerals import is_missing, is_number
from qrbench.data.reader.options import ReadOptions, option
from qrbench.errors import InputError

WHITESPACE = " "
DELIMITERS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", WHITESPACE: "whitespace"}
SAMPLE_BYTES = 2**20
_SAMPLE_ROWS = 150
_SCORED_CELLS = 200


@dataclass(frozen=True)
class Layout:
    """`names` has an entry for each column. `skip` rows come before the data, the first of it `sample`."""

    delimiter: str
    names: list[str]
    skip: int
    sample: list[list[str]]
    padded: bool  # spaces follow the delimiter


def tidy(text: object) -> str:
    """With single spaces, and with accents composed, so that text which looks the same is the same."""
    return " ".join(unicodedata.normalize("NFC", str(text)).split())


def fold(name: str) -> str:
    """What two spellings of one name have in common: all but letter case and spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_layout(raw: bytes, options: ReadOptions, landmark: str, notices: list[str]) -> Layout:
    """`landmark` is a name that the header should hold, which tells it from titles and notes."""
    text = raw[:SAMPLE_BYTES].decode(errors="ignore")
    if len(raw) > SAMPLE_BYTES:
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1] or text
    text = "\n".join(text.split("\n", 10 * _SAMPLE_ROWS)[: 10 * _SAMPLE_ROWS])  # a row may span lines
    if not text.strip():
        raise InputError("It is empty.")
    declared = re.match(r'"?sep=(.)"?[,;]* *[\r\n]', text, re.IGNORECASE)
    given = _named_delimiter(options.delimiter) if options.delimiter else declared and declared[1]
    present = [
        delimiter for delimiter in DELIMITERS if delimiter in text or delimiter == "	"
    ]  # a tab suits one column
    splits = {delimiter: _rows(text, delimiter) for delimiter in ([given] if given else present)}
    for rows in splits.values() if declared else ():
        rows[0] = []
    delimiter = max(splits, key=lambda candidate: _score(splits[candidate], landmark))
    rows = splits[delimiter]
    if not any(map(_filled, rows)):
        raise InputError("It is empty.")
    skip = _header_row(rows, landmark) if options.header_row is None else options.header_row
    if skip > len(rows):
        raise InputError(f"It has no row {skip} to take the header from.")
    above = sum(bool(_filled(row)) for row in rows[: max(skip - 1, 0)])
    if above:
        notices.append(f"Took row {skip} as the header, and skipped the {above} with text above it.")
    sample = [row for row in rows[skip:] if _filled(row)]
    if not sample:
        raise InputError("It has a header, but no rows of data.")
    names = [tidy(cell) for cell in rows[skip - 1]] if skip else []
    return Layout(delimiter, _align(names, sample, delimiter), skip, sample, f"{delimiter} " in text)


def _named_delimiter(given: str) -> str:
    named = {name: delimiter for delimiter, name in DELIMITERS.items()} | {"\\t": "\t", "space": WHITESPACE}
    if given not in named and (len(given) != 1 or given in '"\r\n' or not given.isascii()):
        raise InputError(f'The delimiter "{given}" must be one character, or tab or whitespace.')
    return named.get(given, given)


def _rows(text: str, delimiter: str) -> list[list[str]]:
    lines = io.StringIO(text, newline=None)
    tidied = (line.replace("\t", " ").strip() for line in lines) if delimiter == WHITESPACE else lines
    try:
        return list(islice(csv.reader(tidied, delimiter=delimiter, skipinitialspace=True), _SAMPLE_ROWS))
    except csv.Error:  # a field over the module's limit, which no true delimiter leaves
        return [[]]


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _holds(row: list[str], landmark: str) -> bool:
    return fold(landmark) in map(fold, row)


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it."""
    return max(Counter(map(len, rows)).items(), key=lambda item: item[::-1], default=(0, 0))


def _score(rows: list[list[str]], landmark: str) -> float:
    """A true delimiter lays bare the landmark, gives rows of one width, and leaves numbers between."""
    rows = [row for row in rows if _filled(row)]
    width, count = _usual_width(rows)
    cells = list(
        islice((cell for row in reversed(rows) for cell in row if not is_missing(cell)), _SCORED_CELLS)
    )
    named = [len(row) for row in rows if _holds(row, landmark)]
    header = 2 + (width in named) if named else 0
    return (
        header + (count / len(rows) if width > 1 else 0.5) + sum(map(is_number, cells)) / max(len(cells), 1)
    )


def _header_row(rows: list[list[str]], landmark: str) -> int:
    """Counting from 1: the fullest row with the landmark, or else the first that is mostly filled."""
    numbers = range(1, len(rows) + 1)
    widest = max(map(_filled, rows))
    named = [number for number in numbers if _holds(rows[number - 1], landmark)]
    for candidates in (named, numbers):
        for number in candidates:
            if 2 * _filled(rows[number - 1]) > widest:
                return number
        if candidates:
            return max(candidates, key=lambda number: _filled(rows[number - 1]))
    return 1


def _align(names: list[str], sample: list[list[str]], delimiter: str) -> list[str]:
    """A name for each column. R's write.table gives none to its first, the row names."""
    width, _ = _usual_width(sample)
    if not names:
        return [f"V{number + 1}" for number in range(max(map(len, sample)))]
    full = [row for row in sample if len(row) == width]
    if width > len(names) and any(_filled(row[len(names) :]) for row in full):
        firsts = [row[0].strip() for row in full]
        counting = all(first.isdigit() for first in firsts) and sorted(firsts, key=int) == firsts
        labels = delimiter != "," or counting or not any(map(is_number, firsts))
        if width > len(names) + 1 or len(set(firsts)) < len(firsts) or not labels:
            raise InputError(
                f"Its header has {len(names)} names, but its rows have {width} fields. Put values that hold the "
                f"delimiter in quotes, or give {option('delimiter', 'tab')} or {option('header_row', '2')}."
            )
        names = ["", *names]
    # Rows may end in empty fields that the header lacks.
    spare = [len(row) for row in sample if not _filled(row[len(names) :])]
    return names + [""] * (max(spare, default=0) - len(names))
