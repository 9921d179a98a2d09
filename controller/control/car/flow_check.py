"""Checks that the power which was set really flows, and tries to wake a car that draws none."""

import math
from enum import Enum, auto

from controller.control.car.state import Car
from controller.control.constraints import Constraints
from controller.time import MINUTE_S

DRAWING_KW = 1.2  # a sleeping car may show a standby load of up to this
DRAWING_SHARE = 0.4  # of the expected power, where that is lower
TAPER_SOC, TAPER_KW = 90, 0.4
NEARLY_FULL_SOC = 97  # from here a car may well have finished by itself
UNMETERED_POINTS = 3  # with no meter, the rise should have shown by the time it is this much
AT_LIMIT_POINTS = 1.5

PATIENCE_S = 2 * MINUTE_S
WAKE_PAUSE_S = 30
WAKE_ATTEMPTS = 3  # in a row; a success renews them
MOST_WAKE_ATTEMPTS = 24  # in one plug-in

EXCESS_CAUSES = "A relay may be stuck, or another scheduler controls the charger."
EXCESS_KW = 0.5
EXCESS_S = MINUTE_S
EXCESS_POINTS, EXCESS_RISES = 5, 3  # one rise may be a late reading, or a correction
STILL_S = 60 * MINUTE_S


class FlowOutcome(Enum):
    WANTS_RESET = auto()  # fresh offers have not woken the car
    GAVE_UP = auto()


class FlowCheck:
    """Follows one plug-in."""

    def __init__(self) -> None:
        self.refusing = False  # nothing has made the car draw power
        self.has_drawn = False
        self.stopped_by_itself = False  # while the offer stood
        self.unwanted_power: str | None = None
        self._drawing_since: float | None = None
        self._idle_since: float | None = None
        self._excess_since: float | None = None
        self._set_kw = 0.0
        self._attempts = self._all_attempts = 0
        self._reset_tried = False
        self._withheld_since: float | None = None
        self._discharge_attempts = 0
        self._paused_until = -math.inf
        self._rise_from: tuple[float, float] | None = None  # a state of charge, and since when
        self._paused_socs: list[float] = []  # each higher than the one before
        self._rose_at = -math.inf

    def waking(self, mono: float) -> bool:
        """True while the charger is to be off, as a fresh offer of power wakes most cars."""
        return mono < self._paused_until

    def wake_once(self, mono: float) -> None:
        """For a car that may be asleep, with no way to tell."""
        if not self._all_attempts:
            self._wake(mono)

    def watch(
        self, car: Car, set_kw: float, reachable: bool, constraints: Constraints, mono: float
    ) -> FlowOutcome | None:
        """A charger that is not `reachable` may offer nothing, so the car is then not judged."""
        self._watch_for_excess(car, set_kw, constraints.draw_factor, mono)
        self._watch_for_rise(car, set_kw, mono)
        if self.waking(mono):
            return None
        self._watch_discharge(car, set_kw < 0 and reachable, mono)
        nearly_full = (car.soc or 0) >= NEARLY_FULL_SOC
        self.refusing = self.refusing and reachable and not nearly_full
        if car.at_our_charger is False or set_kw <= 0 or nearly_full or not reachable:
            self._drawing_since = self._idle_since = self._rise_from = None
            return None
        draws = self._draws(car, constraints.flowing_kw(set_kw, car.soc or 0), constraints, mono)
        if draws:
            self._note_drawing(mono)
        if draws is not False:  # the wait goes on through a gap between a slow device's reports
            return None
        if self._drawing_since is not None:
            self._drawing_since, self.stopped_by_itself = None, True
        if self._idle_since is None:
            self._idle_since = mono
        if self.refusing or mono - self._idle_since < PATIENCE_S or not car.at_our_charger:
            return None
        return self._try_next(car, constraints.calibration.own_limit_soc, mono)

    def _draws(
        self, car: Car, expected_kw: float, constraints: Constraints, mono: float
    ) -> bool | None:
        rising = self._rises(car, constraints.soc_per_s(expected_kw), mono)
        if car.power_kw is None:
            return (
                rising
                if car.charging is None or (car.charging and rising is False)
                else car.charging
            )
        least_kw = TAPER_KW if (car.soc or 0) >= TAPER_SOC else DRAWING_KW
        return car.power_kw >= min(least_kw, DRAWING_SHARE * expected_kw) or bool(rising)

    def _rises(self, car: Car, points_per_s: float, mono: float) -> bool | None:
        if car.soc is None or car.soc_estimated:
            return None
        if self._rise_from is None or car.soc > self._rise_from[0]:
            rose = self._rise_from is not None
            self._rise_from = car.soc, mono
            return rose or None
        return False if (mono - self._rise_from[1]) * points_per_s > UNMETERED_POINTS else None

    def _note_drawing(self, mono: float) -> None:
        self.refusing, self.has_drawn, self.stopped_by_itself = False, True, False
        self._idle_since = None
        if self._drawing_since is None:
            self._drawing_since = mono
        elif mono - self._drawing_since >= PATIENCE_S:
            self._attempts, self._reset_tried = 0, False

    def _try_next(self, car: Car, own_limit_soc: float | None, mono: float) -> FlowOutcome | None:
        at_own_limit = (car.soc or 0) >= (own_limit_soc or math.inf) - AT_LIMIT_POINTS
        if not at_own_limit:
            if self._attempts < WAKE_ATTEMPTS and self._all_attempts < MOST_WAKE_ATTEMPTS:
                self._wake(mono)
                return None
            if not self._reset_tried:
                self._reset_tried, self._idle_since = True, None
                return FlowOutcome.WANTS_RESET
        self.refusing = True
        return FlowOutcome.GAVE_UP

    def _wake(self, mono: float) -> None:
        self._attempts += 1
        self._all_attempts += 1
        self._paused_until = mono + WAKE_PAUSE_S
        self._idle_since = self._rise_from = None

    def _watch_discharge(self, car: Car, ordered: bool, mono: float) -> None:
        """A car that gives nothing is woken too. If that fails the driver loses no range."""
        if not ordered or car.power_kw is None or car.power_kw < -EXCESS_KW:
            self._withheld_since = None
        elif self._withheld_since is None:
            self._withheld_since = mono
        elif mono - self._withheld_since >= PATIENCE_S and self._discharge_attempts < WAKE_ATTEMPTS:
            self._discharge_attempts += 1
            self._withheld_since, self._paused_until = None, mono + WAKE_PAUSE_S
        if (car.power_kw or 0) < -EXCESS_KW:
            self._discharge_attempts = 0

    def _watch_for_rise(self, car: Car, set_kw: float, mono: float) -> None:
        """With no meter, only the state of charge shows that the charger has not stopped."""
        socs = self._paused_socs
        unmetered_pause = set_kw == 0 and car.power_kw is None and car.at_our_charger
        if not unmetered_pause or mono - self._rose_at > STILL_S:
            socs.clear()
        if not unmetered_pause or car.soc is None:
            return
        if not socs or car.soc >= socs[-1] + 1:
            socs.append(car.soc)
            self._rose_at = mono
        if len(socs) > EXCESS_RISES and socs[-1] - socs[0] >= EXCESS_POINTS:
            self.unwanted_power = f"The state of charge rises although 0 kW is set. {EXCESS_CAUSES}"

    def _watch_for_excess(self, car: Car, set_kw: float, factor: float, mono: float) -> None:
        allowed_kw = set_kw * factor
        power_kw = car.power_kw if car.at_our_charger or car.guest else None
        low, high = min(1.1 * allowed_kw, 0) - EXCESS_KW, max(1.1 * allowed_kw, 0) + EXCESS_KW
        changed, self._set_kw = set_kw != self._set_kw, set_kw
        if power_kw is None or low <= power_kw <= high:
            self._excess_since = self.unwanted_power = None
        elif self._excess_since is None or changed:
            self._excess_since = mono
        elif mono - self._excess_since >= EXCESS_S and not self.unwanted_power:
            self.unwanted_power = (
                f"{power_kw:.1f} kW flows although {set_kw:g} kW is set. {EXCESS_CAUSES}"
            )
