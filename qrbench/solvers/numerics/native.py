"""What kernels need from outside numba: BLAS and LAPACK, prefetching, and Python's signals.

Each is a Python function, for a kernel that runs as Python, with the instructions that replace it when compiled.
"""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import get_cython_function_address, lower_builtin

_WORK_A_LOOK = 2**24  # arithmetic steps between looks for a signal, which take the GIL: some milliseconds


def _compiles_to(function: Callable[..., None], kinds: list[Any], generate: Callable[..., None]) -> None:
    """`generate(context, builder, arguments)` emits the instructions of a call."""
    attributes = {"key": staticmethod(function), "cases": [types.void(*kinds)]}
    typing = type("Typing", (ConcreteTemplate,), attributes)
    infer_global(function, types.Function(typing))

    @lower_builtin(function, *kinds)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        generate(context, builder, arguments)
        return context.get_dummy_value()


def _call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def routine(library: str, name: str, count: int) -> Callable[..., None]:
    """A routine of SciPy's "blas" or "lapack", which takes the addresses of `count` arguments."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    # Linking by name keeps addresses out of the compiled code, which could not be cached otherwise.
    add_symbol(f"qrbench_{name}", address)

    def call(*addresses: Any) -> None:
        prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)
        prototype(address)(*map(int, addresses))

    def generate(context: Any, builder: Any, arguments: Any) -> None:
        _call(builder, f"qrbench_{name}", ir.VoidType(), arguments)

    _compiles_to(call, [types.uintp] * count, generate)
    return call


def prefetch(address: Any) -> None:
    """Hint that the address will be read soon. Any address is safe."""


def _prefetch(context: Any, builder: Any, arguments: Any) -> None:
    pointer = ir.IntType(8).as_pointer()
    integer = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, integer, integer, integer])
    read = integer(0)
    second_level = integer(2)
    data = integer(1)
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    builder.call(function, [builder.inttoptr(arguments[0], pointer), read, second_level, data])


def heed_signals(turn: int, cost: int) -> None:
    """Let Python handle a signal such as Ctrl-C. Call it in each turn of a long loop, with a turn's `cost` in steps."""


def _heed_signals(context: Any, builder: Any, arguments: Any) -> None:
    turn, cost = arguments
    work_before = builder.mul(turn, cost)
    work_after = builder.add(work_before, cost)
    looks_before = builder.udiv(work_before, turn.type(_WORK_A_LOOK))
    looks_after = builder.udiv(work_after, turn.type(_WORK_A_LOOK))
    look_is_due = builder.icmp_unsigned("!=", looks_before, looks_after)
    with builder.if_then(look_is_due, likely=False):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        status = _call(builder, "PyErr_CheckSignals", ir.IntType(32), [])
        raised = cgutils.is_not_null(builder, status)
        python.gil_release(lock)
        with builder.if_then(raised, likely=False):
            context.call_conv.return_exc(builder)


_compiles_to(prefetch, [types.uintp], _prefetch)
_compiles_to(heed_signals, [types.int64, types.int64], _heed_signals)
