"""What `chargetide status` prints."""

from datetime import datetime
from pathlib import Path
from typing import Any

from controller.cli.printing import print_json, print_table
from controller.config.known_good import ConfigFile
from controller.service.status_socket import fetch_status, fetch_status_from_broker
from hw.devices import DeviceError


def show_status(config_file: Path, as_json: bool) -> None:
    status = _status(ConfigFile(config_file))
    if as_json:
        print_json(status)
        return
    print(status["summary"])
    print_table(("as of", _plain(status["time"])), _rows(status))


def _status(file: ConfigFile) -> dict[str, Any]:
    try:
        return fetch_status(file.state_dir())
    except DeviceError:
        broker = file.load(needs_battery=False).mqtt if "mqtt" in file.document else None
        if broker and (status := fetch_status_from_broker(broker)):
            return status
        raise


def _rows(status: dict[str, Any]) -> list[tuple[str, str]]:
    def shown(key: str, pattern: str) -> str:
        return "unknown" if status[key] is None else pattern.format(status[key])

    plug = {True: "plugged in", False: "not plugged in", None: "plug unknown"}[status["plugged"]]
    estimated = " (estimated)" if status["soc_estimated"] else ""
    distance = f", about {status['range_km']:g} km" if status.get("range_km") else ""
    rows = [
        ("state of charge", shown("soc", "{:g} %") + estimated + distance),
        ("car", "driving" if status["driving"] else plug),
        ("setpoint", shown("set_kw", "{:g} kW")),
        ("metered", shown("power_kw", "{:g} kW")),
        ("price", shown("price_per_kwh", f"{{:.3f}} {status['currency']}/kWh")),
        ("caution", status["caution"]),
    ]
    if house := status.get("house"):
        rows += _house_rows(house)
    if status.get("guest"):
        rows.append(("charger", "another car is on it"))
    if fallback := status.get("fallback"):
        untested = "" if fallback["tested"] else " (not yet tested with check --test-fallback)"
        rows.append(("fallback", f"starts by itself on {_plain(fallback['start'])}{untested}"))
    measured = (status.get("measured") or {}).items()
    rows += [("measured", f"{key} {value:g}") for key, value in measured if value is not None]
    rows += [("command", _described(command)) for command in status["commands"]]
    return rows + [("alert", text) for text in status["alerts"].values()]


def _house_rows(house: dict[str, Any]) -> list[tuple[str, str]]:
    flow = "the meter is silent"
    if (grid_kw := house["grid_kw"]) is not None:
        flow = f"{'exports' if grid_kw < 0 else 'imports'} {abs(grid_kw):g} kW"
    if (house["surplus_kw"] or 0) > 0:
        flow += f"; the surplus without the car is {house['surplus_kw']:g} kW"
    caps = {"main fuse": house["max_import_kw"], "site limit": house["limit_kw"]}
    rows = [("house", flow), *((name, f"{kw:g} kW") for name, kw in caps.items() if kw is not None)]
    if house["solar_kwh"]:
        share = f"{100 * (house['solar_share'] or 0):.0f} % of the last 30 days' charging"
        rows.append(("solar", f"{share}, {house['solar_kwh']:.1f} kWh in all"))
    return rows


def _described(command: dict[str, Any]) -> str:
    parts = command["details"] | {"from": command["start"], "until": command["end"]}
    words = [f"{key} {_plain(value)}" for key, value in parts.items() if value not in (None, [])]
    return f"{command['type']} ({command['source']}, id {command['id']}): {', '.join(words)}"


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(value)
    try:
        return f"{datetime.fromisoformat(value):%a %d %b %H:%M}"
    except (TypeError, ValueError):
        return str(value)
