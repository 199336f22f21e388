"""Keeping the compiling and importing that a fit sets off out of its time, and out of its time limit."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from numba.core import event

from qrbench.solvers.numerics.compiled import always_compile
from qrbench.system.r.process import late_loads

Result = TypeVar("Result")

# What a clock tells its listener. A cold start is one that may have libraries to import first.
STARTED = "started"
STARTED_COLD = "started cold"
STOPPED = "stopped"
COMPILING = "compiling"


class _Watch(event.Listener):
    """Calls back at the start and the end of the outermost of some nested events."""

    def __init__(self, begin: Callable[[], None], end: Callable[[], None] = lambda: None) -> None:
        self._begin = begin
        self._end = end
        self._depth = 0
        self.seen = False

    def on_start(self, event: event.Event) -> None:
        self._depth += 1
        self.seen = True
        if self._depth == 1:
            self._begin()

    def on_end(self, event: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._end()


def on_compiling(call: Callable[[], None]) -> AbstractContextManager[Any]:
    """Inside this, `call` is made whenever numba starts on a kernel."""
    return event.install_listener("numba:compile", _Watch(call))


def warmed(call: Callable[[], Result], notify: Callable[[str], None], cold: bool) -> Result:
    """The result of `call`, which is made again if it had to load, compile or import code."""
    always_compile()  # or a user's method that calls qrbench could be timed as plain Python
    start = STARTED_COLD if cold else STARTED
    result, loaded = _watched(call, notify, start)
    if loaded:
        result, _ = _watched(call, notify, STARTED)
    return result


def _loads() -> tuple[int, int]:
    """Counts that rise when a module of Python's or a package of R's is loaded."""
    return len(sys.modules), late_loads()


def _watched(call: Callable[[], Result], notify: Callable[[str], None], start: str) -> tuple[Result, bool]:
    """The result of `call`, and whether it loaded any code. The clock is stopped while numba works."""
    loads = _loads()
    loading = _Watch(begin=lambda: notify(STOPPED), end=lambda: notify(start))
    with (
        event.install_listener("numba:compiler_lock", loading),
        on_compiling(lambda: notify(COMPILING)),
    ):
        notify(start)
        try:
            result = call()
            imported = _loads() != loads
            return result, loading.seen or imported
        finally:
            notify(STOPPED)
