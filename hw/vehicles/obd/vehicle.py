"""The OBD back end: watches the 12 V supply, and asks the car only when a gate allows it."""

import math
from dataclasses import replace

from hw.clock import Clock
from hw.device_memory import DeviceMemory
from hw.devices import DeviceError, Reading, Vehicle
from hw.vehicles.obd.diagnosis import Finding, diagnose
from hw.vehicles.obd.elm327 import AdapterSilentError, Elm327
from hw.vehicles.obd.gates import Ask, gate_for
from hw.vehicles.obd.poller import Activity, Interpreter, Poller, charges, on_cable
from hw.vehicles.obd.profile import builtin_profiles, load_profile
from hw.vehicles.obd.supply import SupplyMonitor, measure
from hw.wiring import Wiring, required

VOLTAGE_EVERY_S = 2.0
ANSWERS_STAND_S = 15.0  # once the car is no longer followed
LONGEST_DIP_S = 900.0
UNDER_WAY_KMH = 20.0  # too fast to be parked by the next round
IGNITION_ON_V = 14.0


class ObdVehicle:
    def __init__(
        self,
        port: str,
        profile: str,
        clock: Clock,
        baud: int | None = None,
        min_voltage: float | None = None,
        listen_only: bool = False,
        alarm: bool | None = None,
        model_year: int | None = None,
        memory: DeviceMemory | None = None,
    ) -> None:
        self.profile = load_profile(profile, model_year, alarm)
        memory = memory or DeviceMemory(None, "obd")
        self._clock = clock
        self._listen_only = listen_only
        self._adapter = Elm327(port, baud, listen_only, clock.speed)
        self._supply = SupplyMonitor(memory, min_voltage, self.profile.switched_supply)
        self._gate = gate_for(self.profile, self._supply, clock)
        self._poller = Poller(self._adapter, self.profile, memory)
        self._interpreter = Interpreter()
        self._unseen = UnseenRunning(0 if self.profile.switched_supply else LONGEST_DIP_S)
        self._raw_v: float | None = None
        self._active = self._seen_unpowered = False
        self._measured_at = self._answered_at = self._answers_end = -math.inf
        self._answers: Reading | None = None

    @property
    def reports_while_charging(self) -> bool:
        may_ask = not (self._listen_only or self.profile.alarm or self.profile.switched_supply)
        return may_ask and self._poller.answers_when_off

    def read(self, charger: Reading) -> Reading:
        if self._clock.monotonic() - self._measured_at >= VOLTAGE_EVERY_S:
            self._update(charger)
        now = self._clock.monotonic()
        following = self._gate.following and not self._supply.too_low
        if self._answers and (following or now < self._answers_end):
            reading = replace(self._answers, age_s=now - self._answered_at)
        else:
            reading = Reading(driving=None if self._unseen.possible else False)
        return replace(reading, needs_first_charge=self.profile.needs_first_charge)

    def diagnose(self) -> list[Finding]:
        """(what, ok, detail and how to fix) for the adapter, the 12 V supply and each signal."""
        now = self._clock.monotonic()
        return list(diagnose(self._adapter, self.profile, self._supply, self._listen_only, now))

    def close(self) -> None:
        self._adapter.close()

    def _update(self, charger: Reading) -> None:
        """A round always follows a fresh voltage, since an old one may predate switching off."""
        volts = self._measure(charger)
        now = self._clock.monotonic()
        gate, supply = self._gate, self._supply
        self._active = self._active and gate.following and not supply.too_low
        supply.update(now, volts, busy=self._active or charges(charger))
        ask = Ask.NOTHING if self._listen_only else gate.decide(now, charger)
        if ask is not Ask.NOTHING:
            self._ask(ask, charger, now)
        if not gate.following:
            self._adapter.leave_bus()
        if gate.found_off or on_cable(charger):
            self._unseen.rule_out()
        else:
            self._unseen.update(now, supply.raised is not False and not self._active)
        self._measured_at = now

    def _measure(self, charger: Reading) -> float | None:
        switched = self.profile.switched_supply
        if switched and on_cable(charger):
            return 0.0  # nothing would be asked, and waiting for a silent adapter takes seconds
        try:
            self._raw_v = measure(self._adapter.voltage, self._raw_v)
        except DeviceError:
            if not switched:
                raise
            self._seen_unpowered = True
            return 0.0  # without power it is silent, and over Bluetooth its port is gone
        # With no voltmeter, an answer shows the ignition only if USB does not power the adapter.
        return IGNITION_ON_V if self._raw_v is None and self._seen_unpowered else self._raw_v

    def _ask(self, ask: Ask, charger: Reading, now: float) -> None:
        if not self._gate.following:
            self._poller.forget_misses()
        try:
            values = self._poller.probe() if ask is Ask.PROBE else self._poller.poll()
        except DeviceError as error:
            # The request may have gone out, so it counts: repeats would keep the car awake.
            self._gate.learn(now, Activity.FAILED, Reading())
            self._answers = None
            if self.profile.switched_supply and isinstance(error, AdapterSilentError):
                return
            raise
        reading, activity = self._interpreter.interpret(values, charger, now)
        if activity.is_active and not self._active:
            self._supply.note_start(now)
        self._active = activity.is_active
        self._gate.learn(now, activity, reading)
        self._answers, self._answered_at = reading if values else None, now
        self._answers_end = self._clock.monotonic() + ANSWERS_STAND_S
        if values:
            self._unseen.rule_out()
            speed_kmh = UNDER_WAY_KMH if reading.speed_kmh is None else reading.speed_kmh
            if reading.driving and speed_kmh >= UNDER_WAY_KMH:
                self._unseen.expect(now)


class UnseenRunning:
    """Whether the car may be running while it gives no answers.

    The supply of a running car falls to its resting level for minutes at a time, so the doubt
    outlasts a raised supply: by as long as that lasted, up to `dip_s`.
    """

    def __init__(self, dip_s: float) -> None:
        self.possible = False
        self._dip_s = dip_s
        self._since, self._until = math.inf, -math.inf

    def update(self, now: float, suspected: bool) -> None:
        if suspected:
            self._since = min(now, self._since)
            self._until = max(now + min(now - self._since, self._dip_s), self._until)
        self.possible = now <= self._until
        if not self.possible:
            self.rule_out()

    def expect(self, now: float) -> None:
        """The car was just seen under way."""
        self._until = now + self._dip_s

    def rule_out(self) -> None:
        self.possible, self._since, self._until = False, math.inf, -math.inf


def open_vehicle(wiring: Wiring) -> Vehicle:
    settings = wiring.vehicle
    port = required(settings.port, "vehicle.port", '"/dev/ttyUSB0"')
    choices = " or ".join(f'"{name}"' for name in builtin_profiles())
    profile = required(settings.profile, "vehicle.profile", choices)
    return ObdVehicle(
        port,
        str(profile),
        wiring.clock,
        settings.baud,
        settings.min_voltage,
        settings.listen_only,
        settings.alarm,
        settings.model_year,
        wiring.memory("obd"),
    )
