"""A simulated car and a wallbox that Home Assistant's own MQTT integration makes entities of."""

import json
from typing import Any

from hw.device_settings import BrokerSettings
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config
from hw.sim.mqtt_device import MqttEmulator

SOC, SWITCH = "sensor.car_battery", "switch.wallbox_charging"
COMPONENTS: dict[str, dict[str, dict[str, Any]]] = {
    "car": {
        "battery": {"platform": "sensor", "unit_of_measurement": "%"},
        "cable": {"platform": "binary_sensor", "device_class": "plug"},
        "odometer": {"platform": "sensor", "unit_of_measurement": "mi"},
        "position": {"platform": "device_tracker"},
    },
    "wallbox": {
        "charging": {"platform": "switch", "command_topic": "devices/charging/set"},
        "current": {"platform": "number", "command_topic": "devices/current/set"}
        | {"min": 6, "max": 32, "unit_of_measurement": "A"},
        "status": {"platform": "sensor"},
        "power": {"platform": "sensor", "unit_of_measurement": "W"},
    },
}


class MqttCarAndWallbox(MqttEmulator):
    base = "devices"
    listens_to = ("+/set",)
    report_s = 3600

    def __init__(self, car: SimulatedCar, broker: BrokerSettings) -> None:
        super().__init__(car, broker)
        self.on, self.amps = True, 32

    @property
    def config(self) -> Config:
        """Of the car only the battery is named, so the rest has to be found."""
        wallbox = {"switch": SWITCH, "current": "number.wallbox_current"}
        wallbox |= {"plugged": "sensor.wallbox_status", "power": "sensor.wallbox_power"}
        return {
            "vehicle": {"backend": "home-assistant", "entities.soc": SOC},
            "charger": {
                "backend": "home-assistant",
                "min_on_s": 0,
                "min_off_s": 0,
                "max_starts": 99,
            }
            | {f"entities.{key}": entity for key, entity in wallbox.items()},
        }

    def announce(self) -> None:
        for device, parts in COMPONENTS.items():
            components = {
                name: keys | {"name": name, "unique_id": name, "state_topic": f"devices/{name}"}
                for name, keys in parts.items()
            }
            payload = {
                "device": {"identifiers": [device], "name": device},
                "components": components,
            }
            text = json.dumps(payload | {"origin": {"name": "trial"}})
            self._link.publish(f"homeassistant/device/{device}/config", text, retain=True)

    def _boot(self) -> None:
        self.on = True

    def _offer_kw(self) -> float:
        return self.mains.kw(self.amps) * self.on

    def _values(self) -> dict[str, str]:
        car, kw = self.car.report(), self._metered_kw()
        status = "charging" if kw else "awaiting_start"
        return {
            "battery": f"{car.soc:.0f}",
            "cable": "ON" if car.plugged else "OFF",
            "odometer": f"{self.car.odometer_km / 1.609344:.1f}",
            "position": "home" if car.at_home else "not_home",
            "charging": "ON" if self.on else "OFF",
            "current": str(self.amps),
            "status": status if self.car.on_wallbox else "disconnected",
            "power": f"{1000 * kw:.0f}",
        }

    def _receive(self, name: str, payload: str) -> None:
        self.commands += 1
        if name == "charging/set":
            self.on = payload == "ON"
        else:
            self.amps = round(float(payload))
