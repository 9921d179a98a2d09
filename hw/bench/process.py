"""The controller under test, as a child process."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

from hw.devices import SetupError

STOP_TIMEOUT_S = 20


class Controller:
    def __init__(self, command: list[str], environment: dict[str, str], log: Path) -> None:
        self.mishaps: list[str] = []
        self._command = command
        self._environment = {**os.environ, **environment}
        self._log = log
        self._process: subprocess.Popen[bytes] | None = None
        self._stopping = False
        log.write_text("")

    def start(self) -> None:
        self.finish()
        with self._log.open("ab") as log:
            try:
                self._process = subprocess.Popen(
                    self._command,
                    env=self._environment,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    process_group=0,  # so that a kill takes its children too, as systemd's would
                )
            except OSError as error:
                raise SetupError(f"cannot run {self._command[0]}: {error.strerror}") from None
        self._stopping = False

    def stop(self) -> None:
        """It does not wait, as the devices must go on answering meanwhile."""
        if self._process and not self._stopping and not self.died():
            self._stopping = True
            self._process.terminate()

    def kill(self) -> None:
        if self._process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None

    def died(self) -> bool:
        """Whether it has exited without being told to."""
        if self._process is None or self._stopping or (code := self._process.poll()) is None:
            return False
        self.mishaps.append(f"it ended by itself with status {code}: {self._last_line()}")
        self.kill()
        return True

    def finish(self) -> None:
        self.stop()
        if self._process is None:
            return
        try:
            if code := self._process.wait(STOP_TIMEOUT_S):
                self.mishaps.append(f"it stopped with status {code}: {self._last_line()}")
        except subprocess.TimeoutExpired:
            self.mishaps.append(f"it did not stop within {STOP_TIMEOUT_S} s of SIGTERM")
        self.kill()

    def _last_line(self) -> str:
        lines = self._log.read_text(errors="replace").strip().splitlines()
        return lines[-1][:300] if lines else "it wrote nothing"
