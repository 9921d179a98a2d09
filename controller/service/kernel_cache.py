"""Loads the compiled kernels from a disk cache, and compiles them in a child process if needed."""

import contextlib
import gc
import hashlib
import importlib.util
import os
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import Any

from controller.planning import kernel as kernel_package
from controller.service.children import run_child

CACHE_VARIABLE = "NUMBA_CACHE_DIR"

Signature = tuple[Any, ...]
_loading = threading.Lock()


def prepare_cache(folder: Path | None) -> None:
    """Choose where compiled code is kept. Call it before Numba is imported."""
    for candidate in (os.environ.get(CACHE_VARIABLE), folder):
        if candidate and _writable(Path(candidate)):
            os.environ[CACHE_VARIABLE] = str(candidate)
            return
    os.environ[CACHE_VARIABLE] = tempfile.mkdtemp(prefix="chargetide-")


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def warm_up() -> None:
    """Block until every kernel is loaded."""
    with _loading:
        if (stamp := _stamp()) and not stamp.exists():
            _compile_in_child()  # before Numba is imported here, so that only one of us holds it
        wanted = _cached_kernels()
        if not all(_load(kernel, signature) for kernel, signature in wanted):
            _compile_in_child()
            for kernel, signature in wanted:
                if not _load(kernel, signature):
                    _compile(kernel, signature)


def _stamp() -> Path | None:
    """A file that exists once these kernels have been compiled with this Python and Numba."""
    folder, numba = os.environ.get(CACHE_VARIABLE), importlib.util.find_spec("numba")
    if not (folder and numba and numba.origin):
        return None
    files = [(str(file), file.stat().st_mtime) for file in (*_kernel_files(), Path(numba.origin))]
    return Path(folder, f"compiled-{_digest(ascii((sys.version, files)).encode())}")


def _kernel_files() -> list[Path]:
    return sorted(Path(kernel_package.__file__).parent.glob("*.py"))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:8]


def _cached_kernels() -> list[tuple[Any, Signature]]:
    import numpy as np
    from numba import typeof, types

    from controller.planning.kernel import forward, induction, steps
    from controller.planning.kernel.mdp import Problem, Storage, Supply, Use

    row, table = np.zeros(2), np.zeros((2, 2))
    storage = Storage(1.0, row, 0.0, 1.0, 1.0, 1.0)
    supply = Supply(row, row, row, row, table > 0)
    problem = typeof(Problem(storage, supply, Use(table[None], 1, row, 0.0), 0.0, row))
    rows, choices = types.float32[:, ::1], types.int8[:, :, :, :]
    mass, work = types.float64[:, ::1], types.float64[:, :, ::1]
    padded, values, levels = (
        types.int8[:, :, :, ::1],
        types.float32[:, :, :, ::1],
        types.int8[:, ::1],
    )
    numbers, integers, flags = types.float64[::1], types.int64[::1], types.boolean[:, ::1]
    pair, triple = types.UniTuple(numbers, 2), types.UniTuple(numbers, 3)
    steps_in = numbers, types.Array(types.int64, 1, "C", readonly=True)
    outing_in = *steps_in, pair, types.float64, pair, numbers, integers
    wanted: list[tuple[Any, Signature]] = [
        (induction.induct, (problem, padded, rows, values, rows, levels)),
        (forward.count_starts, (problem, choices, types.float64, types.int64)),
        (forward.propagate, (problem, choices, mass, mass, work, mass)),
        (steps.fill_supply, (numbers, triple, types.float64, flags, integers, mass, flags)),
        (steps.fill_paper_moves, (*steps_in, mass, numbers, numbers, mass)),
        (steps.fill_outing_moves, (*outing_in, work, types.int64[:, ::1])),
    ]
    # Numba notices changes only in a kernel's own file, so put a digest of all files in its name.
    digest = _digest(b"".join(file.read_bytes() for file in _kernel_files()))
    for kernel, _ in wanted:
        kernel.py_func.__qualname__ = f"{kernel.py_func.__name__}_{digest}"
        kernel.enable_caching()
    return wanted


def _load(kernel: Any, signature: Signature) -> bool:
    """Load a kernel from the cache through a private Numba call. False if that fails.

    The public call first imports the rest of the compiler and SciPy, which takes 40 MB. It is still
    the fallback when the cache is damaged or Numba has changed.
    """
    with contextlib.suppress(Exception):
        if not kernel.signatures:
            kernel.add_overload(kernel._cache._load_overload(signature, kernel.targetctx))
    return bool(kernel.signatures)


def _compile(kernel: Any, signature: Signature) -> None:
    try:
        kernel.compile(signature)
    except Exception:  # a power cut can leave half a file, which this discards
        kernel.recompile()
        kernel.compile(signature)


def _compile_in_child() -> None:
    """Errors are ignored: this process then compiles the kernels itself, and reports the cause."""
    with contextlib.suppress(OSError):
        run_child(__name__)


if __name__ == "__main__":
    kernels = _cached_kernels()
    gc.freeze()  # or a tenth of the compile goes on searching Numba's own objects for garbage
    for each in kernels:
        _compile(*each)
    if done := _stamp():
        done.touch()
