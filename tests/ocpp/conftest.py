import json
from functools import partial

import pytest

from hw.chargers.ocpp.charger import OcppCharger
from hw.clock import ManualClock
from hw.device_settings import ChargerSettings, VehicleSettings
from hw.devices import DeviceError, Fallback
from hw.sim.car import SimulatedCar
from hw.sim.ocpp import OcppEmulator
from hw.sim.ocpp_direct import DirectOcppLink
from hw.wiring import Wiring
from tests.support.devices import RATING, START


class Garage:
    """The driver and the emulated box in lockstep. The car has just been plugged in."""

    def __init__(self, state_dir, rating=RATING, settings=(), **habits):
        self.clock = ManualClock(START)
        self.car = SimulatedCar(rating, self.clock, soc=10)
        self.device = OcppEmulator(self.car)
        self.device.set_options(**habits)
        self.device.reset()
        self.point = self.device.charge_point
        self._settings = ChargerSettings(**self.device.config["charger"] | dict(settings))
        self._state_dir = state_dir
        self.open()

    def open(self, read_only=False):
        wiring = Wiring(
            *(VehicleSettings(), self._settings, self.car.rating, self.clock, None, lambda: None),
            state_dir=self._state_dir,
            read_only=read_only,
        )
        self.charger = OcppCharger(wiring, partial(DirectOcppLink, self.device))

    def restart(self, **options):
        self.charger.close()
        self.open(**options)

    def run(self, kw, seconds=60, fallback=None, step_s=5):
        """Poll as the daemon does; with no `kw` it releases. Returns the last poll's error."""
        self.errors = set()
        for _ in range(seconds // step_s):
            self.clock.advance(step_s)
            error = None
            try:
                self.reading = self.charger.read()
                self.charger.set_fallback(fallback)
                self.charger.release() if kw is None else self.charger.set_power(kw)
            except DeviceError as raised:
                self.errors.add(error := str(raised))
        return error

    def alone(self, seconds):
        """The computer is dead or away."""
        self.charger.close()
        for _ in range(max(seconds // 30, 1)):
            self.clock.advance(min(seconds, 30))
            self.device.exchange()

    def fallback(self, in_s, kw=7.36):
        return Fallback(self.clock.now() + in_s, kw)

    def sent(self, action):
        return [payload for name, payload in self.point.received if name == action]

    def check(self):
        """The rows that fail in a new process that only reads."""
        self.restart(read_only=True)
        return {name: detail for name, well, detail in self.charger.diagnose() if not well}

    @property
    def kw(self):
        return round(self.car.power_kw, 2)

    @property
    def profiles_sent(self):
        return len(self.sent("SetChargingProfile"))


@pytest.fixture
def garage_with(tmp_path):
    garages = []

    def build(**habits):
        garages.append(Garage(tmp_path, **habits))
        return garages[-1]

    yield build
    for garage in garages:
        garage.device.stop()
        assert list(garage.device.violations) == []


class Script:
    """A link to a charge point of the test's own. It accepts every call, and triggers nothing."""

    def __init__(self, garage):
        self.garage, self.calls, self.answers = garage, [], {}
        link = garage.charger._link
        self.box, link._pass_messages = link._box, lambda: None
        garage.charger._calls._send = self._answer
        self.box.on_connect()

    def _answer(self, text):
        _, call_id, action, payload = json.loads(text)
        self.calls.append((action, payload))
        if (answer := self.answers.get(action, {"status": "Accepted"})) is not None:
            self.box.on_message(json.dumps([3, call_id, answer]))

    def say(self, action, **payload):
        return json.loads(self.box.on_message(json.dumps([2, "1", action, payload])))[2]

    def status(self, status, connector=1):
        self.say("StatusNotification", connectorId=connector, status=status)

    def meter(self, *values, timestamp=None, **fields):
        entry = {"sampledValue": list(values)} | ({"timestamp": timestamp} if timestamp else {})
        self.say("MeterValues", **{"connectorId": 1, "meterValue": [entry]} | fields)

    @property
    def profiles(self):
        return [p["csChargingProfiles"] for name, p in self.calls if name == "SetChargingProfile"]


@pytest.fixture
def script(garage_with):
    return Script(garage_with())
