"""Asks the running service about the devices that it holds, since a check cannot open them."""

import contextlib
import time
from pathlib import Path
from typing import Any

from controller.config import Config
from controller.service.status_socket import fetch_status
from controller.setup.check.finding import Finding
from hw.chargers.ocpp.endpoint import OcppEndpoint
from hw.devices import DeviceError

POLL_S = 0.5
CONNECTION_TABLES = (Path("/proc/net/tcp"), Path("/proc/net/tcp6"))
ESTABLISHED = "01"
ALERTS = {"charger": ("charger", "fault"), "car": ("vehicle",)}

StatusDocument = dict[str, Any]


def service_status(config: Config) -> StatusDocument | None:
    """None unless a service is running on this state folder."""
    with contextlib.suppress(DeviceError):
        return fetch_status(config.state_dir)
    return None


def check_held_device(name: str, config: Config, port: str) -> Finding:
    """`name` is "car" or "charger", and `port` is a serial port that the check could not open."""
    status = service_status(config)
    if status is None:
        return Finding(name, "skipped", f"it needs {port}")
    if alert := _alert(name, status):
        return Finding(name, "failed", f"the running service says: {alert}")
    if name == "car" and status["soc"] is not None:
        how = "estimates" if status["soc_estimated"] else "reads"
        return Finding(name, "ok", f"the running service {how} {status['soc']:g} %")
    if name == "charger" and status["power_kw"] is not None:
        return Finding(name, "ok", f"the running service reads {status['power_kw']:.1f} kW")
    advice = "stop it and check again to try the device itself"
    return Finding(name, "skipped", f"the running service has no reading and no fault; {advice}")


def check_held_wallbox(config: Config, wait_s: float) -> Finding:
    """An OCPP box that is refused is cut off at once, so a connection that lasts is a login."""
    endpoint, deadline = OcppEndpoint.of(config.charger), time.monotonic() + wait_s
    peers = _peers(endpoint.port)
    while True:
        time.sleep(POLL_S)
        earlier, peers = peers, _peers(endpoint.port)
        status = service_status(config)
        if status is None:
            return Finding("charger", "failed", "the service stopped during the check; see its log")
        alert = _alert("charger", status)
        if earlier & peers and not alert:
            return Finding("charger", "ok", "the wallbox is connected to the running service")
        if time.monotonic() >= deadline:
            break
    if alert:
        return Finding("charger", "failed", f"the running service says: {alert}")
    return Finding("charger", "failed", not_dialled(wait_s))


def not_dialled(wait_s: float) -> str:
    return (
        f"the wallbox has not logged in within {wait_s:g} s; enter what `chargetide init --show` "
        "prints in its settings, and restart it"
    )


def _alert(name: str, status: StatusDocument) -> str | None:
    return next(filter(None, map(status["alerts"].get, ALERTS[name])), None)


def _peers(port: int) -> set[str]:
    """The far ends of the open connections to a port of this computer."""
    rows = []
    for table in CONNECTION_TABLES:
        with contextlib.suppress(OSError):
            rows += [line.split() for line in table.read_text().splitlines()[1:]]
    return {row[2] for row in rows if row[1].endswith(f":{port:04X}") and row[3] == ESTABLISHED}
