"""How the kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing in a kernel allocates, so arrays need no reference counts, which cost more than the sums.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
ALSO_COMPILED = ("compiling.py", "lanes.py", "passes.py", "problem.py")


def inlined(function: Function) -> Function:
    """A part of a kernel, which Python never calls."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True)


def compiled(function: Function) -> Function:
    """Numba's cache watches only the kernel's own file, so its name is made to follow the rest."""
    sources = b"".join(Path(__file__).with_name(name).read_bytes() for name in ALSO_COMPILED)
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]
    return _jit(function, cache=True, nogil=True)


def _jit(function: Function, **options: Any) -> Function:
    return cast(Function, njit(**OPTIONS, **options)(function))
