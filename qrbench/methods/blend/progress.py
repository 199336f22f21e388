"""What a long fit says on stderr as it goes."""

import threading
from typing import Any, Self

from tqdm import tqdm

_STAGES = 5
_REFRESH_SECONDS = 2
_FORMAT = "blend: stage {n} of {total} |{bar:20}| {elapsed}{postfix}"


class _Bar(tqdm):
    monitor_interval = 0  # This keeps tqdm from starting a thread.


_Bar.set_lock(threading.RLock())  # The default lock of tqdm can start a process.


class StageBar:
    """A bar over the stages, which appears after `delay` seconds."""

    def __init__(self, shown: bool = False, delay: float = 0.0) -> None:
        self._bar = _Bar(
            total=_STAGES,
            disable=not shown,
            delay=delay,
            mininterval=_REFRESH_SECONDS,
            miniters=0,
            bar_format=_FORMAT,
        )

    def begin(self, stage: str) -> None:
        self._bar.set_postfix_str(stage, refresh=False)
        self._bar.update()

    def tick(self) -> None:
        """Keep the clock running within a stage."""
        self._bar.update(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._bar.close()
