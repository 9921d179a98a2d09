"""Checks that a serial port opens, and finds out who holds one that does not."""

import contextlib
import os
from pathlib import Path

from controller.config import Config
from controller.setup.check.finding import Finding
from controller.setup.check.service import service_status
from hw.devices import DeviceError
from hw.links.line_format import BAUD
from hw.links.serial import PortBusy, SerialLink

ASK_THE_SERVICE = "see `chargetide status`, or stop the service and check again"


def check_port(port: str, baud: int | None, config: Config) -> Finding:
    # An address cannot be locked, and a WiFi adapter may drop its client for a new one.
    if port.startswith("socket://") and service_status(config):
        return Finding("port", "skipped", f"the running service holds {port}; {ASK_THE_SERVICE}")
    try:
        with contextlib.closing(SerialLink(port, baud or BAUD)) as link:
            link.open()
    except PortBusy as error:
        return _held(port, error)
    except DeviceError as error:
        return Finding("port", "failed", str(error))
    if port.startswith(("/dev/ttyUSB", "/dev/ttyACM")):
        advice = "its name in /dev/serial/by-id/ is safer, as the number can change"
        return Finding("port", "ok", f"{port} opens; {advice}")
    return Finding("port", "ok", f"{port} opens")


def _held(port: str, error: PortBusy) -> Finding:
    for process in _holders(port):
        with contextlib.suppress(OSError):
            words = (process / "cmdline").read_text(errors="replace").split("\0")
            if "run" in words and any(Path(word).name == "chargetide" for word in words):
                detail = f"the running service (process {process.name}) holds {port}"
                return Finding("port", "skipped", f"{detail}; {ASK_THE_SERVICE}")
            return Finding(
                "port", "failed", f"{error}, {words[0]} (process {process.name}); stop it"
            )
    return Finding("port", "failed", f"{error}; if that is the service, stop it and check again")


def _holders(port: str) -> list[Path]:
    """The folders in /proc of the processes that have locked the port, whoever their user is."""
    try:
        status = Path(port).stat()
        locks = [line.split() for line in Path("/proc/locks").read_text().splitlines()]
    except OSError:
        return []
    file = f"{os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x}:{status.st_ino}"
    return [Path("/proc", lock[lock.index(file) - 1]) for lock in locks if file in lock]
