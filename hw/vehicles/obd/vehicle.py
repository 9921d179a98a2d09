"""The OBD back end: watches the 12 V supply, and asks the car only when a gate allows it."""

import math
from dataclasses import replace

from hw.clock import Clock
from hw.devices import DeviceError, Reading, Vehicle
from hw.vehicles.obd.diagnosis import Finding, diagnose
from hw.vehicles.obd.elm327 import AdapterSilentError, Elm327
from hw.vehicles.obd.gates import CONVERTER_ABOVE_FLOOR_V, gate_for
from hw.vehicles.obd.poller import Activity, Interpreter, Poller
from hw.vehicles.obd.profile import builtin_profiles, load_profile
from hw.wiring import Wiring, required

VOLTAGE_EVERY_S = 2.0
ANSWERS_STAND_S = 15.0  # how long answers stand once the car has gone quiet


class ObdVehicle:
    def __init__(
        self,
        port: str,
        profile: str,
        clock: Clock,
        baud: int | None = None,
        min_voltage: float = 12.8,
        listen_only: bool = False,
    ) -> None:
        self.profile = load_profile(profile)
        self._clock = clock
        self._floor_v = min_voltage
        self._listen_only = listen_only
        self._adapter = Elm327(port, baud, listen_only, clock.speed)
        self._gate = gate_for(self.profile, min_voltage, clock)
        self._poller = Poller(self._adapter, self.profile)
        self._interpreter = Interpreter()
        self._volts = 0.0
        self._measured_at = self._answered_at = -math.inf
        self._answers = Reading()

    def read(self, charger: Reading) -> Reading:
        if self._clock.monotonic() - self._measured_at >= VOLTAGE_EVERY_S:
            self._update(charger)
        age_s = self._clock.monotonic() - self._answered_at
        following = self._gate.following and self._volts >= self._floor_v
        if following or age_s < ANSWERS_STAND_S:
            return replace(self._answers, age_s=age_s)
        at_rest = self._volts < self._floor_v + CONVERTER_ABOVE_FLOOR_V
        return Reading(driving=False if at_rest else None)

    def diagnose(self) -> list[Finding]:
        """(what, ok, detail and how to fix) for the adapter, the 12 V supply and each signal."""
        return list(diagnose(self._adapter, self.profile, self._floor_v, self._listen_only))

    def close(self) -> None:
        self._adapter.close()

    def _update(self, charger: Reading) -> None:
        """A round always follows a fresh voltage, since an old one may predate switching off."""
        self._volts = self._measure()
        now = self._clock.monotonic()
        if not self._listen_only and self._gate.may_ask(now, self._volts, charger):
            self._ask(charger)
        if not self._gate.following:
            self._adapter.leave_bus()
        self._measured_at = now

    def _measure(self) -> float:
        try:
            return self._adapter.voltage()
        except DeviceError:
            if self.profile.switched_supply:
                return 0.0  # without power it is silent, and over Bluetooth its port is gone
            raise

    def _ask(self, charger: Reading) -> None:
        if not self._gate.following:
            self._poller.forget_misses()
        started = self._clock.monotonic()
        try:
            values = self._poller.poll()
        except DeviceError as error:
            # The request may have gone out, so it counts: a failing adapter must not keep it awake.
            self._gate.learn(started, self._volts, Activity.SILENT)
            if self.profile.switched_supply and isinstance(error, AdapterSilentError):
                return
            raise
        reading, activity = self._interpreter.interpret(values, charger, started)
        self._gate.learn(started, self._volts, activity)
        if values:
            self._answers, self._answered_at = reading, started
        elif self._gate.following:
            self._answers = Reading()


def open_vehicle(wiring: Wiring) -> Vehicle:
    settings = wiring.vehicle
    port = required(settings.port, "vehicle.port", '"/dev/ttyUSB0"')
    choices = " or ".join(f'"{name}"' for name in builtin_profiles())
    profile = required(settings.profile, "vehicle.profile", choices)
    return ObdVehicle(
        port, str(profile), wiring.clock, settings.baud, settings.min_voltage, settings.listen_only
    )
