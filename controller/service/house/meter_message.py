"""Reads one MQTT message of the meter: our JSON object, or a bare number."""

import json
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from pydantic import BaseModel, Field

from controller.config import Config
from controller.control.house.state import HouseReading
from controller.errors import InputError
from controller.files.numbers import read_number, unit_of
from controller.service.house.settings import (
    KW_PER_UNIT,
    LARGEST_HOUSE_KW,
    largest_kw,
    plausible_kw,
)
from hw.text import decode, finite, quoted

MAX_BYTES = 16 * 1024
LATEST_S = 1e11  # a larger time is in milliseconds


class HousePayload(BaseModel):
    """A reading of the house's meter. Other keys are ignored."""

    grid_kw: float = Field(description="The whole house with the car. Import is positive.")
    solar_kw: float | None = Field(None, description="What the roof produces.")
    battery_kw: float | None = Field(None, description="Of a home battery. Discharge is positive.")
    time: datetime | float | None = Field(
        None, description="When it was measured: ISO 8601, or seconds since the epoch."
    )


class MeterMessage(NamedTuple):
    reading: HouseReading
    time: float | None = None  # on the meter's clock
    unreadable: tuple[str, ...] = ()  # optional keys; the reading is of use without them


def parse_meter(payload: bytes, config: Config) -> MeterMessage:
    if len(payload) > MAX_BYTES:
        raise InputError(f"a message may be {MAX_BYTES} bytes at most")
    text = decode(payload).strip().strip("\"'").strip()
    if not text.startswith("{"):
        return MeterMessage(HouseReading(plausible_kw(_bare_kw(text, config), config)))
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError('its message is not JSON like {"grid_kw": -2.4}') from None
    return _from_object(document, config)


def _from_object(document: dict[str, Any], config: Config) -> MeterMessage:
    if "grid_kw" not in document:
        raise InputError('its message has no grid_kw; send {"grid_kw": -2.4} or a bare number')
    if (grid_kw := _field_kw(document["grid_kw"])) is None:
        raise InputError("its grid_kw is not a number")
    found: dict[str, float | None] = {}
    for key in ("solar_kw", "battery_kw"):
        kw = _field_kw(document.get(key))
        found[key] = kw if kw is not None and abs(kw) <= largest_kw(config) else None
    found["time"] = _instant(document.get("time"), config.zone)
    return MeterMessage(
        HouseReading(plausible_kw(grid_kw, config), found["solar_kw"], found["battery_kw"]),
        found["time"],
        tuple(key for key in found if found[key] is None and document.get(key) is not None),
    )


def _field_kw(value: object) -> float | None:
    """Templates often put their numbers in quotes."""
    return _text_kw(value, "kw") if isinstance(value, str) else finite(value)


def _bare_kw(text: str, config: Config) -> float:
    assert config.house
    house, own_unit = config.house, unit_of(text)
    if own_unit and own_unit.endswith("wh"):
        raise InputError("it sends energy; choose the topic of the power, in W or kW")
    if (kw := _text_kw(text, house.meter_unit or "kw")) is None:
        shown = "a message" if any(map(str.isdigit, text)) else quoted(text)  # a steady alert
        raise InputError(f"it sent {shown}, which is not a number in W or kW")
    missing = [] if own_unit or house.meter_unit else ['meter_unit ("W" or "kW")']
    missing += [] if house.meter_positive else ['meter_positive ("import" or "export")']
    if missing:
        raise InputError(f"it sends a bare number, so set {' and '.join(missing)} under [house]")
    return -kw if house.meter_positive == "export" else kw


def _text_kw(text: str, usual_unit: str) -> float | None:
    factor = KW_PER_UNIT.get(unit_of(text) or usual_unit)
    # 1,234 W is over a thousand, but 1,234 kW is not. Machines write 1.234 W for a little over one.
    number = read_number(text, thousands_mark="" if factor == 1 else ",")
    if factor is None or number is None:
        return None
    if abs(number * factor) >= LARGEST_HOUSE_KW:  # as 240,125 W would be
        number = read_number(text, thousands_mark="") or number
    return number * factor


def _instant(value: object, zone: tzinfo) -> float | None:
    if (number := finite(value)) is not None:
        seconds = number if number < LATEST_S else number / 1000
        return seconds if 0 <= seconds < LATEST_S else None
    try:
        moment = datetime.fromisoformat(str(value).strip())
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        return None
