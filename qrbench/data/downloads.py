"""Data files that cannot be bundled: found in $QRBENCH_DATA or the user's cache, or else downloaded."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from qrbench.errors import InputError


class Unavailable(InputError):
    """The file is not on this machine, and could not be downloaded."""


@dataclass(frozen=True)
class Download:
    name: str
    url: str
    sha256: str

    def local(self) -> Path | None:
        """The file, if this machine has a good copy."""
        folder = os.environ.get("QRBENCH_DATA")
        if folder and Path(folder, self.name).is_file():
            path = Path(folder, self.name)
            if checksum(path) != self.sha256:
                raise InputError(f"{path} has the wrong SHA-256. Replace it with a copy of {self.url}")
            return path
        path = cache_folder() / self.name
        if path.is_file() and checksum(path) == self.sha256:
            return path
        return None

    def fetch(self) -> Path:
        if path := self.local():
            return path
        import pooch

        try:
            downloader = pooch.HTTPDownloader(timeout=20)
            saved = pooch.retrieve(self.url, self.sha256, self.name, cache_folder(), downloader=downloader)
            return Path(saved)
        except (OSError, ValueError) as error:
            cause = "its SHA-256 is wrong" if "SHA256" in str(error) else type(error).__name__
            raise Unavailable(
                f"Could not download {self.name} ({cause}). Fetch it from {self.url} and put it in "
                f"{cache_folder()}, or in a folder that QRBENCH_DATA names."
            ) from None


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("qrbench")


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
