"""What is known of the car, from all devices together."""

from typing import NamedTuple


class Car(NamedTuple):
    soc: float | None = None
    plugged: bool | None = None
    driving: bool | None = None
    away: bool = False  # on a charger that is not ours
    dc: bool = False
    fault: str | None = None  # of the charger
    soc_estimated: bool = False
    power_kw: float | None = None  # metered
    charging: bool | None = None
    odometer_km: float | None = None

    @property
    def at_our_charger(self) -> bool | None:
        return False if self.away or self.dc or self.driving else self.plugged
