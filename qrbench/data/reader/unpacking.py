"""Getting at a file's content. Its first bytes say what it is, whatever its name."""

import codecs
import csv
import gzip
import io
import mmap
import warnings
import zipfile
import zlib
from pathlib import Path

import pandas as pd

from qrbench.data.limits import MAX_FILE_BYTES
from qrbench.data.reader.layout import SAMPLE_BYTES, fold
from qrbench.data.reader.options import option
from qrbench.errors import InputError, suggest

DOS_END = b"\x1a"  # the end-of-file mark of old Windows tools
XLSX, PARQUET, _GZIP, _XLS = b"PK\x03\x04", b"PAR1", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"


def content_of(path: Path, notices: list[str]) -> bytes:
    try:
        _require_small(path.stat().st_size)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    if raw.startswith(_GZIP):
        notices.append("Unpacked gzip.")
        raw = _gunzip(raw)
    if raw.startswith(_XLS):
        raise InputError("It is an old .xls workbook, or has a password. Save it as .xlsx or CSV.")
    return raw


def head_if_plain(path: Path) -> bytes | None:
    """The start of a large file that looks like plain UTF-8, which pandas reads fastest from its path."""
    try:
        if not SAMPLE_BYTES < path.stat().st_size <= MAX_FILE_BYTES:
            return None
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as whole:
            head = whole[: SAMPLE_BYTES + 1]
            packed = head.startswith((XLSX, PARQUET, _GZIP, _XLS, codecs.BOM_UTF8))
            if packed or whole[-1] == DOS_END[0] or whole.find(b"\0") >= 0:
                return None
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except (OSError, ValueError):
        return None
    return head


def _require_small(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"It holds over {MAX_FILE_BYTES:,} bytes, the limit for a data file.")


def _gunzip(raw: bytes) -> bytes:
    unpacked = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(raw)) as file:
            while block := file.read(2**24):
                _require_small(unpacked.tell() + unpacked.write(block))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Its gzip data is damaged: {error}.") from None
    return unpacked.getvalue()


def parquet_frame(raw: bytes) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(raw))
    except ImportError:
        raise InputError('Parquet needs pyarrow: pip install pyarrow, or the extra "parquet".') from None
    except (OSError, ValueError) as error:
        raise InputError(f"Its Parquet data is damaged: {error}") from None


def sheet_as_csv(raw: bytes, wanted: str | None, landmark: str, notices: list[str]) -> bytes:
    """The `wanted` sheet, or else the one with a cell named `landmark`, so that it is read like any text."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _require_small(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are of no use here
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs record them wrongly
            name = _choose_sheet(sheets, wanted, landmark)
            text = io.StringIO()
            csv.writer(text).writerows(sheets[name].iter_rows(values_only=True))
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, ValueError):
        raise InputError("It is a zip archive, but not a readable .xlsx workbook.") from None
    notices.append(f'Read the sheet "{name}".')
    return text.getvalue().encode()


def _choose_sheet(sheets: dict, wanted: str | None, landmark: str) -> str:
    if wanted is not None:
        named = [name for name in sheets if fold(name) == fold(wanted)]
        if not named:
            raise InputError(f'It has no sheet "{wanted}". {suggest(wanted, sheets)}')
        return named[0]
    holding = [
        name
        for name, sheet in sheets.items()
        if any(
            fold(str(cell)) == fold(landmark)
            for row in sheet.iter_rows(max_row=100, values_only=True)
            for cell in row
        )
    ]
    if len(holding) > 1:
        raise InputError(
            f'The sheets {", ".join(holding)} all have "{landmark}". Choose with {option("sheet", holding[0])}.'
        )
    return holding[0] if holding else next(iter(sheets))
