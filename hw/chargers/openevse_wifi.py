"""An OpenEVSE through its WiFi module, by MQTT.

It is steered by a claim, which lives in the module's memory and ends when the car is unplugged.
"""

import json
from typing import Any

from hw.chargers import levels
from hw.chargers.mqtt_wallbox import MqttWallbox
from hw.chargers.openevse import CHARGING, DISABLED, FAULTS, SLEEPING, STARTING
from hw.devices import DeviceError, Reading

capabilities = levels.wallbox


class OpenEvseWifi(MqttWallbox):
    example_topic = "openevse-1a2b"
    plug_name = "vehicle"
    other_names = ("state", "amp", "claim")
    silence_s = 150  # five of its reports

    def set_power(self, kw: float) -> None:
        amps = self._mains.amps(levels.known_level(self.capabilities, kw))
        claim: dict[str, Any] = {"state": "disabled", "auto_release": True}
        if amps:
            claim |= {"state": "active", "charge_current": amps}
        self._claim(json.dumps(claim), claim)
        obeyed = self._topics.wait(lambda: self._obeys(paused=not amps))
        if not obeyed:
            raise DeviceError(
                "the OpenEVSE took the claim but something outranks it; "
                "clear its manual override and limits"
            )

    def release(self, max_kw: float | None = None) -> None:
        if max_kw is None:
            self._claim("release", {"state": "null"})
        else:
            self.set_power(levels.highest_within(self.capabilities, max_kw))

    def _reading(self, age_s: float) -> Reading:
        state = self._state()
        vehicle = self._topics.number("vehicle", 0, 1)
        milliamps = self._topics.number("amp", 0, 2000 * levels.MAX_AMPS)
        return Reading(
            plugged=None if vehicle is None or state in (STARTING, DISABLED) else bool(vehicle),
            power_kw=None if milliamps is None else self._mains.kw(milliamps / 1000),
            charging=None if state is None else state == CHARGING,
            fault=FAULTS.get(state or STARTING),
            age_s=age_s,
        )

    def _claim(self, payload: str, expected: dict[str, Any]) -> None:
        def echoed() -> bool:
            claim = self._topics.json("claim")
            return isinstance(claim, dict) and all(claim.get(k) == v for k, v in expected.items())

        self._topics.age_s()  # raises if the charger has gone silent
        if not echoed():
            self._topics.send("claim/set", payload)
            if not self._topics.wait(echoed):
                raise DeviceError(f"the OpenEVSE at {self._topics.base} did not confirm {payload}")

    def _obeys(self, paused: bool) -> bool:
        state = self._state()
        return state is None or state in FAULTS or (state in (SLEEPING, DISABLED)) == paused

    def _state(self) -> int | None:
        state = self._topics.number("state", 0, 255)
        return None if state is None else int(state)


open_charger = OpenEvseWifi
