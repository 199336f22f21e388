"""Where compiled kernels are kept between processes.

numba's own cache goes by path kernel's file alone, so it keeps stale code when a kernel that it calls has
changed, as after an upgrade. Ours is in a folder named by a digest of all the solvers' source. It also reads
from a folder that it cannot write to, as in a container image, and does without one if it must.
"""

import contextlib
import hashlib
import os
import shutil
import stat
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from platformdirs import user_cache_path

from qrbench.system.files import digest_of

_SOLVERS = Path(__file__).parents[1]
_LOCK_SECONDS = 60


@cache
def folders() -> tuple[Path, ...]:
    """The places to read from. Code is written to the first that takes it."""
    source = digest_of(list(_SOLVERS.rglob("*.py")))
    path_digest = hashlib.sha256(os.fsencode(_SOLVERS)).hexdigest()[:10]
    installation = f"compiled-{path_digest}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        homes = [Path(chosen, installation)]
    else:
        homes = [_SOLVERS / "__pycache__" / "compiled"]
        with contextlib.suppress(RuntimeError, KeyError):  # The user may have no home.
            homes.append(user_cache_path("qrbench") / installation)
    places = [home / source for home in homes if home.is_absolute() or chosen]
    if not any(map(_can_write, homes)):
        temporary = _private_temporary_folder()
        if temporary is not None:
            places.append(temporary / installation / source)
    return tuple(places)


def _private_temporary_folder() -> Path | None:
    """The last resort. Cached code is run, so it must be a folder that nobody else can write to."""
    if not hasattr(os, "getuid"):
        return None
    with contextlib.suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"qrbench-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if status.st_uid == os.getuid() and not others_can_write:
            return folder
    return None


def _can_write(folder: Path) -> bool:
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    return existing.is_dir() and os.access(existing, os.W_OK)


def writable_folder() -> Path | None:
    return next(filter(_can_write, folders()), None)


class _Locator:
    """What numba asks about a kernel's place in one of the folders."""

    folder: Path

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function)

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._py_file = function.__code__.co_filename

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_source_stamp(self) -> str:
        return self.folder.name

    def get_disambiguator(self) -> str:
        return self._function.__module__

    def ensure_cache_path(self) -> None:
        _make(self.folder)


def _make(folder: Path) -> None:
    """Make the folder, and remove those of other versions of the source."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        for outdated in set(folder.parent.iterdir()) - {folder}:
            shutil.rmtree(outdated, ignore_errors=True)


@cache
def is_supported() -> bool:
    """Whether numba's cache still has the private names that ours replaces."""
    try:
        from numba.core.caching import CompileResultCacheImpl, FunctionCache
    except ImportError:
        return False
    return hasattr(CompileResultCacheImpl, "_locator_classes") and hasattr(FunctionCache, "_impl_class")


@cache
def _cache_class(folder: Path) -> Any:
    from numba.core import caching

    locator = type("Locator", (_Locator,), {"folder": folder})
    implementation = type(
        "Implementation", (caching.CompileResultCacheImpl,), {"_locator_classes": [locator]}
    )
    return type("Cache", (caching.FunctionCache,), {"_impl_class": implementation})


class KernelCache:
    """One kernel's cache, across all the folders."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._folders = folders()

    def flush(self) -> None:
        """numba asks for this before it compiles a kernel again. Ours is retired by the source's digest."""

    def is_filled(self) -> bool:
        """Whether it holds code of this kernel, for whatever arguments."""
        pattern = f"*.{self._function.__qualname__}-{self._function.__module__}.*.nbi"
        readable = (folder for folder in self._folders if os.access(folder, os.R_OK))
        return any(any(folder.glob(pattern)) for folder in readable)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in self._folders:
            with contextlib.suppress(Exception):  # a file that is unreadable or damaged is compiled again
                compiled = _cache_class(folder)(self._function).load_overload(signature, context)
                if compiled and compiled.signature.args == tuple(getattr(signature, "args", signature)):
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for folder in self._folders:
            # The folder may not be writable, or numba may have changed.
            with contextlib.suppress(Exception):
                folder_cache = _cache_class(folder)(self._function)
                _make(folder)
                # numba numbers a new file by its index, so two unlocked saves can give one file two signatures.
                with FileLock(folder / "saving.lock", timeout=_LOCK_SECONDS):
                    try:
                        return folder_cache.save_overload(signature, compiled)
                    except Exception:  # The index is damaged, so start a new one.
                        folder_cache.flush()
                        return folder_cache.save_overload(signature, compiled)
