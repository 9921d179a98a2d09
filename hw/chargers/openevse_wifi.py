"""An OpenEVSE through its WiFi module, by MQTT.

It is steered by a claim, which lives in the module's memory. The module echoes a claim, but does
not say when unplugging ends it. So the claim is sent again whenever the plug has changed, or the
state, the pilot or the meter contradicts it.
"""

import json
import math
from typing import Any

from hw.chargers import levels
from hw.chargers.mqtt_wallbox import MqttWallbox
from hw.chargers.openevse import CHARGING, DISABLED, SLEEPING, STARTING, fault_in
from hw.devices import DeviceError, Reading

NO_CLAIM = {"state": "null"}
METER_MARGIN_AMPS = 2
RESEND_S = 10  # while only the meter disagrees; a car takes up to 5 s to follow the pilot

capabilities = levels.volatile_wallbox


class OpenEvseWifi(MqttWallbox):
    example_topic = "openevse-1a2b"
    stores_setpoint = False
    news_names = ("vehicle", "override", "claim")
    other_names = ("state", "amp", "pilot", "manual_override")
    silence_s = 150  # five of its reports

    _claimed_at = -math.inf
    _plug_changes = 0  # at the last claim
    _forced_on = False

    def _reading(self, age_s: float) -> Reading:
        # The module answers claims by itself, so only the board's own values show their age.
        state_age_s, meter_age_s = self._topics.age_of("state"), self._topics.age_of("amp")
        if state_age_s == math.inf:
            return Reading()
        if not self._is_recent(state_age_s):
            raise DeviceError(
                f"the OpenEVSE at {self._topics.base} has stopped reporting its state; "
                "check the cable from its WiFi module to its controller board"
            )
        state, vehicle = self._state(), self._topics.number("vehicle", 0, 1)
        amps = self._drawn_amps() if self._is_recent(meter_age_s) else None
        return Reading(
            plugged=None if vehicle is None or state in (STARTING, DISABLED) else bool(vehicle),
            power_kw=None if amps is None else self._mains.kw(amps),
            charging=None if state is None else state == CHARGING,
            fault=None if state is None else fault_in(state),
            age_s=state_age_s if amps is None else max(state_age_s, meter_age_s),
        )

    def _watch_button(self) -> None:
        if (forced_on := self._is_forced_on()) is not None:
            if forced_on and not self._forced_on:
                self._button.notice()
            self._forced_on = forced_on

    def _is_forced_on(self) -> bool | None:
        """By a manual override, from the button or the web page, with a car plugged in."""
        topics = self._topics
        vehicle, manual = topics.number("vehicle", 0, 1), topics.number("manual_override", 0, 1)
        # A retained override may be one that unplugging has ended.
        if vehicle is None or (manual is None and topics.age_of("override") == math.inf):
            return None
        return bool(vehicle) and manual != 0 and self._shows("override", {"state": "active"})

    def _offer(self, amps: int) -> None:
        claim = self._claim_for(amps)
        if not self._echo_is_current() or not self._shows("claim", claim) or self._in_doubt(amps):
            self._claim(claim)
        if self._forced_on and not (amps and self._button.holds):
            self._topics.send("override/set", "clear")

        def just_pressed() -> bool:
            return bool(self._is_forced_on()) and not self._forced_on

        if not self._topics.wait(lambda: self._obeys(amps) or just_pressed()):
            raise DeviceError(
                "the OpenEVSE took the claim but something outranks it; "
                "clear its manual override and limits"
            )

    def _release(self, amps: int, max_kw: float | None) -> None:
        if max_kw is not None:
            self._watch_button()
            self._offer(amps)
        elif not self._shows("claim", NO_CLAIM):
            # A release of no claim is not answered, so make sure that there is one.
            if not self._echo_is_current():
                self._claim(self._claim_for(amps))
            self._send("release", NO_CLAIM)

    def _restart(self) -> None:
        """Only the board restarts. The module keeps the claim, and applies it again."""
        self._topics.send("restart", json.dumps({"device": "evse"}))

    def _claim_for(self, amps: int) -> dict[str, Any]:
        """A lowered current outlasts unplugging. A pause does not, in case we are gone by then."""
        if not amps:
            return {"state": "disabled", "auto_release": True}
        return {
            "state": "active",
            "charge_current": amps,
            "max_current": amps,  # this still holds under an override that sets a current
            "auto_release": amps == self._mains.amps(self.capabilities.levels_kw[-1]),
        }

    def _claim(self, claim: dict[str, Any]) -> None:
        self._plug_changes = self._topics.changes("vehicle")
        self._claimed_at = self._clock.monotonic()
        self._send(json.dumps(claim), claim)

    def _send(self, payload: str, expected: dict[str, Any]) -> None:
        self._topics.send("claim/set", payload, reply="claim")
        if not self._topics.wait(lambda: self._shows("claim", expected)):
            raise DeviceError(f"the OpenEVSE at {self._topics.base} did not confirm {payload}")

    def _shows(self, name: str, expected: dict[str, Any]) -> bool:
        found = self._topics.json(name)
        return isinstance(found, dict) and all(found.get(k) == v for k, v in expected.items())

    def _echo_is_current(self) -> bool:
        live = self._topics.age_of("claim") < math.inf
        return live and self._plug_changes == self._topics.changes("vehicle")

    def _in_doubt(self, amps: int) -> bool:
        excess = (self._drawn_amps() or 0) > amps + METER_MARGIN_AMPS
        return not self._obeys(amps) or (excess and not self._within(RESEND_S, self._claimed_at))

    def _obeys(self, amps: int) -> bool:
        state = self._state()
        if state is None or state == STARTING or fault_in(state):
            return True
        if state in (SLEEPING, DISABLED):
            return not amps
        return amps > 0 and (self._topics.number("pilot", 0, levels.MAX_AMPS) or 0) <= amps

    def _state(self) -> int | None:
        state = self._topics.number("state", 0, 255)
        return None if state is None else int(state)

    def _drawn_amps(self) -> float | None:
        milliamps = self._topics.number("amp", 0, 2000 * levels.MAX_AMPS)
        return None if milliamps is None else milliamps / 1000


open_charger = OpenEvseWifi
