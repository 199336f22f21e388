"""What a run says on stderr as it goes."""

import contextlib
import sys
import threading
from pathlib import Path
from typing import Any

from tqdm import tqdm

_TERMINAL_SECONDS = 0.2  # between updates where stderr is a terminal
_LOG_SECONDS = 15  # between updates where stderr is a file

# tqdm's own lock is a multiprocessing one, which can start a helper process and leak when the run is killed.
tqdm.set_lock(threading.RLock())


class Progress:
    def __init__(self, name: str, shown: bool) -> None:
        self._name = name
        self._shown = shown
        self._announced = False
        self._bar: Any = None

    def say(self, text: str) -> None:
        if self._shown:
            with contextlib.suppress(OSError):  # the log may be on the disk that has just filled
                tqdm.write(text, sys.stderr)
                sys.stderr.flush()

    def begin(self, done: int, total: int, damaged: int, others: list[Path]) -> None:
        for folder in others:
            self.say(
                f"Not resuming {folder}: its config, data, code or versions differ. Delete it if it is not needed."
            )
        if done or damaged:
            message = f"Resuming {self._name}: {done} of {total} replications are done."
            if damaged:
                message += " A torn or damaged entry is ignored, and its work is done again."
            self.say(message)
        on_terminal = sys.stderr and sys.stderr.isatty()
        interval = _TERMINAL_SECONDS if on_terminal else _LOG_SECONDS
        self._bar = tqdm(
            desc=self._name,
            total=total,
            initial=done,
            unit="rep",
            disable=not self._shown,
            mininterval=interval,
            maxinterval=4 * _LOG_SECONDS,
        )

    def advance(self) -> None:
        self._bar.update()

    def compiling(self) -> None:
        if not self._announced:
            self._announced = True
            self.say("Compiling the solvers. This happens once, and takes about half a minute.")

    def close(self) -> None:
        self._bar.close()
