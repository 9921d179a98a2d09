"""Reads logs of trips and of stays at the charger."""

import csv
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.files.text import MIB, read_text
from controller.habits.history import History, Stay, Trip, Watch


def read_trip_log(path: Path, zone: ZoneInfo) -> list[Trip]:
    return [Trip(_instant(row["start"]), _instant(row["end"])) for row in _rows(path)]


def read_plug_log(path: Path, zone: ZoneInfo, charge_efficiency: float) -> list[Stay]:
    return [
        Stay(
            _instant(row["plug_in"]),
            _instant(row["plug_out"]),
            float(row["energy_kwh"]) * charge_efficiency,
        )
        for row in _rows(path)
    ]


def read_log(path: Path, zone: ZoneInfo, charge_efficiency: float) -> History:
    if "plug_in" in _rows(path)[0]:
        stays = read_plug_log(path, zone, charge_efficiency)
        return History(stays=stays, watches=[Watch(stays[0].start, stays[-1].end)])
    trips = read_trip_log(path, zone)
    return History(trips=trips, watches=[Watch(trips[0].start, trips[-1].end)])


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(read_text(path, 32 * MIB).splitlines()))


def _instant(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
