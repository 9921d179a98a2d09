"""The lines of the serial protocol: a JSON object each, with an optional checksum."""

import binascii
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

BAUD = 115200
MAX_LINE = 1024
MAX_FAULT = 120
RANGES = {"soc": (0, 100), "speed_kmh": (0, 400), "odometer_km": (0, 1e7), "power_kw": (-500, 500)}
ECHO = "set_kw"  # the setpoint that the device is obeying
RESUME_S, RESUME_KW = "resume_s", "resume_kw"  # when and at what power a pause ends by itself
ECHO_RANGES = {ECHO: (-500, 500), RESUME_S: (0, 1e7), RESUME_KW: (0, 500)}
BUTTON = "button"  # true once for each press
FLAGS = ("plugged", "driving", "dc", "at_home")

_LINE = re.compile(rb"(\{.*\})(?:\*([0-9A-Fa-f]{4}))?", re.DOTALL)


@dataclass(frozen=True, slots=True)
class Line:
    content: dict[str, Any]
    checksummed: bool


def encode(content: Mapping[str, Any], checksummed: bool) -> bytes:
    body = json.dumps(content).encode()
    return b"%s*%04X\n" % (body, _checksum(body)) if checksummed else body + b"\n"


def decode(data: bytes) -> Line | None:
    """None for anything but a whole object with a right checksum, or with none."""
    data = data.rstrip()[-MAX_LINE:]
    line = _decode_from(data, data.find(b"{"))
    last = data.rfind(b"{")
    if line is None and not data[:last].rstrip().endswith((b":", b"[")):
        # A device that restarts leaves half a line in front of its next one.
        return _decode_from(data, last)
    return line


def readable_fields(content: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The valid fields, and the names of the invalid ones."""
    fields: dict[str, Any] = {}
    refused = []
    for name in (*RANGES, *FLAGS, *ECHO_RANGES, BUTTON, "fault"):
        if name in content:
            try:
                fields[name] = None if content[name] is None else _checked(name, content[name])
            except ValueError:
                refused.append(name)
    return fields, refused


def _checked(name: str, value: Any) -> float | bool | str | None:
    if name in (*FLAGS, BUTTON) and value in (0, 1):
        return bool(value)
    if name in (*RANGES, *ECHO_RANGES) and type(value) in (int, float):
        low, high = RANGES.get(name) or ECHO_RANGES[name]
        if low <= value <= high:
            return float(value)
    if name == "fault" and isinstance(value, str):
        return "".join(filter(str.isprintable, value))[:MAX_FAULT] or None
    raise ValueError(name)


def _decode_from(data: bytes, start: int) -> Line | None:
    match = _LINE.fullmatch(data, max(start, 0))
    if match is None:
        return None
    body, checksum = match.groups()
    if checksum and int(checksum, 16) != _checksum(body):
        return None
    try:
        return Line(json.loads(body.decode()), checksummed=bool(checksum))
    except (ValueError, RecursionError):
        return None


def _checksum(body: bytes) -> int:
    """CRC-16/CCITT-FALSE."""
    return binascii.crc_hqx(body, 0xFFFF)
