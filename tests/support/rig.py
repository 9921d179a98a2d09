"""The real daemon in lockstep with a hand-moved clock and a simulated car."""

import itertools
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from controller.config import Config
from controller.control.events import PricesArrived
from controller.prices.series import PriceSeries
from controller.service.daemon import Daemon
from controller.service.devices import Devices
from controller.service.mqtt.payloads import plan_of, status_of
from controller.time import iso
from hw.backends import charger_capabilities
from hw.clock import ManualClock
from hw.devices import DeviceError, Reading
from hw.sim.car import SimulatedCar
from hw.sim.car_quirks import CarQuirks

ZONE = ZoneInfo("Europe/Copenhagen")
HOUR = 3600
DAY = 24 * HOUR


def local(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp()


MONDAY_EVENING = local("2026-01-05 18:00")


def night_prices(start=MONDAY_EVENING, days=3):
    """Synthetic: cheap from 01:00 to 05:00, local time."""
    hours = range(int(start // HOUR * HOUR) - DAY, int(start) + days * DAY, HOUR)
    return PriceSeries.of(
        (t, t + HOUR, 0.02 if 1 <= datetime.fromtimestamp(t, ZONE).hour < 5 else 0.30)
        for t in hours
    )


def make_config(**sections):
    base = {
        "timezone": ZONE.key,
        "battery": {"capacity_kwh": 60},
        "web": {"enabled": False},
    }
    for name, value in sections.items():
        base[name] = base.get(name, {}) | value if isinstance(value, dict) else value
    return Config.model_validate(base)


class Port:
    """A device whose readings can be falsified and whose cable can be pulled."""

    def __init__(self, car, capabilities=None):
        self.car, self.capabilities = car, capabilities
        self.says = {}
        self.error = None
        self.stuck = False
        self.set_kw = None
        self.released = False

    def read(self, charger=None):
        self._check()
        truth = self.car.report()
        if self.capabilities:
            served = self.car.guest or self.car
            truth = Reading(plugged=served.plugged, power_kw=served.power_kw)
        else:
            truth = replace(truth, plugged=None, power_kw=None, charging=None)
        return replace(truth, **self.says)

    def set_power(self, kw):
        self._check()
        assert kw in self.capabilities.levels_kw
        self.set_kw, self.released = kw, False
        if not self.stuck:
            (self.car.guest or self.car).offer(kw)

    def release(self, max_kw=None):
        levels = self.capabilities.levels_kw
        self.set_power(max(kw for kw in levels if max_kw is None or kw <= max_kw))
        self.released = True

    def close(self):
        pass

    def _check(self):
        if self.error:
            raise DeviceError(self.error)


class Rig:
    def __init__(
        self,
        state_dir,
        soc=60,
        start=MONDAY_EVENING,
        stationary=False,
        quirks=(),
        port=Port,
        **sections,
    ):
        self.config = make_config(state_dir=state_dir, **sections)
        self.clock = ManualClock(start)  # the computer's, which a test may set wrong
        self.true_clock = ManualClock(start)
        self.synchronised = None
        self.car = SimulatedCar(
            self.config.battery.rating, self.true_clock, soc, quirks=CarQuirks(**dict(quirks))
        )
        capabilities = charger_capabilities(self.config.charger, self.config.battery.rating)
        self.vehicle = Port(self.car)
        self.charger = port(
            self.car, replace(capabilities, stationary=stationary, metered=stationary)
        )
        self.trace = []  # the true time and the setpoint, after each step
        self.alerts_seen = {}  # when each code was first raised
        self.acks = []  # those sent unasked
        self._ids = itertools.count(1)
        self.boot()

    def boot(self):
        """With no `stop` before it, this is a power cut."""
        devices = Devices(self.vehicle, self.charger)
        self.daemon = Daemon(self.config, self.clock, devices, False, lambda: self.synchronised)
        self.daemon.listen_for_acks(self.acks.append)
        self.daemon.__enter__()

    def stop(self):
        self.daemon.__exit__()

    @property
    def now(self):
        return self.true_clock.now()

    @property
    def kw(self):
        return self.charger.set_kw

    @property
    def status(self):
        return status_of(self.daemon.view)

    @property
    def reason(self):
        return self.status.reason_code

    @property
    def plan(self):
        return plan_of(self.daemon.view.plan, self.config, self.now)

    def time(self, seconds_ahead):
        return iso(self.now + seconds_ahead)

    def prices(self, series=None):
        self.daemon.post(PricesArrived(night_prices() if series is None else series, live=True))
        return self.step()

    def command(self, source, type, **fields):
        answer = self.daemon.command(source, {"id": f"c{next(self._ids)}", "type": type} | fields)
        self.step()
        return answer.result(0)

    def step(self):
        assert self.daemon.step()
        assert "internal" not in self.daemon.view.alerts
        self.alerts_seen = dict.fromkeys(self.daemon.view.alerts, self.now) | self.alerts_seen
        self.trace.append((self.now, self.kw))
        return self

    def wait(self, seconds):
        """Time passes with the computer off."""
        self.clock.advance(seconds)
        self.true_clock.advance(seconds)

    def run(self, seconds, step_s=60):
        self.step()
        while seconds > 0:
            self.wait(min(step_s, seconds))
            seconds -= step_s
            self.step()
        return self

    def run_until(self, text):
        return self.run(local(text) - self.now)

    def runs(self):
        """The start, end and power of each stretch at one setpoint."""
        groups = [next(group) for _, group in itertools.groupby(self.trace, lambda row: row[1])]
        ends = [time for time, _ in groups[1:]] + [self.now]
        return [(start, end, kw) for (start, kw), end in zip(groups, ends, strict=True)]
