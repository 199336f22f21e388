"""A run's places under the results folder, and the steps between them.

<name>/                         the finished run
.partial/<name>-<fingerprint>/  a run in progress: its manifest and journal
.partial/<name>.lock            held by the one process that may write this run
.archive/<name>-<time>/         finished runs that were replaced
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from qrbench.display.formats import as_csv
from qrbench.errors import InputError, named
from qrbench.experiment.storage.store import (
    ARCHIVE,
    FIGURES,
    MANIFEST,
    PARTIAL,
    RECORDS,
    TABLES,
    Run,
    holds_run,
    partial_runs,
)
from qrbench.system.files import exchange, write_atomically


class Workspace:
    def __init__(self, out: Path, name: str) -> None:
        if name.startswith(".") or not name.strip() or any(letter in name for letter in "/\\:"):
            raise InputError(
                f'"{name}" cannot name a run: it starts with a dot, or has / \\ or :. Rename the config.'
            )
        self.out = out
        self.name = name
        self.target = out / name
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file, but {named('out')} must be a folder.")
        empty = self.target.is_dir() and not any(self.target.iterdir())
        if self.target.exists() and not (holds_run(self.target) or empty):
            raise InputError(
                f"{self.target} exists and is not a run. Move it, rename the config, or use another {named('out')}."
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The lock is the operating system's, so it ends with the process that holds it."""
        try:
            lock = FileLock(self._hidden(PARTIAL) / f"{self.name}.lock").acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"Another run is writing {self.target}. Wait for it, or use another {named('out')}."
            ) from None
        with lock:
            yield

    def partial(self, manifest: dict[str, Any]) -> Path:
        """The folder for this manifest's work, which may hold some already."""
        folder = self._hidden(PARTIAL) / f"{self.name}-{manifest['fingerprint']}"
        folder.mkdir(exist_ok=True)
        write_atomically(folder / MANIFEST, _json(manifest))
        return folder

    def other_partials(self, current: Path) -> list[Path]:
        return [folder for folder in partial_runs(self.out, self.name) if folder != current]

    def publish(self, partial: Path, run: Run, tables: str) -> Path | None:
        """Put the finished run in place, and return where its predecessor went."""
        staged = partial / "finished"
        shutil.rmtree(staged, ignore_errors=True)
        staged.mkdir()
        files = {
            RECORDS: as_csv(run.records).encode(),
            TABLES: tables.encode(),
            MANIFEST: _json(run.manifest),
        }
        if run.figures:
            files[FIGURES] = json.dumps(run.figures).encode()
        for name, content in files.items():
            write_atomically(staged / name, content)
        archived = None
        if self.target.exists() or self.target.is_symlink():
            archived = self._archive_name()
            staged.rename(archived)
            exchange(archived, self.target)
        else:
            staged.rename(self.target)
        shutil.rmtree(partial, ignore_errors=True)
        return archived

    def _archive_name(self) -> Path:
        stem = f"{self.name}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        archive = self._hidden(ARCHIVE)
        path = archive / stem
        number = 0
        while path.exists():
            number += 1
            path = archive / f"{stem}-{number}"
        return path

    def _hidden(self, name: str) -> Path:
        """A folder that tells git to ignore it, in whatever repository it is."""
        folder = self.out / name
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / ".gitignore").exists():
            write_atomically(folder / ".gitignore", b"*\n")
        return folder


def _json(manifest: dict[str, Any]) -> bytes:
    return (json.dumps(manifest, indent=1, ensure_ascii=False) + "\n").encode()
