"""What is known of the car: its state now, and what has been measured of its ways."""

from dataclasses import dataclass
from typing import NamedTuple


class Car(NamedTuple):
    """The one estimate that the rest of the core acts on. Unknown is None."""

    soc: float | None = None
    plugged: bool | None = None
    driving: bool | None = None
    away: bool = False  # known to be somewhere else
    dc: bool = False
    fault: str | None = None  # of the charger
    soc_estimated: bool = False
    power_kw: float | None = None  # metered
    charging: bool | None = None
    odometer_km: float | None = None
    out_of_range: bool = False  # it has driven off, and the wallbox has not answered since
    guest: bool = False  # another car is on our charger
    identified: bool = True  # the car on our charger is surely ours
    wants_first_charge: bool = False

    @property
    def at_our_charger(self) -> bool | None:
        elsewhere = self.away or self.dc or self.driving or self.out_of_range
        return False if elsewhere or self.guest else self.plugged


@dataclass(frozen=True)
class Calibration:
    """How this car differs from the configuration. It is stored, so the field names are format."""

    configured: tuple[float, ...] = ()  # the capacity, top power and phases that it corrects
    capacity_samples_kwh: tuple[float, ...] = ()
    capacity_kwh: float | None = None
    own_limit_soc: float | None = None  # where the car stops by itself
    last_stop_soc: float | None = None  # a second stop here shows a limit
    phase_factor: float = 1.0  # the phases that it draws on, over those that the levels assume
    needs_first_charge: bool = False

    @property
    def phases(self) -> int | None:
        """Where the car draws on more than the configuration assumes."""
        return round(self.phase_factor * self.configured[2]) if self.phase_factor > 1 else None


@dataclass(frozen=True)
class SessionFacts:
    """What has been measured since the plug-in."""

    rate_share: float = 1.0  # of the expected charging rate
    draw_factor: float = 1.0  # power drawn over power set, where that broke a limit
    stopped_at_soc: float | None = None  # the car has reached its own limit
