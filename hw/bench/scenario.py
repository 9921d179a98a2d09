"""A scenario file: the devices, the prices, a timeline, and the expected results."""

import math
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, model_validator

from hw.bench.durations import Span, format_duration
from hw.bench.steps import HOUSE_EVENTS, Event
from hw.datafiles import locate, shipped, validated
from hw.settings import Section
from hw.sim.car_quirks import CarQuirks
from hw.sim.house import HouseOptions
from hw.toml import read_toml

FOLDER = Path(__file__).with_name("scenarios")
LONGEST_S = 7 * 86400
KW_TOLERANCE = 0.15
OWN_KEYS = ("state_dir", "trust_clock", "mqtt", "web")
NOT_JUDGED = ("start", "until", "that", "within")
HOUSE_KEYS = ("grid_kw", "least_solar_share", "solar_kwh_error", "most_battery_kwh")
LEAST_WITHIN_REAL_S = 2.0  # threads and round trips must be a small part of it


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("give the lower bound first")
    return bounds


def _around(kw: Any) -> Any:
    return (kw - KW_TOLERANCE, kw + KW_TOLERANCE) if type(kw) in (int, float) else kw


Bounds = Annotated[tuple[float, float], AfterValidator(_ordered)]


class Window(Section):
    start: Span = Field(alias="from")
    until: Span

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.until <= self.start:
            raise ValueError("until must come after from")
        return self


class Price(Window):
    per_kwh: float
    announced: Span | None = None  # else it is known from the start


class Expectation(Window):
    """Each key that is given must hold through the window, after the controller has reacted."""

    that: str
    kw: Annotated[Bounds, BeforeValidator(_around)] | None = None
    guest_kw: Annotated[Bounds, BeforeValidator(_around)] | None = None
    soc: Bounds | None = None
    soc_error: float | None = Field(None, gt=0)
    reason: str | None = None
    alert: str | None = None
    no_alert: str | None = None  # "*" for any
    bus_silent: Literal[True] | None = None
    grid_kw: Annotated[Bounds, BeforeValidator(_around)] | None = None
    within: Span | None = Field(None, ge=LEAST_WITHIN_REAL_S)  # in place of the usual time to react
    # These are totals over the whole window.
    least_solar_share: float | None = Field(None, gt=0, le=1)
    solar_kwh_error: float | None = Field(None, gt=0)
    most_battery_kwh: float | None = Field(None, ge=0)
    most_starts: int | None = Field(None, ge=0)
    most_writes: int | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        keys = [key for key in type(self).model_fields if key not in NOT_JUDGED]
        if self.model_fields_set.isdisjoint(keys):
            raise ValueError(f"give {', '.join(keys[:-1])} or {keys[-1]}")
        return self


class Scenario(Section):
    version: Literal[1] = 1
    about: str
    duration: Span = Field(gt=0, le=LONGEST_S)
    start: AwareDatetime = datetime.fromisoformat("2026-01-05T21:00:00+00:00")
    speed: float = Field(120, ge=1, le=3600)
    vehicle: Literal["serial", "obd", "ovms", "home-assistant", "none"] = "serial"
    profile: str | None = None
    recording: str | None = None  # played in place of the vehicle's emulator
    charger: str = "serial"
    soc: float = Field(60, ge=0, le=100)
    car: CarQuirks = CarQuirks()
    house: HouseOptions | None = None
    vehicle_options: dict[str, Any] = Field(default_factory=dict)
    charger_options: dict[str, Any] = Field(default_factory=dict)
    base_price: float | None = None  # else no prices are sent
    prices: tuple[Price, ...] = ()
    timeline: tuple[Event, ...] = ()
    expect: tuple[Expectation, ...] = Field(min_length=1)
    config: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.vehicle == "obd") != (self.profile is not None):
            raise ValueError('vehicle = "obd" and profile go together')
        if self.prices and self.base_price is None:
            raise ValueError("set base_price, which holds outside the listed prices")
        if self.recording and (self.vehicle not in ("serial", "obd") or self.one_device):
            raise ValueError("a recording plays a serial or obd vehicle with a port of its own")
        if own := [key for key in OWN_KEYS if key in self.config]:
            raise ValueError(f"config.{own[0]} is set by the bench")
        needs_adapter = any(event.do == "top_up" for event in self.timeline) or any(
            expectation.bus_silent for expectation in self.expect
        )
        if needs_adapter and (self.vehicle != "obd" or self.recording):
            raise ValueError('top_up and bus_silent need an emulated vehicle = "obd"')
        return self

    @model_validator(mode="after")
    def _has_the_house_that_it_needs(self) -> Self:
        needs: list[str] = [event.do for event in self.timeline if event.do in HOUSE_EVENTS]
        needs += [key for each in self.expect for key in HOUSE_KEYS if key in each.model_fields_set]
        if needs and not self.house:
            raise ValueError(f"{needs[0]} needs a house")
        has_battery = self.house and self.house.battery_kw
        if not has_battery and any(each.most_battery_kwh is not None for each in self.expect):
            raise ValueError("most_battery_kwh needs house.battery_kw")
        return self

    @model_validator(mode="after")
    def _keeps_to_its_time(self) -> Self:
        for event in self.timeline:
            name = f"{event.do} at {format_duration(event.at)}"
            if event.at >= self.duration or getattr(event, "until", LONGEST_S) <= event.at:
                raise ValueError(f"{name} must come before its until, and within the duration")
            if getattr(event, "device", None) == "vehicle" and self.vehicle == "none":
                raise ValueError(f"{name} needs a vehicle")
            if event.do == "stick_relay" and event.device == "vehicle":
                raise ValueError(f"{name}: only a charger has a relay")
        for expectation in self.expect:
            if expectation.until > self.duration:
                raise ValueError(f"{expectation.that!r} goes on past the duration")
        return self

    @property
    def one_device(self) -> bool:
        """Whether the charger reports the car too."""
        return self.vehicle == self.charger

    @property
    def most_speed(self) -> float:
        """A faster clock would leave too little real time for the shortest `within`."""
        withins = (each.within for each in self.expect if each.within)
        return min(withins, default=math.inf) / LEAST_WITHIN_REAL_S

    @property
    def model_year(self) -> int | None:
        year: int | None = self.config.get("vehicle", {}).get("model_year")
        return year

    def price_at(self, time_s: float, known_at_s: float) -> float | None:
        for price in reversed(self.prices):
            known = price.announced is None or price.announced <= known_at_s
            if known and price.start <= time_s < price.until:
                return price.per_kwh
        return self.base_price


def shipped_scenarios() -> list[str]:
    return shipped(FOLDER)


def load_scenario(name: str) -> tuple[str, Scenario]:
    """Its short name and the scenario. Paths in it are relative to its own folder."""
    path = locate(name, FOLDER, "scenario")
    scenario = validated(Scenario, read_toml(path), path)
    files = {"recording": scenario.recording}
    if scenario.profile and scenario.profile.lower().endswith((".toml", ".json")):
        files["profile"] = scenario.profile
    folder = path.absolute().parent
    anchored = {key: str(folder / file) for key, file in files.items() if file}
    return path.stem, scenario.model_copy(update=anchored)
