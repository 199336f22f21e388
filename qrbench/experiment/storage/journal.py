"""The log of a run in progress: one line for each finished replication, with a checksum.

A line is the CRC-32 of its JSON in hex, a space, and the JSON. A line that was torn or damaged fails its
checksum, and its replication counts as not done.
"""

import json
import os
import time
import zlib
from pathlib import Path
from typing import NamedTuple

from qrbench.experiment.storage.records import Record

JOURNAL = "journal.log"
_SYNC_SECONDS = 1.0  # how often the journal is forced onto the disk, in case of a power cut
_JSON_START = 9  # in a line, after the eight digits of the checksum and a space


class Finished(NamedTuple):
    """One replication's records, and the seconds that a worker spent on them."""

    scenario: str
    rep: int
    records: list[Record]
    seconds: float


def read_journal(folder: Path) -> tuple[dict[tuple[str, int], Finished], int]:
    """The finished replications by (scenario, rep), and the number of bad lines."""
    finished = {}
    bad = 0
    if (folder / JOURNAL).exists():
        with (folder / JOURNAL).open("rb") as file:
            for line in file:
                text = line[_JSON_START:-1]
                if line == _line(text):
                    entry = Finished(*json.loads(text))
                    finished[entry.scenario, entry.rep] = entry
                elif line.strip():
                    bad += 1
    return finished, bad


def _line(text: bytes) -> bytes:
    return b"%08x %s\n" % (zlib.crc32(text), text)


class Journal:
    """Each line reaches the operating system at once, and so outlives this process however it ends."""

    def __init__(self, folder: Path) -> None:
        self._file = (folder / JOURNAL).open("ab", buffering=0)
        self._synced = 0.0
        # A torn line has no end, and would take the next one with it.
        self._start = b"\n" if self._file.tell() else b""

    def append(self, finished: Finished) -> None:
        pending = self._start + _line(json.dumps(finished).encode())
        self._start = b""
        while pending:
            written = self._file.write(pending)
            pending = pending[written:]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        self._file.close()
