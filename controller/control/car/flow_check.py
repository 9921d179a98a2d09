"""Checks that the power which was set really flows, and tries to wake a car that draws none."""

from controller.control.car.state import Car
from controller.time import MINUTE_S

FLOWING_KW = 0.2
NEARLY_FULL_SOC = 97  # from here a car may well have finished by itself
PATIENCE_S = 2 * MINUTE_S
WAKE_PAUSE_S = 30
MAX_WAKE_ATTEMPTS = 3
UNMETERED_POINTS = 3  # with no meter, the charge should have shown by the time it is this much
EXCESS_KW = 0.5
EXCESS_S = MINUTE_S


class FlowCheck:
    """Watches one plug-in."""

    def __init__(self) -> None:
        self.alerts: dict[str, str] = {}
        self._idle_since: float | None = None
        self._excess_since: float | None = None
        self._attempts = 0
        self._paused_until = 0.0
        self._rise_from: tuple[float, float] | None = None  # a state of charge, and since when

    def waking(self, mono: float) -> bool:
        """True while the charger is to be off, as a fresh offer of power wakes most cars."""
        return self._attempts > 0 and mono < self._paused_until

    def watch(self, car: Car, set_kw: float, soc_per_s: float, mono: float) -> None:
        self._watch_for_excess(car, set_kw, mono)
        if self.waking(mono):
            return
        if not car.at_our_charger or set_kw <= 0 or (car.soc or 0) >= NEARLY_FULL_SOC:
            self._idle_since = self._rise_from = None
            if (car.soc or 0) >= NEARLY_FULL_SOC:
                self.alerts.pop("not_charging", None)
            return
        draws = self._draws(car, soc_per_s, mono)
        if draws is not False:
            self._idle_since = None
            if draws:
                self.alerts.pop("not_charging", None)
        elif self._idle_since is None:
            self._idle_since = mono
        elif mono - self._idle_since >= PATIENCE_S:
            self._wake(mono)

    def _draws(self, car: Car, soc_per_s: float, mono: float) -> bool | None:
        if car.power_kw is not None:
            return car.power_kw >= FLOWING_KW
        if car.charging is not None or car.soc is None or car.soc_estimated:
            return car.charging
        if self._rise_from is None or car.soc > self._rise_from[0]:
            rose = self._rise_from is not None
            self._rise_from = car.soc, mono
            return rose or None
        return False if (mono - self._rise_from[1]) * soc_per_s > UNMETERED_POINTS else None

    def _wake(self, mono: float) -> None:
        if self._attempts < MAX_WAKE_ATTEMPTS:
            self._attempts += 1
            self._paused_until = mono + WAKE_PAUSE_S
            self._idle_since = self._rise_from = None
        else:
            self.alerts["not_charging"] = (
                f"The car draws no power after {MAX_WAKE_ATTEMPTS} attempts to wake it. "
                "Check the cable, and the car's own timer and charge limit."
            )

    def _watch_for_excess(self, car: Car, set_kw: float, mono: float) -> None:
        power_kw = car.power_kw if car.at_our_charger else None
        low, high = min(1.1 * set_kw, 0) - EXCESS_KW, max(1.1 * set_kw, 0) + EXCESS_KW
        if power_kw is None or low <= power_kw <= high:
            self._excess_since = None
            self.alerts.pop("unwanted_power", None)
        elif self._excess_since is None:
            self._excess_since = mono
        elif mono - self._excess_since >= EXCESS_S:
            self.alerts.setdefault(
                "unwanted_power",
                f"{power_kw:.1f} kW flows although {set_kw:g} kW is set. "
                "A relay may be stuck, or another scheduler controls the charger.",
            )
