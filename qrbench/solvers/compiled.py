"""How hot loops are compiled: on first use, cached on disk, and without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic, in the order written."""
    return cast(Function, njit(**_SETTINGS)(function))


def simd_kernel(function: Function) -> Function:
    """Compile with freedom to reorder sums, so that they vectorise. NaN and infinity still propagate."""
    return cast(Function, njit(fastmath={"reassoc", "contract", "nsz"}, **_SETTINGS)(function))
