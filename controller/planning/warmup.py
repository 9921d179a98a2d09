"""Loads the compiled kernels, and keeps the compiler's time and memory out of the daemon."""

import os
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

CACHE_VARIABLE = "NUMBA_CACHE_DIR"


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
def kernels() -> SimpleNamespace:
    from controller.planning import forward, kernel

    return SimpleNamespace(
        induct=kernel.induct, propagate=forward.propagate, count_starts=forward.count_starts
    )


def warm_up() -> None:
    kernels()
