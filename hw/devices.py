"""The two protocols that every back end implements, and what they exchange.

Each device is driven from a thread of its own, so a call may block, for a few seconds at most.
Constructors open nothing. A call that fails raises `DeviceError`, and the next one reconnects.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from hw.errors import InputError


class DeviceError(Exception):
    """The device did not answer, or did not do as it was told."""


class SetupError(InputError):
    """The settings cannot work. The message says how to fix them."""


@dataclass(frozen=True, slots=True)
class Reading:
    """What one device knows. Unknown is None, never zero or False.

    A vehicle says `driving=False` only on evidence that the car is not running, since the last
    state of charge is trusted for as long as it says so.
    """

    soc: float | None = None
    plugged: bool | None = None
    driving: bool | None = None
    speed_kmh: float | None = None
    odometer_km: float | None = None
    power_kw: float | None = None  # on the grid side, positive into the car
    charging: bool | None = None  # for devices that know this much but have no meter
    dc: bool | None = None  # on a DC charger that is not ours
    at_home: bool | None = None
    fault: str | None = None
    age_s: float = 0.0  # how old these values already were when they were returned
    soc_age_s: float | None = None  # where `soc` is older than the rest, as from a cloud
    button_pressed: bool = False  # someone has just asked for a charge at the charger itself
    needs_first_charge: bool = False  # this car will not wake later unless it charges at plug-in
    fallback_start: float | None = None  # when the charger will end the pause by itself


@dataclass(frozen=True, slots=True)
class Capabilities:
    """What a charger can do. The planner plans with exactly this."""

    levels_kw: tuple[float, ...]  # every setpoint it takes, ascending, 0 included; < 0 discharges
    phases: int = 1
    metered: bool = False
    stationary: bool = False  # it stays at home when the car leaves, and sees its own plug
    pause_hides_plug: bool = False  # a paused car reports that it is unplugged
    stores_setpoint: bool = True  # each change of power may wear its memory


class Vehicle(Protocol):
    def read(self, charger: Reading) -> Reading:
        """The car's state. `charger` is what the charger last said, so a parked car can sleep."""

    def close(self) -> None: ...


class Charger(Protocol):
    @property
    def capabilities(self) -> Capabilities: ...

    def read(self) -> Reading: ...

    def set_power(self, kw: float) -> None:
        """Take one of `levels_kw` and confirm it. Called on every poll, so repeats are cheap."""

    def release(self, max_kw: float | None = None) -> None:
        """Stop any discharge and let a car charge by itself, at no more than `max_kw`."""

    def close(self) -> None: ...


@runtime_checkable
class Resettable(Protocol):
    """Optional for a charger."""

    def reset(self) -> None:
        """Make the car see a fresh plug-in. It is the last attempt to wake a car."""


@dataclass(frozen=True, slots=True)
class Fallback:
    """What a charger should do by itself if the controller never speaks again."""

    start: float  # seconds since the epoch
    kw: float  # one of `levels_kw`, from then on


@runtime_checkable
class HoldsFallback(Protocol):
    """Optional for a charger that can end a pause by itself."""

    def set_fallback(self, fallback: Fallback | None) -> None:
        """Called before every `set_power`, which sends both. It changes a few times a night."""
