"""Runs the daemon's large child processes one at a time, so that they fit a board of 512 MB."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

NICENESS = 10
MAX_WAIT_S = 900  # after that, a child that hangs no longer holds up the others

_turn = threading.Lock()


def run_child(
    module: str, *arguments: str, stdin: bytes = b"", timeout_s: float | None = None
) -> subprocess.CompletedProcess[bytes]:
    """The timeout counts from the child's start. Raises OSError or TimeoutExpired."""
    command, pipe = [sys.executable, "-P", "-m", module, *arguments], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with (
        _in_turn(),
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment) as child,
    ):
        try:
            _put_last(child.pid)
            output = child.communicate(stdin, timeout_s)
        finally:
            child.kill()
    return subprocess.CompletedProcess(command, child.returncode, *output)


@contextlib.contextmanager
def _in_turn() -> Iterator[None]:
    acquired = _turn.acquire(timeout=MAX_WAIT_S)
    try:
        yield
    finally:
        if acquired:
            _turn.release()


def _put_last(pid: int) -> None:
    """The daemon gets the processor first, and if memory runs out Linux ends the child."""
    with contextlib.suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, NICENESS)
