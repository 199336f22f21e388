"""Calling a format's library in a process of its own, since damaged bytes can crash or hang such code."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from qrbench.errors import INTERFACE, InputError, shortened

Result = TypeVar("Result")

# The limit is on the processor's time, so that a busy machine changes nothing.
_SECONDS = 20
_SECONDS_A_MEGABYTE = 10
_PATIENCE = 30  # times that on the clock, for Windows, which has no such timer
_MEMORY = 4 * 2**30
_MEMORY_A_BYTE = 400


def isolated(form: str, read: Callable[..., Result], content: bytes, *arguments: Any) -> Result:
    """`read(content, *arguments)`, where any failure is an error that says the file is damaged."""
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    seconds = _SECONDS + _SECONDS_A_MEGABYTE * len(content) / 1e6
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((read, content, arguments, seconds, INTERFACE.get())),
            capture_output=True,
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            timeout=_PATIENCE * seconds,
        )
    except subprocess.TimeoutExpired:
        raise damaged(form, RuntimeError("its reader did not finish")) from None
    if done.returncode:
        raise damaged(form, RuntimeError("its reader crashed or hung"))
    outcome = pickle.loads(done.stdout)
    if isinstance(outcome, InputError):
        raise outcome
    if isinstance(outcome, Exception):
        raise damaged(form, outcome)
    return outcome


def damaged(form: str, error: BaseException) -> InputError:
    cause = shortened(" ".join(str(error).split()).rstrip("."), 200) or type(error).__name__
    return InputError(f"Its {form} data is damaged, or of a kind that cannot be read: {cause}.")


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    warnings.simplefilter("ignore")
    read, content, arguments, seconds, interface = pickle.load(sys.stdin.buffer)
    INTERFACE.set(interface)
    with contextlib.suppress(ImportError, ValueError, OSError):  # Windows has no such limit
        import resource

        signal.setitimer(signal.ITIMER_PROF, seconds)
        memory = _MEMORY + _MEMORY_A_BYTE * len(content)
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        outcome = read(content, *arguments)
    except InputError as error:
        outcome = error
    except BaseException as error:  # a panic in Rust is no Exception
        outcome = RuntimeError(str(error) or type(error).__name__)
    with replies:
        pickle.dump(outcome, replies)
    os._exit(0)  # unloading the libraries takes time too, and could crash, which says nothing of the file


if __name__ == "__main__":
    _serve()
