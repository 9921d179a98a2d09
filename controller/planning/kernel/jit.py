"""The Numba options with which the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite.binding import set_option
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# No kernel allocates, so reference counting is off (`_nrt`); it costs more than the arithmetic.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Our loops run a few vectors at a time, so unrolling one costs more than it saves.
set_option("chargetide", "-unroll-runtime=false")


def inlined(function: Function) -> Function:
    """For a helper that only compiled code calls."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True)


def compiled(function: Function) -> Function:
    """A kernel that Python calls. `service.kernel_cache` keeps its machine code on disk."""
    return _jit(function, nogil=True)


def _jit(function: Function, **options: Any) -> Function:
    return cast(Function, njit(**OPTIONS, **options)(function))
