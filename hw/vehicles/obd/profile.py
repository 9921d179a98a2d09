"""A car as a data file: which units to ask what, and how to read their answers."""

import functools
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hw.datafiles import locate, shipped, validated
from hw.devices import SetupError
from hw.settings import Section
from hw.toml import read_toml
from hw.vehicles.obd.read_only_port import DIAGNOSTIC_ID, READ_REQUEST
from hw.vehicles.obd.replies import Reply
from hw.vehicles.obd.signal_set import read_signal_set
from hw.vehicles.obd.signals import Flag, Number

FOLDER = Path(__file__).with_name("profiles")
MAX_QUERIES = 16
BROADCAST_IDS = ("7DF", "18DB33F1")

Values = dict[str, float]  # by signal; a flag's value is a bool


def _hex(text: str) -> str:
    digits = text.replace(" ", "").upper().removeprefix("0X")
    if not digits or digits.strip("0123456789ABCDEF"):
        raise ValueError(f"{text[:40]!r} is not hexadecimal")
    return digits


Hex = Annotated[str, AfterValidator(_hex)]
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)
Numbers = Annotated[tuple[Number, ...], OneOrMore]
Flags = Annotated[tuple[Flag, ...], OneOrMore]


class Query(Section):
    """One request. A signal may list several layouts, of which the first that fits counts."""

    header: Hex
    reply: Hex | None = None
    request: Hex
    soc: Numbers = ()
    speed_kmh: Numbers = ()
    odometer_km: Numbers = ()
    supply_v: Numbers = ()
    ready: Flags = ()
    parked: Flags = ()
    plugged: Flags = ()
    charging: Flags = ()
    dc: Flags = ()

    @model_validator(mode="after")
    def _only_reads(self) -> Self:
        if not READ_REQUEST.fullmatch(self.request):
            raise ValueError(f"request {self.request[:40]} is not a read: use 01xx, 21xx or 22xxxx")
        if not DIAGNOSTIC_ID.fullmatch(self.header):
            raise ValueError(
                f"header {self.header[:40]} is not a diagnostic id: "
                "use 7xx, or eight digits that start with 14DA, 14DB, 17FC, 18DA or 18DB"
            )
        if self.reply is None and self.header not in BROADCAST_IDS:
            raise ValueError(f"set reply to the id under which {self.header} answers")
        if self.reply and len(self.reply) != len(self.header):
            raise ValueError("reply must have as many digits as header")
        if not self.signals:
            raise ValueError(f"request {self.request} reads no signal")
        return self

    @functools.cached_property
    def signals(self) -> dict[str, tuple[Number | Flag, ...]]:
        fields = ((name, getattr(self, name)) for name in type(self).model_fields)
        return {name: value for name, value in fields if value and isinstance(value, tuple)}

    def decode(self, reply: Reply) -> Values:
        messages = [m for sender, m in reply.answers.items() if self.reply in (None, sender)]
        values: Values = {}
        for signal, layouts in self.signals.items():
            found = []
            for message in messages:
                readings = (layout.decode(message, signal) for layout in layouts)
                found += [value for value in readings if value is not None][:1]
            if found:  # where units differ, believe the emptier battery and the moving car
                values[signal] = min(found) if signal == "soc" else max(found)
        return values


class Profile(Section):
    version: Literal[1] = 1
    name: str
    alarm: bool  # a request to the locked car may sound it
    alarm_assumed: bool = False  # nobody knows, and `alarm` is true as a precaution
    needs_first_charge: bool = False  # it will not wake later unless it charges at plug-in
    left_out: tuple[str, ...] = ()  # what a signal set has that cannot be used, and why
    switched_supply: bool = False  # the adapter has power only while the ignition is on
    queries: tuple[Query, ...] = Field(alias="query", min_length=1, max_length=MAX_QUERIES)

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if not self.reads("soc"):
            raise ValueError("no query reads soc")
        if len({len(query.header) for query in self.queries}) > 1:
            # The adapter saves each change of protocol in its EEPROM.
            raise ValueError("the headers must all have three digits, or all eight")
        return self

    @property
    def proof_of_use(self) -> str | None:
        """The signal which shows that a car with an alarm is unlocked, and may be asked more."""
        if self.reads("ready"):
            return "ready"
        return "speed_kmh" if self.alarm_assumed and self.reads("speed_kmh") else None

    def reads(self, signal: str) -> bool:
        return any(signal in query.signals for query in self.queries)


def builtin_profiles() -> list[str]:
    return shipped(FOLDER)


def load_profile(name: str, model_year: int | None = None, alarm: bool | None = None) -> Profile:
    """A built-in profile by its name, or the TOML file or OBDb signal set at that path."""
    path = Path(name).expanduser() if _is_signal_set(name) else locate(name, FOLDER, "car profile")
    table = _with_parents(path, model_year)
    return validated(Profile, _overlay(table, {} if alarm is None else {"alarm": alarm}), path)


def _is_signal_set(name: object) -> bool:
    return isinstance(name, str) and name.lower().endswith(".json")


def _with_parents(path: Path, model_year: int | None) -> dict[str, Any]:
    if _is_signal_set(path.name):
        return read_signal_set(path, model_year)
    table = read_toml(path)
    parent = table.pop("extends", None)
    if parent is None:
        return table
    if _is_signal_set(parent):
        inherited = read_signal_set(path.parent / Path(parent).expanduser(), model_year)
    elif parent in builtin_profiles():
        inherited = _with_parents(FOLDER / f"{parent}.toml", model_year)
    else:
        known = ", ".join(builtin_profiles())
        raise SetupError(f"{path}: extends must be one of {known}, or a signal set's .json file")
    own = table.get("query", [])
    queries = own + inherited["query"] if isinstance(own, list) else own
    return _overlay(inherited, table) | {"query": queries}


def _overlay(inherited: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Whoever states `alarm` knows, so it is no longer assumed."""
    return inherited | ({"alarm_assumed": False} if "alarm" in own else {}) | own
