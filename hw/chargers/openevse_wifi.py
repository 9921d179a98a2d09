"""An OpenEVSE through its WiFi module, by MQTT.

It is steered by a claim, which lives in the module's memory and ends when the car is unplugged.
"""

import json
from typing import Any

from hw.chargers import levels
from hw.chargers.levels import Supply
from hw.chargers.openevse import CHARGING, DISABLED, FAULTS, SLEEPING, STARTING
from hw.devices import Capabilities, DeviceError, Reading
from hw.links.topics import DeviceTopics
from hw.wiring import Wiring, required

NAMES = ("state", "vehicle", "amp", "claim")
SILENCE_S = 150  # five of its reports

capabilities = levels.wallbox


class OpenEvseWifi:
    def __init__(self, topics: DeviceTopics, capabilities: Capabilities, supply: Supply) -> None:
        self.capabilities = capabilities
        self._topics = topics
        self._supply = supply

    def read(self) -> Reading:
        age_s = self._topics.age_s()
        if age_s is None:
            return Reading()
        state = self._state()
        vehicle = self._topics.number("vehicle", 0, 1)
        milliamps = self._topics.number("amp", 0, 2000 * levels.MAX_AMPS)
        return Reading(
            plugged=None if vehicle is None or state in (STARTING, DISABLED) else bool(vehicle),
            power_kw=None if milliamps is None else self._supply.kw(milliamps / 1000),
            charging=None if state is None else state == CHARGING,
            fault=FAULTS.get(state or STARTING),
            age_s=age_s,
        )

    def set_power(self, kw: float) -> None:
        amps = self._supply.amps(levels.known_level(self.capabilities, kw))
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

    def close(self) -> None:
        self._topics.close()

    def _claim(self, payload: str, expected: dict[str, Any]) -> None:
        def echoed() -> bool:
            claim = self._topics.json("claim")
            return isinstance(claim, dict) and all(claim.get(k) == v for k, v in expected.items())

        self._topics.age_s()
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


def open_charger(wiring: Wiring) -> OpenEvseWifi:
    settings, rating = wiring.charger, wiring.rating
    base = required(settings.topic, "charger.topic", '"openevse-1a2b"')
    broker = wiring.needed_broker(settings.backend)
    topics = DeviceTopics(wiring, broker, base, NAMES, ("vehicle",), SILENCE_S)
    return OpenEvseWifi(topics, capabilities(settings, rating), Supply.of(settings, rating))
