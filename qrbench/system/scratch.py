"""A folder for this process's temporary files, which goes even if a run kills its worker."""

import atexit
import os
import shutil
import tempfile
import uuid
from functools import cache
from pathlib import Path

SCRATCH = "QRBENCH_SCRATCH"  # set for a run's workers: the folder that the runner removes after each


def unused_path() -> Path:
    return Path(tempfile.gettempdir(), f"qrbench-{uuid.uuid4().hex}")


def new_folder() -> Path:
    root = _root(os.getpid())
    root.mkdir(mode=0o700, exist_ok=True)
    return Path(tempfile.mkdtemp(dir=root))


@cache
def _root(pid: int) -> Path:
    """`pid` gives a forked process a folder of its own."""
    if SCRATCH in os.environ:
        return Path(os.environ[SCRATCH])
    root = unused_path()
    atexit.register(_remove_if_ours, root, pid)
    return root


def _remove_if_ours(root: Path, pid: int) -> None:
    if os.getpid() == pid:
        shutil.rmtree(root, ignore_errors=True)
