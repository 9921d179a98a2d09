"""A synthetic house beside the rig's car, with a meter that is as late and rare as real ones."""

import json
from collections import deque
from datetime import datetime

from controller.control.events import CommandArrived, HouseRead
from controller.control.history.saved_state import Changes
from controller.control.house.state import HouseReading
from controller.habits.surplus import HouseQuarter
from controller.prices.series import PriceSeries
from controller.service.store import Store
from tests.support.rig import DAY, HOUR, ZONE


def hour_of(time):
    moment = datetime.fromtimestamp(time, ZONE)
    return moment.hour + moment.minute / 60 + moment.second / 3600


def day_prices(start):
    """Synthetic: 0.15 in the small hours, and 0.30 otherwise."""
    hours = range(int(start) - DAY, int(start) + 5 * DAY, HOUR)
    return PriceSeries.of((t, t + HOUR, 0.15 if hour_of(t) < 5 else 0.3) for t in hours)


def store_sunny_weeks(config, end, peaks_kw=(4.0,)):
    """Synthetic: two weeks with a surplus from 10:00 to 16:00. The days take the peaks in turn."""
    quarters = []
    for start in range(int(end) - 14 * DAY, int(end), 900):
        peak_kw = peaks_kw[start // DAY % len(peaks_kw)]
        kw = peak_kw if 10 <= hour_of(start) < 16 else -0.4
        quarters.append(HouseQuarter(start, start + 900, kw))
    store = Store(config)
    store.load()
    store.save(Changes(house=quarters))
    store.close()


def site_limit(car, kw):
    event = {
        "id": "site",
        "programID": "p",
        "intervalPeriod": {"start": "0001-01-01", "duration": "PT1H"},
        "intervals": [{"id": 0, "payloads": [{"type": "IMPORT_CAPACITY_LIMIT", "values": [kw]}]}],
    }
    car.daemon.post(CommandArrived("grid", json.dumps(event).encode()))


class MeteredHouse:
    """`load` and `sun` are kW, or functions of the time. A `battery_kw` holds the meter at zero."""

    def __init__(self, rig, load=0.4, sun=0.0, battery_kw=0.0, late_steps=0, tells=()):
        self.rig, self.load, self.sun, self.battery_kw = rig, load, sun, battery_kw
        self.tells, self.alive = tells, True
        self.trace = []  # the time, the grid's power and the home battery's
        self._readings = deque(maxlen=late_steps + 1)

    def _at(self, power):
        return power(self.rig.now) if callable(power) else power

    def run(self, seconds, step_s=2):
        rig = self.rig
        for _ in range(round(seconds / step_s)):
            rig.wait(step_s)
            sun_kw = self._at(self.sun)
            kw = self._at(self.load) + rig.car.power_kw - sun_kw
            battery_kw = min(max(kw, 0), self.battery_kw)
            self.trace.append((rig.now, kw - battery_kw, battery_kw))
            extras = {"solar_kw": sun_kw, "battery_kw": battery_kw}
            told = {name: extras[name] for name in self.tells}
            self._readings.append(HouseReading(kw - battery_kw, **told))
            if self.alive:
                rig.daemon.post(HouseRead(self._readings[0]))
            rig.step()
        return self

    @property
    def grid_kw(self):
        return self.trace[-1][1]

    def seconds_above(self, kw, step_s=2):
        return step_s * sum(grid_kw > kw + 1e-6 for _, grid_kw, _ in self.trace)
