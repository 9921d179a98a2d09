"""A go-e Charger on MQTT, with its API v2."""

import json

from hw.device_settings import BrokerSettings
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config
from hw.sim.mqtt_device import MqttEmulator

IDLE, CHARGING, WAITING, COMPLETE, ERROR = 1, 2, 3, 4, 5
OFF = 1


class GoeEmulator(MqttEmulator):
    base = "go-eCharger/123456"
    listens_to = ("+/set",)
    report_s = 1

    def __init__(self, car: SimulatedCar, broker: BrokerSettings) -> None:
        super().__init__(car, broker)
        self.max_amps = self.mains.amps(car.rating.charge_kw)
        self.keys = {"amp": self.max_amps, "frc": 0}
        self.writable = True  # the app's "allow write"
        self.error = 0

    @property
    def config(self) -> Config:
        return {"charger": {"backend": "go-e", "topic": self.base}}

    def _boot(self) -> None:
        self.keys["frc"] = 0
        self._booted_at = self.clock.monotonic()

    def _offer_kw(self) -> float:
        return 0.0 if self.keys["frc"] == OFF or self.error else self.mains.kw(self.keys["amp"])

    def _car_state(self) -> int:
        if self.error:
            return ERROR
        if not self.car.plugged_at_home:
            return IDLE
        if self._metered_kw():
            return CHARGING
        return COMPLETE if self._offer_kw() else WAITING

    def _values(self) -> dict[str, str]:
        meter = [230, 230, 230, *[0] * 8, round(1000 * self._metered_kw()), 0, 0, 0, 0]
        values = {**self.keys, "err": self.error, "nrg": meter, "car": self._car_state()}
        return {key: json.dumps(value) for key, value in values.items()}

    def _report(self) -> dict[str, str]:
        return {"rbt": str(round(1000 * (self.clock.monotonic() - self._booted_at)))}

    def _receive(self, name: str, payload: str) -> None:
        self.commands += 1
        key = name.removesuffix("/set")
        allowed = {"amp": range(6, 33), "frc": range(3)}.get(key, ())
        if not payload.isdecimal() or int(payload) not in allowed:
            self._refuse(f"{key} = {payload[:60]} is not a value to set")
            result = "invalid value"
        elif not self.writable:
            result = "writing is not allowed"
        elif key == "amp" and int(payload) > self.max_amps:
            result = "value out of range"
        else:
            self.keys[key] = int(payload)
            self._published.pop(key, None)
            result = "success"
        self._publish(f"{key}/result", result)
