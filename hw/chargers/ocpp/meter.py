"""Turns the sampled values of a wallbox into one power."""

from dataclasses import dataclass

from hw.chargers.levels import Mains
from hw.chargers.ocpp.fields import Payload, as_text
from hw.text import finite

ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
PHASES = ("l1", "l2", "l3")
MAX_KW = 60
NOISE_KW = 0.1  # an idle meter may read a little below zero
ENERGY_SPAN_S = 25  # over less, whole watt-hours give a coarse power
LONGEST_SPAN_S = 360


@dataclass(frozen=True)
class MeterSample:
    kw: float
    amps: float | None  # on the busiest phase
    since: float  # when the measurement began, on the monotonic clock
    at: float


class BoxMeter:
    """It takes the power if there is one, else the currents, else the rise of the energy."""

    def __init__(self, mains: Mains) -> None:
        self.sample: MeterSample | None = None
        self._mains = mains
        self._has_power = False
        self._energy: tuple[float, float, float] | None = None  # kWh, the box's time, ours

    def forget(self) -> None:
        self.sample = self._energy = None

    def take(self, values: list[Payload], box_time: float, now: float) -> None:
        currents = _by_phase(values, CURRENT)
        amps = max(currents.values(), default=None)
        since, kw = now, _total(_by_phase(values, POWER))
        self._has_power |= kw is not None
        if kw is None and amps is not None:
            phased = [currents[phase] for phase in PHASES if phase in currents]
            kw = sum(phased) * self._mains.volts / 1000 if phased else self._mains.kw(amps)
        if kw is None and not self._has_power:
            since, kw = self._from_energy(_total(_by_phase(values, ENERGY)), box_time, now)
        if kw is not None and -NOISE_KW <= kw <= MAX_KW:
            self.sample = MeterSample(max(kw, 0.0), amps, since, now)

    def _from_energy(
        self, kwh: float | None, box_time: float, now: float
    ) -> tuple[float, float | None]:
        if kwh is None:
            return now, None
        first_kwh, first_time, since = self._energy = self._energy or (kwh, box_time, now)
        span_s = box_time - first_time
        if 0 <= span_s < ENERGY_SPAN_S:
            return now, None
        self._energy = kwh, box_time, now
        return since, (kwh - first_kwh) * 3600 / span_s if 0 < span_s <= LONGEST_SPAN_S else None


def _by_phase(values: list[Payload], measurand: str) -> dict[str, float]:
    """In kW, kWh or A. The total is under the empty name."""
    matching = [
        value
        for value in values
        if (as_text(value.get("measurand")) or ENERGY).lower() == measurand.lower()
        and value.get("format") != "SignedData"
    ]
    # The inlet is the grid side, where some boxes measure the whole house.
    outlet = [value for value in matching if value.get("location") != "Inlet"]
    found = {}
    for value in outlet or matching:
        number = finite(value.get("value"))
        phase = as_text(value.get("phase")).lower().removesuffix("-n")
        plain = measurand == CURRENT or as_text(value.get("unit")).lower().startswith("k")
        if number is not None and phase in ("", *PHASES):
            found[phase] = number if plain else number / 1000
    return found


def _total(by_phase: dict[str, float]) -> float | None:
    return (by_phase.get("") or sum(by_phase.values())) if by_phase else None
