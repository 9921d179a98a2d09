"""A go-e Charger on MQTT, with its API v2."""

import json

from hw.device_settings import BrokerSettings
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config
from hw.sim.mqtt_device import MqttEmulator

IDLE, CHARGING, WAITING, COMPLETE, ERROR = 1, 2, 3, 4, 5
NEUTRAL, OFF = 0, 1
PRESET_AMPS = (6, 10, 16, 24, 32)  # the button steps through these


class GoeEmulator(MqttEmulator):
    base = "go-eCharger/123456"
    listens_to = ("+/set",)
    report_s = 1
    restart_drops_pilot = True
    options = ("max_amps", "writable", "error", "meter_silent")

    def __init__(self, car: SimulatedCar, broker: BrokerSettings) -> None:
        super().__init__(car, broker)
        self.max_amps = self.mains.amps(car.rating.charge_kw)
        self.keys = {"amp": self.max_amps, "frc": NEUTRAL}
        self.writable = True  # the app's "allow write"
        self.error = 0
        self.meter_silent = False  # `nrg` stops, and the other keys go on

    @property
    def config(self) -> Config:
        return {"charger": {"backend": "go-e", "topic": self.base}}

    def press_button(self) -> None:
        """It selects the next current, and does not end a pause."""
        with self._lock:
            higher = (amps for amps in PRESET_AMPS if self.keys["amp"] < amps <= self.max_amps)
            self.keys["amp"] = next(higher, PRESET_AMPS[0])
            self._pressed_ms = self._uptime_ms()

    def _boot(self) -> None:
        self.keys["frc"] = NEUTRAL
        self._booted_at = self.clock.monotonic()
        self._pressed_ms = 0

    def _car_changed(self, before: SimulatedCar | None, now: SimulatedCar | None) -> None:
        if before:
            self.keys["frc"] = NEUTRAL

    def _uptime_ms(self) -> int:
        return round(1000 * (self.clock.monotonic() - self._booted_at))

    def _offer_kw(self) -> float:
        return 0.0 if self.keys["frc"] == OFF or self.error else self.mains.kw(self.keys["amp"])

    def _car_state(self) -> int:
        if self.error:
            return ERROR
        if not self.car.on_wallbox:
            return IDLE
        if self._metered_kw():
            return CHARGING
        return COMPLETE if self._offer_kw() else WAITING

    def _values(self) -> dict[str, str]:
        values = {
            **self.keys,
            "alw": bool(self._offer_kw()),
            "acu": self.keys["amp"] if self._offer_kw() else None,
            "err": self.error,
            "lbp": self._pressed_ms,
            **self._meter(),
            "car": self._car_state(),
        }
        return {key: json.dumps(value) for key, value in values.items()}

    def _meter(self) -> dict[str, list[float]]:
        """Volts, amperes, watts and power factors. The measured voltage is never steady."""
        watts, phases = 1000 * self._metered_kw(), self.mains.phases
        volts = self.mains.volts + int(self.clock.monotonic()) % 7 / 10
        phase_watts = [watts / phases * (phase < phases) for phase in range(3)]
        amps = [round(each / volts, 1) for each in phase_watts]
        meter = [volts, volts, volts, 0, *amps, *map(round, phase_watts), 0, round(watts), *[0] * 4]
        return {} if self.meter_silent else {"nrg": meter}

    def _report(self) -> dict[str, str]:
        meter = {key: json.dumps(value) for key, value in self._meter().items()}
        return {"rbt": str(self._uptime_ms()), **meter}

    def _receive(self, name: str, payload: str) -> None:
        self.commands += 1
        key = name.removesuffix("/set")
        allowed = {"amp": range(6, 33), "frc": range(3)}.get(key, ())
        if key != "rst" and not (payload.isdecimal() and int(payload) in allowed):
            self._refuse(f"{key} = {payload[:60]} is not a value to set")
            result = "invalid value"
        elif not self.writable:
            result = "writing is not allowed"
        elif key == "rst":
            self.reset()
            result = "success"
        elif key == "amp" and int(payload) > self.max_amps:
            result = "value out of range"
        else:
            self.keys[key] = int(payload)
            result = "success"
        self._publish(f"{key}/result", result)
