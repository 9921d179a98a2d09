"""Reads an OBDb signal set (github.com/OBDb, format v3) as the table of a profile.

A set lists all that is known of a car. Only the few signals that a profile has are taken, and
the profile's own checks then decide which requests may be sent.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hw.devices import SetupError
from hw.errors import InputError
from hw.settings import explain
from hw.text import MIB, decode, read_bytes
from hw.vehicles.obd.read_only_port import DIAGNOSTIC_ID, READ_REQUEST

LIMIT_BYTES = 2 * MIB
SOURCES_PER_SIGNAL = 2
MAX_NOTES = 8
OVERSHOOT = 5.0  # points by which a dashboard formula may leave 0 to 100 %
KM_PER_MILE = 1.609344
DEFAULT_SESSIONS = (None, "01", "81")

METRICS = {
    "stateOfCharge": "soc",
    "speed": "speed_kmh",
    "odometer": "odometer_km",
    "isCharging": "charging",
    "pluggedIn": "plugged",
}
# For signals with no suggested metric: the whole id, after the car's prefix.
USUAL_IDS = {
    "soc": "(HVBAT_|HVB_|HV_)?SOC(_DISP|_DISPLAY|_DASH|_HD)?",
    "speed_kmh": "VSS(_HD)?|SPEED",
    "odometer_km": "ODO(METER)?(_KM|_MI)?",
    "parked": "PARKED|GEAR(_CMD)?",
}
UNITS = {
    "soc": {"percent": 1.0, "normal": 100.0},
    "speed_kmh": {"kilometersPerHour": 1.0, "milesPerHour": KM_PER_MILE, "metersPerSecond": 3.6},
    "odometer_km": {"kilometers": 1.0, "miles": KM_PER_MILE, "meters": 0.001},
}
TRUE_BIT = {"noyes": 1, "offon": 1, "yesno": 0, "onoff": 0}
KIND = "(AC|DC|L[123]|FAST|SLOW|QUICK|NORMAL)"
TRUE_STATES = {
    "charging": f"({KIND}_)*CHARGING(_{KIND})*|YES",
    "plugged": f"({KIND}_)?(PLUGGED(_IN)?|CONNECTED)|YES",
    "parked": "P|PARK|PARKED",
}
NOT_CHARGING = "NOT_CHARGING|NO|OFF|IDLE|(NOT_)?READY|DONE|COMPLETED?|WAIT(ING)?|UNPLUGGED"
STANDARD = {  # sets leave out what SAE J1979 already defines
    "speed_kmh": ("010D", {"byte": 0}),
    "odometer_km": ("01A6", {"byte": 0, "size": 4, "scale": 0.1}),
}
BROADCAST = {3: "7DF", 8: "18DB33F1"}

Table = dict[str, Any]


class Unusable(Exception):
    """Why a signal is left out."""


class SetPart(BaseModel):
    """The format keeps growing, so keys that are not needed are ignored."""

    model_config = ConfigDict(allow_inf_nan=False, str_strip_whitespace=True)


Part = TypeVar("Part", bound=SetPart)


class SetFormat(SetPart):
    bix: int = Field(0, ge=0, lt=32_000)  # in bits, from the top bit after the echo
    len: int = Field(ge=1, le=32)
    blsb: bool = False
    sign: bool = False
    mul: float = 1
    div: float = 1
    add: float = 0
    nullmin: float | None = None
    nullmax: float | None = None
    unit: str | None = None
    map: dict[int, dict[str, Any] | str] | None = None


class SetYears(SetPart):
    first: int | None = Field(None, alias="from")
    last: int | None = Field(None, alias="to")
    years: tuple[int, ...] = ()

    def includes(self, year: int) -> bool:
        first, last = self.first, self.last
        if first is not None and last is not None and first <= last:
            return first <= year <= last or year in self.years
        return year >= (first or math.inf) or year <= (last or 0) or year in self.years


class SetCommand(SetPart):
    hdr: str
    cmd: dict[str, str]
    rax: str | None = None
    pri: str = "18"
    tst: str = "F1"
    eax: str | None = None
    din: str | None = None
    proto: str = "15765-4"
    dbg: bool = False  # not confirmed on a car
    filter: SetYears | None = None


@dataclass(frozen=True)
class Source:
    signal: str
    header: str
    reply: str | None
    request: str
    layouts: Table
    rank: tuple[bool, ...]  # the lowest is the best


def read_signal_set(path: Path, model_year: int | None) -> Table:
    document = _read_json(path)
    sources, left_out = [], []
    for command, entry, signal in _wanted_signals(document["commands"]):
        try:
            if source := _source(command, entry, signal, model_year):
                sources.append(source)
        except Unusable as why:
            left_out.append((signal, f"{str(entry.get('id'))[:40]!r} {why}"))
    sources.sort(key=lambda source: (source.signal != "soc", source.rank))
    if not sources or sources[0].signal != "soc":
        reasons = "; ".join([note for signal, note in left_out if signal == "soc"][:MAX_NOTES])
        year = f" for model year {model_year}" if model_year else ""
        advice = reasons or 'if the car has the standard one, use profile = "standard"'
        raise SetupError(f"{path}: it has no usable state of charge{year}: {advice}")
    queries, notes = _queries(sources), [note for _, note in left_out]
    if any(len(source.header) != len(sources[0].header) for source in sources):
        notes.append("signals with CAN ids of another length than the state of charge's")
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [f"{len(notes) - MAX_NOTES} more"]
    if str(document.get("diagnosticLevel", "01")) not in DEFAULT_SESSIONS:
        notes.append("the set's diagnostic session, so the car may refuse some reads")
    table = {"name": path.stem, "alarm": True, "alarm_assumed": True}
    return table | {"query": queries, "left_out": notes}


def _read_json(path: Path) -> Table:
    try:
        text = decode(read_bytes(path, LIMIT_BYTES))
        if text.lstrip().startswith("<"):
            raise InputError("this is a web page; download the raw file instead")
        document = json.loads(text)
    except InputError as error:
        raise SetupError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise SetupError(f"{path}: {place} is not JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise SetupError(f"{path}: a value is nested too deeply or has too many digits") from None
    if not isinstance(document, dict) or not isinstance(document.get("commands"), list):
        raise SetupError(f'{path}: this is not an OBDb signal set, as it has no list "commands"')
    return document


def _wanted_signals(commands: list[Any]) -> Iterator[tuple[Table, Table, str]]:
    for command in commands:
        entries = command.get("signals") if isinstance(command, dict) else None
        for entry in entries if isinstance(entries, list) else []:
            if isinstance(entry, dict) and (signal := _signal_of(entry)):
                yield command, entry, signal


def _signal_of(entry: Table) -> str | None:
    if metric := entry.get("suggestedMetric"):
        return METRICS.get(str(metric))
    name = str(entry.get("id")).partition("_")[2]
    return next((signal for signal, ids in USUAL_IDS.items() if re.fullmatch(ids, name)), None)


def _source(table: Table, entry: Table, signal: str, model_year: int | None) -> Source | None:
    """None if it is for other model years."""
    command, form = _parsed(SetCommand, table), _parsed(SetFormat, entry.get("fmt"))
    if command.filter and command.filter.model_fields_set:
        if model_year is None:
            raise Unusable("depends on the year: set model_year under [vehicle]")
        if not command.filter.includes(model_year):
            return None
    if command.din not in DEFAULT_SESSIONS:
        raise Unusable("needs a change of diagnostic session")
    request = "".join(service + code for service, code in command.cmd.items()).upper()
    if not READ_REQUEST.fullmatch(request):
        raise Unusable("is not a read")
    header, reply = _addresses(command)
    layouts = {signal: _number(form, signal)} if signal in UNITS else _flags(form, signal)
    displayed = re.search("DISP|DASH", f"{entry.get('id')} {entry.get('name')}".upper())
    rank = (command.dbg, "suggestedMetric" not in entry, not (signal == "soc" and displayed))
    return Source(signal, header, reply, request, layouts, rank)


def _parsed(model: type[Part], table: Any) -> Part:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise Unusable(f"cannot be read ({explain(error, model)})") from None


def _addresses(command: SetCommand) -> tuple[str, str | None]:
    if command.eax is not None or not command.proto.startswith("15765-4"):
        raise Unusable("needs extended addressing, or a bus other than CAN")
    header, reply = command.hdr.upper(), command.rax and command.rax.upper()
    if len(header) == 4:
        header = (command.pri + header + command.tst).upper()
    if not DIAGNOSTIC_ID.fullmatch(header):
        raise Unusable(f"goes to {header[:8]!r}, which is not a diagnostic id")
    if not reply and header in BROADCAST.values():
        return header, None
    if len(header) == 3:
        reply = reply or f"{int(header, 16) + 8:X}"
    else:  # a reply swaps the two addresses, and rax gives its last digits
        usual = f"{header[:2]}DA{header[6:]}{header[4:6]}"
        if header[2:4] == "FC":
            usual = f"{header[:2]}FE{header[4:]}"
        reply = usual[: max(8 - len(reply or ""), 0)] + (reply or "")
    if not re.fullmatch(f"[0-9A-F]{{{len(header)}}}", reply):
        raise Unusable(f"has the reply id {reply[:12]!r}, which does not fit its header")
    return header, reply


def _place(form: SetFormat) -> Table:
    byte, bit = divmod(form.bix, 8)
    size = math.ceil((bit + form.len) / 8)
    little = form.blsb and form.len > 8
    if little and size != math.ceil(form.len / 8):
        raise Unusable("has reversed bytes that do not start on a byte")
    place = {"byte": byte, "size": size, "shift": 8 * size - bit - form.len, "bits": form.len}
    return place | {"order": "little" if little else "big", "signed": form.sign}


def _number(form: SetFormat, signal: str) -> Table:
    if (factor := UNITS[signal].get(form.unit or "")) is None or form.map:
        raise Unusable(f"has the unit {str(form.unit)[:30]!r}")
    scale = form.mul / form.div * factor if form.div else 0
    if not 1e-9 < abs(scale) < 1e9 or abs(form.add) > 1e9:
        raise Unusable("has an impossible scale")
    offset = form.add * factor
    # nullmin and nullmax are placeholders themselves, so the valid values lie just inside.
    margin = abs(scale) / 1000
    low = -1e12 if form.nullmin is None else max(form.nullmin * factor + margin, -1e12)
    high = 1e12 if form.nullmax is None else min(form.nullmax * factor - margin, 1e12)
    layout = _place(form) | {"scale": scale, "offset": offset}
    if signal == "soc":
        low, high = max(low, -OVERSHOOT - abs(offset)), min(high, 100 + OVERSHOOT)
        top = 2**form.len - 1
        placeholders = [raw for raw in (top - 1, top) if raw * scale + offset > 100.01]
        layout |= {"clamp": True, "invalid": placeholders}
    if not -1e12 <= low <= high <= 1e12:
        raise Unusable("has no valid value")
    first, last = sorted((bound - offset) / scale for bound in (low, high))
    return layout | {"valid": (math.ceil(first), math.floor(last))}


def _flags(form: SetFormat, signal: str) -> Table:
    """Published plug and gear values are often wrong, so only what they affirm is believed."""
    place = _place(form)
    if form.map is None:
        if (true := TRUE_BIT.get(form.unit or "")) is None:
            raise Unusable(f"has the unit {str(form.unit)[:30]!r}")
        return {signal: place | {"yes": [true], "no": [1 - true] if signal == "charging" else []}}
    states = {
        raw: re.sub(r"\W+", "_", str(state.get("value") if isinstance(state, dict) else state))
        for raw, state in form.map.items()
    }

    def named(pattern: str) -> list[int]:
        return [raw for raw, name in states.items() if re.fullmatch(pattern, name[:60].upper())]

    if not (yes := named(TRUE_STATES[signal])):
        raise Unusable("has no state that is understood")
    no = named(NOT_CHARGING) if signal == "charging" else []
    layouts = {signal: place | {"yes": yes, "no": no}}
    if signal == "charging" and (dc := set(yes) & set(named("(.*_)?(DC|L3|QUICK|FAST)(_.*)?"))):
        layouts["dc"] = place | {"yes": sorted(dc), "no": no}
    return layouts


def _queries(sources: list[Source]) -> list[Table]:
    """The adapter keeps to one length of id, which the best state of charge decides."""
    digits = len(sources[0].header)
    queries: dict[tuple[str, str | None, str], Table] = {}
    for signal in (*METRICS.values(), "parked"):
        fitting = [s for s in sources if s.signal == signal and len(s.header) == digits]
        if not fitting and signal in STANDARD:
            request, layout = STANDARD[signal]
            fitting = [Source(signal, BROADCAST[digits], None, request, {signal: layout}, ())]
        for source in fitting[:SOURCES_PER_SIGNAL]:
            address = {"header": source.header, "reply": source.reply, "request": source.request}
            query = queries.setdefault((source.header, source.reply, source.request), address)
            for name, layout in source.layouts.items():
                query.setdefault(name, []).append(layout)
    return list(queries.values())
