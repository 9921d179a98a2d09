"""A synthetic house beside the rig's car, with a meter that is as late and rare as real ones."""

from collections import deque
from datetime import datetime

from controller.control.events import HouseRead
from controller.control.house.state import HouseReading
from tests.support.rig import ZONE


def hour_of(time):
    moment = datetime.fromtimestamp(time, ZONE)
    return moment.hour + moment.minute / 60 + moment.second / 3600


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
