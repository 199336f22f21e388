"""Small helpers for files and their paths."""

import ctypes
import hashlib
import os
import sys
from pathlib import Path

from qrbench.errors import InputError

_RENAME_EXCHANGE = 2  # the flag that swaps two paths, which macOS calls RENAME_SWAP
_AT_FDCWD = -100  # tells Linux that a relative path starts from the working directory


def write_atomically(path: Path, content: bytes) -> None:
    """Write so that a failure leaves the old file whole."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        path.write_bytes(content)
        return
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def without_folders(path: str) -> str:
    """A path as a stored run may show it: an absolute one could give away a user's name."""
    return Path(path).name if Path(path).expanduser().is_absolute() else path


def existing_file(folder: Path, name: str) -> Path:
    """The file that a config in `folder` names."""
    path = folder / Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {folder / name}. A path in a config is relative to the config.")
    return path


def digest_of(paths: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:10]


def _exchanged_at_once(first: bytes, second: bytes) -> bool:
    """Ask the C library to swap two paths, and say whether it did."""
    library = ctypes.CDLL(None)
    if hasattr(library, "renameat2"):  # Linux
        return library.renameat2(_AT_FDCWD, first, _AT_FDCWD, second, _RENAME_EXCHANGE) == 0
    if hasattr(library, "renamex_np"):  # macOS
        return library.renamex_np(first, second, _RENAME_EXCHANGE) == 0
    return False


def exchange(first: Path, second: Path) -> None:
    """Swap two folders, in one step where the system can: Linux and macOS on their usual file systems.

    Elsewhere it takes three renames. If the process dies between them, both folders are still whole.
    """
    if sys.platform in ("linux", "darwin") and _exchanged_at_once(os.fsencode(first), os.fsencode(second)):
        return
    aside = first.with_name(f"{first.name}.old")
    second.rename(aside)
    try:
        first.rename(second)
    except BaseException:
        aside.rename(second)
        raise
    aside.rename(first)
