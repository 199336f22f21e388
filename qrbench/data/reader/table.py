"""From a file to its columns, each either numbers or text as it stands."""

import contextlib
import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from qrbench.data.reader import unpacking
from qrbench.data.reader.decoding import as_utf8
from qrbench.data.reader.layout import DELIMITERS, WHITESPACE, Layout, find_layout, fold, tidy
from qrbench.data.reader.numerals import MISSING, evidence, is_missing, is_number
from qrbench.data.reader.options import ReadOptions, option
from qrbench.errors import InputError, suggest

# For pandas to recognise as it parses. Other spellings take the slower way, through `columns`.
_USUAL_MISSING = sorted({*MISSING, *map(str.upper, MISSING), "NaN"})
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|summe|gesamt):?", re.IGNORECASE)


@dataclass
class Table:
    """The frame's columns are numbered as `names` is, and its index is the row's number in the file."""

    label: str
    names: list[str]
    frame: pd.DataFrame
    decimal: str | None = None
    notices: list[str] = field(default_factory=list)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.label}: {problem}")

    def find(self, name: str) -> int:
        """The column of that name, in any letter case and spacing unless that is ambiguous."""
        found = [at for at, own in enumerate(self.names) if own == name.strip()]
        found = found or [at for at, own in enumerate(self.names) if fold(own) == fold(name)]
        if len(found) > 1:
            raise self.error(
                f'Columns {found[0] + 1} and {found[1] + 1} are both named "{name}". Rename one.'
            )
        if not found or not name.strip():
            hint = suggest(name, filter(None, self.names))
            if not hint.startswith("Did"):
                hint += f" If that is not the header, give {option('header_row', 'N')}; 0 means that there is none."
            raise self.error(f'It has no column "{name}". {hint}')
        return found[0]


def read_table(path: Path, options: ReadOptions, landmark: str, text_columns: tuple[str, ...] = ()) -> Table:
    """`landmark` is a column that the file should have. `text_columns` stay text, even if they look numeric."""
    as_text = {fold(name) for name in (*options.categorical, *text_columns)}
    try:
        if not options.encoding and (head := unpacking.head_if_plain(path)):
            with contextlib.suppress(UnicodeDecodeError):  # further down, it is not UTF-8 after all
                return _from_text(path, head, options, landmark, as_text, [], whole=False)
        notices: list[str] = []
        raw = unpacking.content_of(path, notices)
        if raw.startswith(unpacking.PARQUET):
            frame = unpacking.parquet_frame(raw)
            names = [tidy(name) for name in frame.columns]
            frame = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
            return Table(str(path), names, frame, options.decimal, notices)
        if raw.startswith(unpacking.XLSX):
            raw = unpacking.sheet_as_csv(raw, options.sheet, landmark, notices)
            layout = find_layout(raw, options.model_copy(update={"delimiter": ","}), landmark, notices)
            # Its true numbers were written out with points. The option is for numbers typed as text.
            frame = _parse(io.BytesIO(raw), layout, ".", as_text, notices)
            return Table(str(path), layout.names, frame, options.decimal or ".", notices)
        raw = as_utf8(raw, notices, f"give {option('encoding', 'NAME')}", options.encoding)
        return _from_text(
            path, raw.rstrip(unpacking.DOS_END), options, landmark, as_text, notices, whole=True
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_text(
    path: Path,
    raw: bytes,
    options: ReadOptions,
    landmark: str,
    as_text: set[str],
    notices: list[str],
    whole: bool,
) -> Table:
    """Unless `raw` is the `whole` text, it is the start of the file at `path`."""
    layout = find_layout(raw, options, landmark, notices)
    notices.append(f"The delimiter is {DELIMITERS.get(layout.delimiter, repr(layout.delimiter))}.")
    decimal = options.decimal or _decimal_mark(layout, notices)
    frame = _parse(io.BytesIO(raw) if whole else path.absolute(), layout, decimal or ".", as_text, notices)
    return Table(str(path), layout.names, frame, decimal, notices)


def _decimal_mark(layout: Layout, notices: list[str]) -> str | None:
    """The mark that the first rows call for. None if they do not say."""
    mark, two_ways = evidence(cell for row in layout.sample for cell in row[:200])
    if mark is None and two_ways:
        if layout.delimiter == "," or ("." in two_ways and layout.delimiter != ";"):
            return "."
        raise InputError(two_ways_problem(two_ways))
    if mark == ",":
        notices.append("The decimal mark is a comma.")
    return mark


def two_ways_problem(value: str) -> str:
    return (
        f"{value} could have a decimal mark or a thousands separator, and no other value says which. "
        f"Name the decimal mark with {option('decimal', repr(','))} or {option('decimal', repr('.'))}."
    )


def _parse(
    source: io.BytesIO | Path, layout: Layout, decimal: str, as_text: set[str], notices: list[str]
) -> pd.DataFrame:
    width = len(layout.names)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are sorted out later
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                source,
                compression=None,
                sep=r"\s+" if layout.delimiter == WHITESPACE else layout.delimiter,
                header=None,
                names=range(width),
                index_col=False,
                skiprows=layout.skip,
                skip_blank_lines=False,
                skipinitialspace=layout.padded,
                keep_default_na=False,
                na_values=_USUAL_MISSING,
                decimal=decimal,
                dtype=_text_types(layout, as_text),
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
            problem = f"Row {found[1]} has {found[2]} fields, but the header has {width}."
        elif found := re.search(r"inside string starting at row (\d+)", str(error)):
            raise InputError(f"A quotation mark in row {int(found[1]) + 1} is never closed.") from None
        else:
            problem = f"Its first row of data has more fields than the header's {width}."
        raise InputError(f"{problem} Put values that hold the delimiter in quotes.") from None
    return _without_footer(frame.set_axis(range(layout.skip + 1, layout.skip + 1 + len(frame))), notices)


def _text_types(layout: Layout, as_text: set[str]) -> dict[int, str]:
    """Columns of words are read as they stand, so that TRUE stays TRUE. Repeated words are fastest as categories."""
    types = {}
    for at, name in enumerate(layout.names):
        cells = [row[at] for row in layout.sample if at < len(row) and not is_missing(row[at])]
        if fold(name) in as_text or (cells and not any(map(is_number, cells))):
            types[at] = "category" if 4 * len(set(cells)) < len(cells) else "object"
    return types


def _without_footer(frame: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    """Drop a row of totals, and lone notes, from the end of a table."""
    end = len(frame)
    for at in range(end - 1, max(end - 12, 1), -1):
        cells = [cell for cell in frame.iloc[at].dropna() if str(cell).strip()]
        words = cells[0].strip() if cells and isinstance(cells[0], str) else ""
        note = len(cells) == 1 and " " in words and frame.shape[1] > 1 and pd.notna(frame.iat[at, 0])
        if note or (_SUMMARY.fullmatch(words) and (frame.iloc[:at] != cells[0]).all(axis=None)):
            notices.append(f'Left out row {frame.index[at]}, a footer ("{words[:30]}").')
            end = at
        elif cells:
            break
    return frame.iloc[:end]
