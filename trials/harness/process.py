"""Starts a real `chargetide run`, and reads its CPU time and memory from /proc."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from controller.config import load_config
from controller.service.status_socket import fetch_status
from controller.service.store import connect_to_read
from controller.service.store.serialization import read_state
from hw.devices import DeviceError

PROGRAM = Path(sys.executable).with_name("chargetide")
PATIENCE_S = 120

Found = TypeVar("Found")


def wait_for(what: str, find: Callable[[], Found | None], patience_s: float = PATIENCE_S) -> Found:
    deadline = time.monotonic() + patience_s
    while not (found := find()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {patience_s:g} s for {what}")
        time.sleep(0.005)
    return found


def write_config(folder: Path, **sections: Mapping[str, Any]) -> Path:
    """A simulated car with its state in `folder`, unless `sections` say otherwise."""
    usual: dict[str, Mapping[str, Any]] = {
        "battery": {"capacity_kwh": 60},
        "vehicle": {"backend": "simulated"},
        "charger": {"backend": "simulated"},
        "web": {"enabled": False},
    }
    lines = ['timezone = "Europe/Copenhagen"', 'state_dir = "state"', "trust_clock = true"]
    for name, keys in (usual | sections).items():
        lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in keys.items())]
    path = folder / "config.toml"
    path.write_text("\n".join(lines))
    return path


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(part)}" for key, part in value.items()) + "}"
    return json.dumps(value)


def kernel_figure(pid: int, file: str, key: str) -> int:
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{key}:"))


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Running:
    def __init__(self, config: Path, environment: Mapping[str, str], program: Path) -> None:
        self.log = config.with_name("log")
        self._config = load_config(config)
        self.started = time.monotonic()
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                [program, "run", "--config", config],
                env={**os.environ, **environment},
                cwd=config.parent,
                stdout=log,
                stderr=log,
                process_group=0,
            )

    @property
    def age_s(self) -> float:
        return time.monotonic() - self.started

    @property
    def cpu_s(self) -> float:
        return cpu_seconds(self.process.pid)

    def megabytes(self, key: str) -> float:
        return kernel_figure(self.process.pid, "status", key) * 1024 / 1e6

    def status(self) -> dict[str, Any]:
        """Empty until it answers."""
        if self.process.poll() is not None:
            raise RuntimeError(f"the controller has ended: {self.log.read_text()[-2000:]}")
        try:
            return fetch_status(self._config.state_dir)
        except DeviceError:
            return {}

    def wait_for_plan(self) -> None:
        def planned() -> bool:
            time.sleep(0.1)
            return self.status().get("price_per_kwh") is not None

        wait_for("a plan", planned, 5 * PATIENCE_S)

    def has_learnt(self) -> bool:
        time.sleep(1)
        with contextlib.closing(connect_to_read(self._config.state_dir)) as db:
            return "habits" in read_state(db)

    def kill(self) -> None:
        """With its children, as a power cut would."""
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


@contextlib.contextmanager
def running(
    config: Path, environment: Mapping[str, str] | None = None, program: Path = PROGRAM
) -> Iterator[Running]:
    controller = Running(config, environment or {}, program)
    try:
        yield controller
    finally:
        controller.kill()
