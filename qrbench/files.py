"""Small helpers for files and their paths."""

import os
from pathlib import Path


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
