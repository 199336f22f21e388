"""Files that a user's code depends on. They count as its code, and travel with it to the workers."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from qrbench.system.scratch import new_folder

# By a bundle's home and digest: where its copy is, if it needs one.
_copies: dict[tuple[Path, str], Path | None] = {}


@dataclass(frozen=True)
class FileBundle:
    """The `contents` of some files, by their absolute paths. `home` was the working folder when they were read."""

    home: Path
    contents: dict[Path, bytes]

    @classmethod
    def read(cls, paths: Iterable[Path]) -> "FileBundle":
        return cls(Path.cwd(), {_normal(path): path.read_bytes() for path in paths})

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for path, content in sorted(self.contents.items()):
            digest.update(os.fsencode(path) + b"\0" + hashlib.sha256(content).digest())
        return digest.hexdigest()

    def located(self, path: Path) -> Path:
        """Where `path` is among the files as they were read: the path itself, or else its place in a copy."""
        key = (self.home, self.digest)
        if key not in _copies:
            _copies[key] = None if self._is_intact() else self._copied()
        copy = _copies[key]
        return path if copy is None else _under(copy, _normal(path))

    def _is_intact(self) -> bool:
        """False on a machine that lacks the files, or after an edit."""
        return all(path.is_file() and path.read_bytes() == content for path, content in self.contents.items())

    def _copied(self) -> Path:
        copy = new_folder()
        _under(copy, self.home).mkdir(parents=True, exist_ok=True)
        for path, content in self.contents.items():
            target = _under(copy, path)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
        return copy


def _normal(path: Path) -> Path:
    return Path(os.path.abspath(path))


def _under(copy: Path, path: Path) -> Path:
    """The copy has each whole path, so that a relative one such as ../shared.R leads where it did."""
    return copy / path.relative_to(path.anchor)
