"""Runs the real coordinator in a process of its own, on a clock that a trial moves."""

import contextlib
import json
import subprocess
import sys
import urllib.request
from pathlib import Path
from typing import Any

import numpy as np

from controller.fleet.coordinator.process import coordinate
from controller.service.systemd import start_logging
from hw.device_settings import BrokerSettings
from hw.sim.broker import LOOPBACK, free_port
from trials.fleet.depot import GROUP
from trials.harness.process import wait_for


class SharedClock:
    """In a file: the time, and how often it has been read."""

    speed = 1.0

    def __init__(self, path: Path) -> None:
        self.cells = np.memmap(path, float, "r+" if path.exists() else "w+", shape=2)

    def now(self) -> float:
        self.cells[1] += 1
        return float(self.cells[0])

    def monotonic(self) -> float:
        return self.now()


class CoordinatorProcess:
    def __init__(self, folder: Path, broker: BrokerSettings, **settings: float) -> None:
        self.config, self.port = folder / "fleet.toml", free_port()
        self.config.write_text(
            f'group = "{GROUP}"\nstate_dir = "state"\ntimezone = "Europe/Copenhagen"\n'
            + "".join(f"{key} = {value}\n" for key, value in settings.items())
            + f'[mqtt]\nhost = "{LOOPBACK}"\nport = {broker.port}\n[web]\nport = {self.port}\n'
        )
        self._clock = SharedClock(folder / "clock")
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, *program: str | Path) -> int:
        """By default on the shared clock. Returns the process's id."""
        self.process = subprocess.Popen(
            [*(program or (sys.executable, "-m", __name__)), self.config]
        )
        self.wait_until_connected()
        return self.process.pid

    def wait_until_connected(self) -> None:
        wait_for("the coordinator", lambda: self.status().get("connected"))

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def set_time(self, time: float) -> None:
        """Returns once the coordinator, if it runs, has made a whole step at that time."""
        cells = self._clock.cells
        cells[0], reads = time, cells[1]
        wait_for("a step", lambda: self.process is None or cells[1] >= reads + 2)

    def status(self) -> dict[str, Any]:
        """Empty until it answers."""
        address = f"http://{LOOPBACK}:{self.port}/page/fleet"
        with contextlib.suppress(OSError), urllib.request.urlopen(address) as response:
            return dict(json.load(response))
        return {}


if __name__ == "__main__":
    start_logging()
    coordinate(Path(sys.argv[1]), SharedClock(Path(sys.argv[1]).with_name("clock")))
