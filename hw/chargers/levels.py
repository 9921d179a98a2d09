"""The setpoints that a charger takes, worked out from the settings."""

import math
from dataclasses import dataclass, replace
from typing import Self

from hw.device_settings import ChargerSettings
from hw.devices import Capabilities, DeviceError, SetupError
from hw.wiring import Rating

MOST_ON_ONE_PHASE_KW = 7.7  # 32 A at 240 V
MAX_AMPS = 80  # the most that the pilot signal can offer
NAMEPLATE_ROUNDING = 1.01  # "11 kW" is 16 A on three phases, which is 11.04 kW
TOLERANCE_KW = 1e-6


@dataclass(frozen=True)
class Mains:
    volts: float
    phases: int
    min_amps: int

    @classmethod
    def of(cls, settings: ChargerSettings, rating: Rating) -> Self:
        phases = settings.phases or (3 if rating.charge_kw > MOST_ON_ONE_PHASE_KW else 1)
        return cls(settings.volts, phases, settings.min_amps)

    def kw(self, amps: float) -> float:
        return amps * self.volts * self.phases / 1000

    def amps(self, kw: float) -> int:
        return round(kw / self.kw(1))

    def steps_kw(self, top_kw: float, key: str) -> list[float]:
        """One for each whole ampere. `key` names the setting that `top_kw` came from."""
        most = min(math.floor(top_kw * NAMEPLATE_ROUNDING / self.kw(1)), MAX_AMPS)
        if most < self.min_amps:
            raise SetupError(
                f"battery.{key} = {top_kw:g} is under the charger's least power, "
                f"{self.kw(self.min_amps):.2f} kW ({self.min_amps} A on {self.phases} phase(s)); "
                "raise it, or check phases, volts and min_amps under [charger]"
            )
        return [min(round(self.kw(amps), 2), top_kw) for amps in range(self.min_amps, most + 1)]


def switched(settings: ChargerSettings, rating: Rating, discharges: bool) -> Capabilities:
    """For a device that is on or off at the rated power, unless `current_steps` says otherwise."""
    mains = Mains.of(settings, rating)

    def levels(top_kw: float, key: str) -> list[float]:
        return mains.steps_kw(top_kw, key) if settings.current_steps else [float(top_kw)]

    up = levels(rating.charge_kw, "charge_kw")
    down = levels(rating.discharge_kw, "discharge_kw") if discharges and rating.discharge_kw else []
    return Capabilities((*(-kw for kw in reversed(down)), 0.0, *up), mains.phases)


def wallbox(settings: ChargerSettings, rating: Rating) -> Capabilities:
    """For an AC charger that is told whole amperes, and has a meter."""
    mains = Mains.of(settings, rating)
    steps = mains.steps_kw(rating.charge_kw, "charge_kw")
    levels = steps[-1:] if settings.current_steps is False else steps
    return Capabilities((0.0, *levels), mains.phases, metered=True, stationary=True)


def volatile_wallbox(settings: ChargerSettings, rating: Rating) -> Capabilities:
    """For one that keeps its current in working memory, so that it may be changed often."""
    return replace(wallbox(settings, rating), stores_setpoint=False)


def highest_within(capabilities: Capabilities, max_kw: float | None) -> float:
    """The level for a release: never a discharge, and 0 if no level fits under the limit."""
    limit = math.inf if max_kw is None else max(max_kw, 0) + TOLERANCE_KW
    return max(kw for kw in capabilities.levels_kw if kw <= limit)


def known_level(capabilities: Capabilities, kw: float) -> float:
    for level in capabilities.levels_kw:
        if abs(level - kw) <= TOLERANCE_KW:
            return level
    raise DeviceError(f"{kw:g} kW is not a level that this charger takes")
