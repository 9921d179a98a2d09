"""Takes the car out of the house's meter.

The two meters report at different moments, so plain subtraction would turn each change of the
car's power into a jump of the house's, and the car would chase itself. The car's power at a reading
is therefore known only to lie in a range, and the house is taken to have changed as little as
that range allows.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

from controller.control.constraints import REACTION_S
from controller.control.house.home_battery import HomeBatteryGuard
from controller.control.house.state import House, HouseReading
from controller.planning.policy import Worth
from controller.time import MINUTE_S

SILENT_S = MINUTE_S
LAG_S = 6  # by which either meter may be behind without saying so
UNMETERED_LAG_S = 15  # from a new setpoint until a car with no meter is taken to have followed
HOLD_S = 5 * MINUTE_S  # an oven's thermostat must not start and stop the car
SMOOTH_S = 8
ORDER_SLACK_S = 1  # a reading's time includes its wait in the queue
MOST_READINGS = 100


class CarPower(NamedTuple):
    expected_kw: float  # at the present setpoint
    metered_kw: float | None
    metered_at: float


class HouseMeter:
    def __init__(self, silent_s: float = SILENT_S) -> None:
        self.reading: HouseReading | None = None
        self.heard = -math.inf
        self.error: str | None = None
        self.plain_surplus_kw = 0.0  # for the records: no margins, and never unknown
        self._silent_s = silent_s
        self._car = CarPower(0.0, None, -math.inf)
        self._car_kw: deque[tuple[float, float]] = deque([(math.inf, 0.0)])  # each until then
        self._unconfirmed: deque[tuple[float, float]] = deque(maxlen=MOST_READINGS)
        self._confirmed_kw: float | None = None
        self._load_kw = 0.0
        self._peaks: deque[tuple[float, float]] = deque()  # falling, each with its time
        self._surpluses: deque[tuple[float, float]] = deque(maxlen=MOST_READINGS)
        self._surplus_kw: float | None = None
        self._battery = HomeBatteryGuard()

    def silent(self, mono: float) -> bool:
        return mono - self.heard > self._silent_s

    def house(self, worth: Worth | None, mono: float) -> House:
        if self.silent(mono):
            return House()
        peak_kw = self._peaks[0][1] if self._peaks else -math.inf
        return House(max(self._load_kw, peak_kw), self._surplus_kw, worth)

    def note_car(self, car: CarPower, mono: float) -> None:
        self._car, history = car, self._car_kw
        metered = car.metered_kw is not None
        kw = car.expected_kw if car.metered_kw is None else car.metered_kw
        if kw != history[-1][1]:
            history[-1] = mono + (LAG_S if metered else UNMETERED_LAG_S), history[-1][1]
            history.append((math.inf, kw))
        while history[0][0] < mono - REACTION_S - self._silent_s:
            history.popleft()
        self._confirm(mono)

    def hear(self, reading: HouseReading, least_kw: float, mono: float) -> None:
        taken = mono - reading.age_s
        if taken < self.heard - ORDER_SLACK_S or reading.age_s > self._silent_s:
            return
        if self.silent(mono):
            self._confirmed_kw = None
            self._unconfirmed.clear()
            self._peaks.clear()
        self.reading, self.heard, self.error = reading, max(taken, self.heard), None
        self._unconfirmed.append((taken, reading.grid_kw))
        self._confirm(mono)
        # Since its meter last reported, the car may have moved towards its setpoint.
        load_kw = self._confirmed_kw
        for each in self._unconfirmed:
            load_kw = self._without_car(load_kw, *each, self._car.expected_kw)
        self._load_kw = load_kw or 0.0
        surplus_kw = self._battery.surplus_kw(reading, self._load_kw, least_kw, mono)
        self.plain_surplus_kw = self._battery.plain_surplus_kw
        self._surpluses.append((mono, surplus_kw or 0.0))
        while self._surpluses[0][0] < mono - SMOOTH_S:
            self._surpluses.popleft()
        smooth_kw = statistics.median_low(kw for _, kw in self._surpluses)
        self._surplus_kw = None if surplus_kw is None else smooth_kw

    def _confirm(self, mono: float) -> None:
        """Settles each reading after which the car's own meter has reported."""
        car, peaks = self._car, self._peaks
        known_until = (
            mono if car.metered_kw is None else max(car.metered_at - LAG_S / 2, mono - REACTION_S)
        )
        while self._unconfirmed and self._unconfirmed[0][0] <= known_until:
            kw = self._without_car(self._confirmed_kw, *self._unconfirmed.popleft())
            self._confirmed_kw = kw
            while peaks and peaks[-1][1] <= kw:
                peaks.pop()
            peaks.append((mono, kw))
        while peaks and peaks[0][0] < mono - HOLD_S:
            peaks.popleft()

    def _without_car(
        self, before_kw: float | None, taken: float, grid_kw: float, *maybe_kw: float
    ) -> float:
        car_kw = [kw for until, kw in self._car_kw if until >= taken]
        if before_kw is None:
            return grid_kw - car_kw[-1]
        car_kw += maybe_kw
        return min(max(before_kw, grid_kw - max(car_kw)), grid_kw - min(car_kw))
