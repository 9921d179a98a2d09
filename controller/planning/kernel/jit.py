"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing in a kernel allocates, so arrays need no reference counts, which cost more than the sums.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """A part of a kernel, which Python never calls."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True)


def compiled(function: Function) -> Function:
    """A kernel that Python calls. `service.kernel_cache` keeps its machine code on disk."""
    return _jit(function, nogil=True)


def _jit(function: Function, **options: Any) -> Function:
    return cast(Function, njit(**OPTIONS, **options)(function))
