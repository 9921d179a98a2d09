"""The Numba options with which the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite.binding import set_option
from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# No kernel allocates, so reference counting is off (`_nrt`); it costs more than the arithmetic.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Our loops run a few vectors at a time, so unrolling one costs more than it saves.
set_option("chargetide", "-unroll-runtime=false")


def inlined(function: Function) -> Function:
    """For a helper that only compiled code calls. `njit` would compile it for every constant."""
    return register_jitable(**OPTIONS, forceinline=True)(function)


def compiled(function: Function) -> Function:
    """A kernel that Python calls. `service.kernel_cache` keeps its machine code on disk."""
    return cast(Function, njit(**OPTIONS, nogil=True)(function))
