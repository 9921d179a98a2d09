"""An OpenEVSE with a WiFi module, on MQTT, after the module's `evse_man.cpp` and `mqtt.cpp`.

The module publishes its claim and its override when someone sets or releases them, and when it
connects. It does not when unplugging ends them, so the retained copies go stale.
"""

import json
from typing import Any

from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config
from hw.sim.mqtt_device import MqttEmulator
from hw.sim.openevse import HARDWARE_MAX_AMPS, MIN_AMPS, evse_state

NOTHING = json.dumps({"state": "null"})
PRIORITY = 500


class OpenEvseWifiEmulator(MqttEmulator):
    base = "openevse-1a2b"
    listens_to = ("claim/set", "override/set", "config/set", "schedule/set", "restart", "rapi/in/#")
    report_s = 30
    restart_drops_pilot = True
    options = ("override", "override_amps", "fault", "board_connected")
    override: str | None = None  # "active" or "disabled", from the button or the web page
    override_amps: int | None = None  # the web page can add a current to an override
    fault: int | None = None  # one of the board's fault states
    board_connected = True  # if not, the module still answers claims, and reports nothing

    @property
    def config(self) -> Config:
        return {"charger": {"backend": "openevse-wifi", "topic": self.base}}

    def press_button(self) -> None:
        with self._lock:
            opposite = "active" if self._paused() else "disabled"
            self.override = None if self.override else opposite

    def _boot(self) -> None:
        self._claim: dict[str, Any] = {}
        self._fields: dict[str, Any] = {}  # all that was sent since the last release
        self.override = None
        self._last_override: str | None = None
        self._retained = {"claim": NOTHING, "override": NOTHING}

    def _paused(self) -> bool:
        return (self.override or self._claim.get("state")) == "disabled"

    def _amps(self) -> int:
        """Each field is taken from the highest claim that has it."""
        most = self.mains.amps(self.car.rating.charge_kw)
        wanted = (self.override and self.override_amps) or self._claim.get("charge_current", most)
        return int(min(wanted, self._claim.get("max_current", most), most))

    def _offer_kw(self) -> float:
        return 0.0 if self._paused() or self.fault else self.mains.kw(self._amps())

    def _car_changed(self, before: SimulatedCar | None, now: SimulatedCar | None) -> None:
        if before:
            self.override = self._last_override = None
            if self._claim.get("auto_release"):
                self._claim = {}

    def _tick(self) -> None:
        if self.override != self._last_override:
            self._last_override = self.override
            self._announce("override", "claim")
        super()._tick()

    def _announce(self, *names: str) -> None:
        override: dict[str, Any] = {"state": self.override, "auto_release": True}
        if self.override_amps:
            override["charge_current"] = self.override_amps
        texts = {
            "claim": json.dumps({"priority": PRIORITY, **self._claim}) if self._claim else NOTHING,
            "override": json.dumps(override) if self.override else NOTHING,
        }
        for name in names:
            self._retained[name] = texts[name]
            self._published.pop(name, None)

    def _publish_again(self) -> None:
        with self._lock:
            super()._publish_again()
            self._announce("override", "claim")

    def _report(self) -> dict[str, str]:
        if not self.board_connected:
            return {}
        plugged, kw = self.car.on_wallbox is not None, self._metered_kw()
        return {
            "amp": str(round(1000 * kw / self.mains.kw(1))),
            "pilot": str(self._amps()),
            "state": str(self.fault or evse_state(plugged, kw, self._paused())),
            "status": "disabled" if self._paused() else "active",
            "vehicle": str(int(plugged)),
            "manual_override": str(int(self.override is not None)),
        }

    def _values(self) -> dict[str, str]:
        return {**self._retained, **self._report()}

    def _retains(self, name: str) -> bool:
        return name in self._retained

    def _receive(self, name: str, payload: str) -> None:
        self.commands += 1
        if name == "claim/set":
            self._set_claim(payload)
        elif (name, payload) == ("override/set", "clear"):
            self.override = None
        elif name == "restart" and _object_in(payload) == {"device": "evse"}:
            self._interrupt_pilot()  # the module keeps its claims, and applies them again
        else:
            self._refuse(f"{name}: it is the owner's to set, or writes the flash")

    def _set_claim(self, payload: str) -> None:
        if payload == "release":
            if self._claim:  # a release of no claim is not answered
                self._claim, self._fields = {}, {}
                self._announce("claim")
        elif _is_claim(claim := _object_in(payload)):
            self._fields |= claim
            self._claim = dict(self._fields)
            self._announce("claim")
        else:
            self._refuse(f"not a valid claim: {payload[:60]}")


def _object_in(payload: str) -> dict[str, Any]:
    try:
        content = json.loads(payload)
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


def _is_claim(claim: dict[str, Any]) -> bool:
    return claim.get("state") in ("active", "disabled") and all(
        claim.get(key, MIN_AMPS) in range(MIN_AMPS, HARDWARE_MAX_AMPS + 1)
        for key in ("charge_current", "max_current")
    )
