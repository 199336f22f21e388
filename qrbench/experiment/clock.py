"""Keeping out of a fit's time the compiling or importing that its first call sets off."""

import sys
from collections.abc import Callable
from typing import TypeVar

from numba.core import event

Result = TypeVar("Result")

# What a clock tells its listener.
STARTED, STOPPED, COMPILING = "started", "stopped", "compiling"


class _Watch(event.Listener):
    def __init__(self, callback: Callable[[], None]) -> None:
        self.callback = callback

    def on_start(self, event: event.Event) -> None:
        self.callback()

    def on_end(self, event: event.Event) -> None:
        pass


def warmed(call: Callable[[], Result], notify: Callable[[str], None]) -> Result:
    """The result of `call`, which is made again if it had to load, compile or import code."""
    loads: list[None] = []
    for _ in range(2):
        loads.clear()
        modules = len(sys.modules)
        with (
            event.install_listener("numba:compiler_lock", _Watch(lambda: loads.append(None))),
            event.install_listener("numba:compile", _Watch(lambda: notify(COMPILING))),
        ):
            notify(STARTED)
            try:
                result = call()
            finally:
                notify(STOPPED)
        if not loads and len(sys.modules) == modules:
            break
    return result
