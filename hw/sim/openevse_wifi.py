"""An OpenEVSE with a WiFi module, on MQTT."""

import json
from typing import Any

from hw.sim.emulator import Config
from hw.sim.mqtt_device import MqttEmulator
from hw.sim.openevse import HARDWARE_MAX_AMPS, MIN_AMPS, evse_state


class OpenEvseWifiEmulator(MqttEmulator):
    base = "openevse-1a2b"
    listens_to = ("claim/set", "override/set", "config/set", "rapi/in/#")
    report_s = 30
    override: str | None = None  # "active" or "disabled", from the button or the web page

    @property
    def config(self) -> Config:
        return {"charger": {"backend": "openevse-wifi", "topic": self.base}}

    def _boot(self) -> None:
        self._claim: dict[str, Any] = {}
        self._was_plugged = self.car.plugged_at_home

    def _paused(self) -> bool:
        return (self.override or self._claim.get("state")) == "disabled"

    def _amps(self) -> int:
        most = self.mains.amps(self.car.rating.charge_kw)
        return min(int(self._claim.get("charge_current", most)), most)

    def _offer_kw(self) -> float:
        return 0.0 if self._paused() else self.mains.kw(self._amps())

    def _tick(self) -> None:
        plugged = self.car.plugged_at_home
        if self._was_plugged and not plugged and self._claim.get("auto_release"):
            self._claim = {}
        self._was_plugged = plugged
        super()._tick()

    def _report(self) -> dict[str, str]:
        plugged, kw = self.car.plugged_at_home, self._metered_kw()
        return {
            "vehicle": str(int(plugged)),
            "amp": str(round(1000 * kw / self.mains.kw(1))),
            "pilot": str(self._amps()),
            "status": "disabled" if self._paused() else "active",
            "state": str(evse_state(plugged, kw, self._paused())),
        }

    def _values(self) -> dict[str, str]:
        return {"claim": json.dumps(self._claim or {"state": "null"}), **self._report()}

    def _retains(self, name: str) -> bool:
        return name == "claim"

    def _receive(self, name: str, payload: str) -> None:
        self.commands += 1
        if name != "claim/set":
            self._refuse(f"{name}: it is the owner's to set, or writes the flash")
        elif payload == "release":
            self._claim = {}
        elif (claim := _claim_in(payload)) is None:
            self._refuse(f"not a valid claim: {payload[:60]}")
        else:
            self._claim |= claim  # as in the firmware, fields that are left out stay
            self._published.pop("claim", None)


def _claim_in(payload: str) -> dict[str, Any] | None:
    try:
        claim = json.loads(payload)
        current = claim.get("charge_current", MIN_AMPS)
    except (ValueError, AttributeError):
        return None
    valid = current in range(MIN_AMPS, HARDWARE_MAX_AMPS + 1)
    return claim if valid and claim.get("state") in ("active", "disabled") else None
