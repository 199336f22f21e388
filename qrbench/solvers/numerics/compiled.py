"""How hot loops are compiled: on first use, cached on disk, and without the GIL.

Compiling the default solver takes a quarter of a minute, and a small problem takes milliseconds without it. So
every kernel also runs as plain Python, and `sparing_the_compiler` lets the first few fits do that.
"""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from qrbench.solvers.numerics.code_cache import KernelCache, is_supported

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# numba compiles a kernel afresh for each literal integer that another kernel passes it.
# These are not literal.
ZERO: Any = np.int64(0)
ONE: Any = np.int64(1)

_SETTINGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_PYTHON_SECONDS = 4.0  # of running as Python, after which compiling is the better bet
_LOOP_SECONDS = 1.0  # between two like fits, which nobody types so fast
_MOST_PYTHON_VALUES = 30_000  # in an array: one call on a larger one could take all those seconds (measured)


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic, in the order written."""
    return _compile(function)


def simd_kernel(function: Function) -> Function:
    """Compile with freedom to reorder sums, so that they vectorise. NaN and infinity still propagate."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


class _PythonMode(threading.local):
    """Until when this thread's kernels may run as Python, and whether one is doing so now."""

    until = 0.0
    running = False


@dataclass
class _Allowance:
    """What is left to the process of running as Python, and when each kind of fit last ended that way."""

    seconds: float = _PYTHON_SECONDS
    ended: dict[Hashable, float] = field(default_factory=dict)


_python_mode = _PythonMode()
_allowance = _Allowance()


def sparing_the_compiler(work: Callable[[], Result], kind: Hashable = None) -> Result:
    """Do `work` with each kernel that is not compiled yet run as Python, while that is the quicker way.

    A `kind` of work that is repeated at once is in a loop, which compiled code serves better.
    """
    if _allowance.seconds <= 0 or _python_mode.until:
        return work()
    start = time.monotonic()
    before = _allowance.seconds
    last_ended = _allowance.ended.get(kind, -_LOOP_SECONDS)
    if start - last_ended < _LOOP_SECONDS:
        always_compile()
    _python_mode.until = start + _allowance.seconds
    try:
        return work()
    except (ZeroDivisionError, OverflowError):  # Python's floats raise these where IEEE's do not, so compile.
        _python_mode.until = start
        return work()
    finally:
        _python_mode.until = 0.0
        _allowance.ended[kind] = time.monotonic()
        _allowance.seconds = min(_allowance.seconds, before - (time.monotonic() - start))


def always_compile() -> None:
    """Compile every kernel from now on in this process, as timings and the filling of the cache need."""
    _allowance.seconds = 0.0


def _compile(function: Function, **settings: Any) -> Function:
    dispatcher = njit(**_SETTINGS, **settings)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set, as for a debugger
        return function
    if not (is_supported() and hasattr(dispatcher, "_cache") and hasattr(dispatcher, "_compile_for_args")):
        # A numba without these private names compiles afresh in each process.
        return cast(Function, dispatcher)
    dispatcher._cache = KernelCache(function)
    compile_for = dispatcher._compile_for_args

    def as_python(*arguments: Any) -> Any:
        _python_mode.running = True
        try:
            with np.errstate(all="ignore"):
                return function(*arguments)
        finally:
            _python_mode.running = False

    def code_for(*arguments: Any) -> Any:
        """numba calls this when it has no code for these arguments, and runs what it returns."""
        if _python_mode.running:
            return function
        arrays = (argument for argument in arguments if isinstance(argument, np.ndarray))
        small = all(array.size <= _MOST_PYTHON_VALUES for array in arrays)
        if small and time.monotonic() < _python_mode.until and not dispatcher._cache.is_filled():
            return as_python
        return compile_for(*arguments)

    dispatcher._compile_for_args = code_for
    return cast(Function, dispatcher)
