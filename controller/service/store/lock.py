"""Lets one process at a time change a state folder."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from controller.errors import InputError


@contextlib.contextmanager
def exclusive(state_dir: Path) -> Iterator[None]:
    """Locks the folder itself, which works on a read-only disk and ends with the process."""
    with contextlib.ExitStack() as stack:
        # If the folder cannot be made, go on without a lock; the store reports the error.
        with contextlib.suppress(OSError):
            state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = os.open(state_dir, os.O_RDONLY)
            stack.callback(os.close, folder)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"chargetide is already running on {state_dir}; stop it first"
                ) from None
        yield
