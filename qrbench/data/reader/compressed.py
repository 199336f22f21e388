"""From a path, standard input or an archive to the bytes of one data file."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from qrbench.data.limits import MAX_FILE_BYTES
from qrbench.data.reader.signatures import format_of, not_read
from qrbench.errors import InputError, listing, option

STANDARD_INPUT = Path("-")

_STREAMS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_BLOCK = 2**24
_HELD = 2**27  # bytes that are kept before the whole is known to be within the limit
_LAYERS = 3  # of compression, one within another
_ENCRYPTED = 1  # among the flags of a zip's member
_BY_MEMBER = {"xl/workbook.xml": ".xlsx", "xl/workbook.bin": ".xlsb", "content.xml": ".ods"}
_NOT_TABLES = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "Index/Document.iwa": "a Numbers file",
}
_NOT_DATA = re.compile(
    r"(^|/)(\.|__MACOSX/|readme|licen[cs]e|thumbs\.db)|(/|\.md|\.pdf|\.names|\.html|\.docx?)$", re.I
)


def content_of(path: Path, member: str | None) -> tuple[bytes, str]:
    """The decompressed bytes and the name of their format. `member` chooses among the files of a zip."""
    content = raw_bytes(path)
    for _ in range(_LAYERS + 1):
        form = format_of(content)
        try:
            if form in _STREAMS:
                content = _decompressed(content, _STREAMS[form])
            elif form != "zip":
                return content, form
            else:
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    _require_small(sum(each.file_size for each in archive.infolist()))
                    if workbook := _workbook_kind(archive.namelist()):
                        return content, workbook
                    content = _data_file(archive, member)
        except InputError:
            raise
        except _DAMAGE as error:
            if form == "zip":
                raise InputError(
                    f"It is a damaged zip archive, so not a readable .xlsx or .ods either: {error}."
                ) from None
            raise InputError(f"Its {form} data is damaged: {error}.") from None
    raise InputError(f"It is compressed more than {_LAYERS} times over. Decompress it first.")


def raw_bytes(path: Path) -> bytes:
    try:
        if path == STANDARD_INPUT:
            return _all_of_once(sys.stdin.buffer)
        _require_small(path.stat().st_size)
        with path.open("rb") as file:
            return file.read() if path.is_file() else _all_of(file)
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None


@lru_cache(maxsize=1)  # standard input can be read only once
def _all_of_once(stream: Any) -> bytes:
    return _all_of(stream)


def _all_of(stream: Any) -> bytes:
    """The bytes of a stream whose size is not known beforehand."""
    whole = io.BytesIO()
    while block := stream.read(_BLOCK):
        whole.write(block)
        _require_small(whole.tell())
    return whole.getvalue()


def _require_small(size: float) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"It holds over {MAX_FILE_BYTES:,} bytes, the limit for a data file.")


class _SmallReads(io.BytesIO):
    """Gives a little at a time, so that its position shows how much a decompressor has used."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self._most = max(16, len(content) // 4096)

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            size = self._most
        return super().read(min(size, self._most))


def _decompressed(compressed: bytes, opener: Callable[..., Any]) -> bytes:
    """A large content is first measured without being kept, so that refusing it takes little memory."""
    held: list[bytes] | None = []
    for size, block in _blocks(compressed, opener):
        if held is not None:
            held.append(block)
        if size > _HELD:
            held = None
    if held is None:
        return opener(io.BytesIO(compressed)).read()
    return b"".join(held)


def _blocks(compressed: bytes, opener: Callable[..., Any]) -> Iterator[tuple[int, bytes]]:
    """Each block with the size so far. It stops as soon as the rest, at the recent ratio, would pass the limit."""
    source = _SmallReads(compressed)
    size = 0
    size_then = 0  # at the last estimate
    used_then = 0
    with opener(source) as file:
        while block := file.read(_BLOCK):
            size += len(block)
            used = source.tell()
            _require_small(size)
            if size - size_then >= 2 * _HELD and used > used_then:
                expected_rest = (len(compressed) - used) * (size - size_then) / (used - used_then)
                _require_small(size + expected_rest)
                size_then = size
                used_then = used
            yield size, block


def _workbook_kind(members: list[str]) -> str | None:
    for member, name in _NOT_TABLES.items():
        if member in members:
            raise not_read(name)
    if members and all(member.endswith(".npy") for member in members):
        raise not_read("a NumPy .npz file")
    return next((kind for member, kind in _BY_MEMBER.items() if member in members), None)


def _data_file(archive: zipfile.ZipFile, wanted: str | None) -> bytes:
    names = [name for name in archive.namelist() if not _NOT_DATA.search(name)]
    chosen = [name for name in names if wanted in (name, name.rpartition("/")[2])]
    if chosen:
        names = chosen
    if not names:
        raise InputError("It is a zip archive with no data file in it.")
    if len(names) > 1:
        raise InputError(
            f"It is a zip archive of {len(names)} files: {listing(names)}. Choose with {option('sheet', names[0])}."
        )
    if archive.getinfo(names[0]).flag_bits & _ENCRYPTED:
        raise InputError("It is a zip archive with a password. Unpack it first.")
    return archive.read(names[0])
