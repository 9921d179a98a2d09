"""What can happen on a scenario's timeline."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hw.bench.durations import Span
from hw.settings import Section


class TimedStep(Section):
    at: Span


class PlugStep(TimedStep):
    do: Literal["plug"]
    home: bool = True
    dc_kw: float = Field(0, ge=0, le=350)


class DriveStep(TimedStep):
    do: Literal["drive"]
    until: Span
    km: float = Field(gt=0, le=2000)
    plugs_in: bool = True


class SleepStep(TimedStep):
    """The car ignores the charger until power has been offered anew so many times."""

    do: Literal["sleep"]
    wakes_after: int = Field(1, ge=1)


class CommandStep(TimedStep):
    """Times in `command` count from the scenario's start, and an id is added if it has none."""

    do: Literal["grid", "driver"]
    command: dict[str, Any]
    accepted: bool = True


class GuestStep(TimedStep):
    """Another car is on the wallbox."""

    do: Literal["guest"]
    until: Span
    soc: float = Field(30, ge=0, le=100)


class SetStep(TimedStep):
    """Changes the car's quirks, or the options of an emulated device."""

    do: Literal["set"]
    device: Literal["car", "vehicle", "charger"] = "car"
    values: dict[str, Any] = Field(min_length=1)


class FaultStep(TimedStep):
    do: Literal["pull_cable", "noise", "stick_relay"]
    until: Span
    device: Literal["vehicle", "charger"] = "charger"
    rate: float = Field(0.02, gt=0, le=1)  # of noise


class ResetStep(TimedStep):
    do: Literal["reset"]
    device: Literal["vehicle", "charger"] = "charger"


class OutageStep(TimedStep):
    """`top_up`: the parked car runs its 12 V converter. `broker_down`: the broker is stopped."""

    do: Literal["top_up", "broker_down"]
    until: Span


class OvenStep(TimedStep):
    """The house uses more."""

    do: Literal["oven"]
    until: Span
    kw: float = Field(3, gt=0, le=1000)


class HouseStep(TimedStep):
    """`shade`: the roof gives nothing. `meter_down`: the house's meter publishes nothing."""

    do: Literal["shade", "meter_down"]
    until: Span


class Step(TimedStep):
    """`stop` is SIGTERM and `kill` SIGKILL; `restart` is a kill and then a start."""

    do: Literal["unplug", "press_button", "stop", "kill", "start", "restart"]


Event = Annotated[
    PlugStep
    | DriveStep
    | SleepStep
    | CommandStep
    | GuestStep
    | SetStep
    | FaultStep
    | ResetStep
    | OutageStep
    | OvenStep
    | HouseStep
    | Step,
    Field(discriminator="do"),
]
PROCESS_EVENTS = ("stop", "kill", "start", "restart")
HOUSE_EVENTS = ("oven", "shade", "meter_down")
