"""Whether an OVMS car is plugged in, and at home, when its metrics do not say.

On most cars a pause looks exactly like an unplugging. So a car that has charged counts as plugged
in until it drives, whatever ended the charge. That is saved, since a pause outlasts the process.
"""

from typing import Any, NamedTuple

from hw.device_memory import DeviceMemory

ODOMETER_STEP_KM = 1.7  # some count whole miles, and send the last one when they are next on
GPS_WANDER_M = 500


class PlugBelief(NamedTuple):
    connected: bool | None = None
    odometer_km: float | None = None  # when it was last seen connected
    at_home: bool = False


class PlugTracker:
    def __init__(self, memory: DeviceMemory, home_radius_m: float) -> None:
        self._memory = memory
        self._radius_m = home_radius_m

    @property
    def connected(self) -> bool | None:
        return self._belief().connected

    def saw_plugged(self, odometer_km: float | None, distance_m: float | None) -> None:
        if not odometer_km or self._belief() != PlugBelief(True, odometer_km, at_home=True):
            at_home = bool(self.at_home(odometer_km, distance_m))
            self._believe(PlugBelief(True, odometer_km, at_home))

    def saw_unplugged(self) -> None:
        self._believe(PlugBelief(False))

    def saw_neither(self, odometer_km: float | None, finished_a_charge: bool) -> None:
        """The odometer shows a drive that nobody watched. It may have ended at a charger."""
        before_km = self._belief().odometer_km
        if odometer_km and before_km and abs(odometer_km - before_km) > ODOMETER_STEP_KM:
            self._believe(PlugBelief(None if finished_a_charge else False))

    def at_home(self, odometer_km: float | None, distance_m: float | None) -> bool | None:
        """A paused car must still be started if its GPS position drifts or is lost."""
        belief = self._belief()
        if belief.at_home and odometer_km in (None, belief.odometer_km):
            return (distance_m or 0) <= self._radius_m + GPS_WANDER_M
        return None if distance_m is None else distance_m <= self._radius_m

    def _believe(self, belief: PlugBelief) -> None:
        self._memory.set("plug", belief._asdict())

    def _belief(self) -> PlugBelief:
        saved: Any = self._memory.get("plug")
        match saved:
            case {
                "connected": bool() as connected,
                "odometer_km": float() | None as odometer_km,
                "at_home": bool() as at_home,
            }:
                return PlugBelief(connected, odometer_km, at_home)
        return PlugBelief()
