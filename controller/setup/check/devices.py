"""Checks of the charger and the car. They are only read."""

import time
from collections.abc import Callable, Iterator
from typing import Protocol, runtime_checkable

from controller.config import Config
from controller.setup.check.finding import Finding
from controller.setup.check.ports import check_port
from controller.setup.check.service import (
    check_held_device,
    check_held_wallbox,
    not_dialled,
    service_status,
)
from hw.backends import ON_A_PORT
from hw.countdown import countdown
from hw.devices import Capabilities, Charger, DeviceError, Reading, Vehicle
from hw.vehicles.serial_line import SerialVehicle

PATIENCE_S = 10
SLOW_REPORTERS_S = {
    "openevse-wifi": 35,  # it speaks every 30 s
    "ocpp": 120,  # a box that has found no server waits before it dials again
}


@runtime_checkable
class Diagnosable(Protocol):
    def diagnose(self) -> list[tuple[str, bool, str]]:
        """What was tried, whether it passed, and the detail with how to fix it."""


def check_levels(config: Config, capabilities: Capabilities) -> Finding:
    levels_kw = capabilities.levels_kw
    if config.battery.discharge_kw and levels_kw[0] == 0:
        detail = (
            f"the {config.charger.backend} charger cannot discharge; remove battery.discharge_kw"
        )
        return Finding("configuration", "failed", detail)
    steps = [kw for kw in levels_kw if kw > 0]
    charges = f"{steps[0]:g} to {steps[-1]:g} kW" if len(steps) > 1 else f"{steps[0]:g} kW"
    discharges = f", discharges at up to {-levels_kw[0]:g} kW" if levels_kw[0] else ""
    detail = f"{config.battery.capacity_kwh:g} kWh, charges at {charges}{discharges}"
    return Finding("configuration", "ok", detail)


def check_devices(
    config: Config, vehicle: Vehicle, charger: Charger, wait_s: float | None
) -> Iterator[Finding]:
    vehicle_port = config.vehicle.port if config.vehicle.backend in ON_A_PORT else None
    charger_port = (
        (config.charger.port or vehicle_port) if config.charger.backend in ON_A_PORT else None
    )
    closed = set()
    for port, baud in {
        charger_port: config.charger.baud,
        vehicle_port: config.vehicle.baud,
    }.items():
        if port is not None:
            yield (finding := check_port(port, baud, config))
            if finding.status != "ok":
                closed.add(port)

    seen = Reading()
    charger_wait_s = wait_s or SLOW_REPORTERS_S.get(config.charger.backend, PATIENCE_S)
    if charger_port in closed:
        yield check_held_device("charger", config, charger_port)
    elif config.charger.backend == "ocpp" and service_status(config):
        with countdown("waiting for the wallbox to dial: at most", charger_wait_s):
            finding = check_held_wallbox(config, charger_wait_s)
        yield finding
    else:
        seen, findings = _check_charger(config, charger, charger_wait_s)
        yield from findings
    if vehicle_port in closed:
        yield check_held_device("car", config, vehicle_port)
    elif config.vehicle.backend == "none" and charger_port in closed:
        yield check_held_device("car", config, charger_port)
    elif config.vehicle.backend == "none":
        yield _check_no_vehicle(config, seen)
    else:
        yield from _diagnosed(vehicle) or [_check_car(vehicle, seen, wait_s or PATIENCE_S)]
    if _is_blind(vehicle, charger, seen):
        detail = (
            "this charger has no meter and this car is not read while it charges, so nothing shows "
            "that it does. Each charge will run to the end, with an alert; use a metered charger"
        )
        yield Finding("pair", "failed", detail)


def _is_blind(vehicle: Vehicle, charger: Charger, seen: Reading) -> bool:
    sees_flow = charger.capabilities.metered or (seen.power_kw, seen.charging) != (None, None)
    return not sees_flow and not getattr(vehicle, "reports_while_charging", True)


def _check_charger(
    config: Config, charger: Charger, wait_s: float
) -> tuple[Reading, list[Finding]]:
    must_report = charger.capabilities.metered or config.charger.backend == "ovms"
    is_only_source = config.vehicle.backend == "none" and config.charger.backend == "serial"
    patience_s = wait_s * (must_report or is_only_source)
    try:
        reading = _await("charger", charger.read, _is_informative, patience_s)
    except DeviceError as error:
        return Reading(), [Finding("charger", "failed", str(error))]
    if reading.fault:
        finding = Finding("charger", "failed", f"it reports: {reading.fault}; see its manual")
    elif _is_informative(reading):
        finding = Finding("charger", "ok", _described(reading))
    elif config.charger.backend == "ocpp":
        rows = _diagnosed(charger)
        if rows[0].status == "ok":  # it is connected, and the rows say what it keeps quiet about
            return reading, rows
        return reading, [Finding("charger", "failed", not_dialled(wait_s))]
    elif must_report:
        hint = "check its topic, and that it is online and uses this broker"
        finding = Finding("charger", "failed", f"it said nothing in {wait_s:g} s; {hint}")
    else:
        finding = Finding("charger", "ok", "within reach; it was not switched to try it")
    return reading, [finding, *_diagnosed(charger)]


def _check_car(vehicle: Vehicle, charger: Reading, wait_s: float) -> Finding:
    try:
        reading = _await("car", lambda: vehicle.read(charger), lambda r: r.soc is not None, wait_s)
    except DeviceError as error:
        return Finding("car", "failed", str(error))
    complaint = vehicle.link.complaint if isinstance(vehicle, SerialVehicle) else None
    aside = f" ({complaint})" if complaint else ""
    if reading.soc is not None:
        return Finding("car", "ok", _described(reading) + aside)
    if _is_informative(reading):
        detail = f"{_described(reading)}, but no state of charge{aside}; switch the car on"
        return Finding("car", "failed", detail)
    suspects = "its cable and the baud rate" if isinstance(vehicle, SerialVehicle) else "its topic"
    detail = f"nothing readable in {wait_s:g} s{aside}; check that the device is on, and {suspects}"
    return Finding("car", "failed", detail)


def _check_no_vehicle(config: Config, charger: Reading) -> Finding:
    if charger.soc is not None:
        return Finding("car", "ok", f"the charger reports {charger.soc:g} %")
    if config.charger.backend == "quasar":
        return Finding(
            "car", "skipped", "the Quasar gives a state of charge only while power flows"
        )
    detail = (
        "the charger gives no state of charge, so the car charges at once; set a vehicle.backend"
    )
    return Finding("car", "failed", detail)


def _diagnosed(device: object) -> list[Finding]:
    try:
        results = device.diagnose() if isinstance(device, Diagnosable) else []
    except DeviceError as error:
        results = [("link", False, str(error))]
    return [Finding(name, "ok" if passed else "failed", detail) for name, passed, detail in results]


def _await(
    name: str, read: Callable[[], Reading], enough: Callable[[Reading], bool], wait_s: float
) -> Reading:
    deadline = time.monotonic() + wait_s
    with countdown(f"waiting for the {name}: at most", wait_s):
        while not enough(reading := read()) and time.monotonic() < deadline:
            time.sleep(0.05)
    return reading


def _is_informative(reading: Reading) -> bool:
    return bool(reading.fault or _described(reading))


def _described(reading: Reading) -> str:
    parts = [
        None if reading.soc is None else f"{reading.soc:g} %",
        {True: "plugged in", False: "not plugged in", None: None}[reading.plugged],
        None if reading.power_kw is None else f"{reading.power_kw:.1f} kW",
        None if reading.speed_kmh is None else f"{reading.speed_kmh:.0f} km/h",
        {True: "at home", False: "not at home", None: None}[reading.at_home],
    ]
    return ", ".join(filter(None, parts))
