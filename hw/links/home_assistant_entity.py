"""One Home Assistant entity: its state, how old that is, and what it means in our units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from hw.text import finite, quoted

NO_VALUE = ("unavailable", "unknown", "none", "")
RESTORED_WITHIN_S = 1200  # Home Assistant saves its states every 15 minutes
MAX_EARLIER = 32
LATE_S = 35 * 60  # the slowest integrations ask their cloud every half hour
POLL_SLACK_S = 30

PERCENT = {"%": 1.0, "": 1.0}
KM = {"km": 1.0, "mi": 1.609344, "m": 0.001, "": 1.0}
KW = {"kW": 1.0, "W": 0.001}

# Status words of the car and wallbox integrations, in lower case and joined by underscores.
UNPLUGGED = {
    *("off", "false", "no", "a", "disconnected", "not_connected", "unplugged"),
    *("not_plugged", "no_ev_connected", "available", "standby"),
}
CHARGING = {
    *("c", "d", "charging", "connected_charging", "plugged_charging", "charge_in_progress"),
    "charging_reduced",
}
FINISHED = {
    *("complete", "completed", "charging_completed", "charging_finished", "finished", "done"),
    *("charge_ended", "fully_charged", "finished_fully_charged", "target_reached"),
}
# The charger is on, and the car takes nothing.
OFFERING = {"connected_requesting", "suspendedev", "waiting_for_car_demand", "waiting_car"}
WAITING = {
    *("stopped", "no_power", "paused", "scheduled", "suspended", "suspendedev", "suspendedevse"),
    *("connected_requesting", "connected_finished", "ready_to_charge", "wait_for_car", "waitcar"),
    *("plugged_waiting", "plugged_waiting_for_charge", "pending_approval", "need_auth"),
    *("locked_car_connected", "finishing", "finished_not_full"),
}
WAITING_PREFIXES = ("awaiting_", "waiting", "paused_")
PLUGGED = {
    *("on", "true", "yes", "b", "connected", "plugged", "plugged_in", "vehicle_detected"),
    *("starting", "preparing", "negotiating", "authenticating", "de_authorizing"),
    *("start_charging", "stop_charging", "discharging"),
}
# "Ready" has a car in for one integration and none for another, and so has "idle".
UNPLUGGED_BY_INTEGRATION = {"wallbox": ("ready", "locked"), "goecharger": ("idle",)}
PLUGGED_BY_INTEGRATION = {"tesla_wall_connector": ("ready",), "volkswagen": ("ready",)}


@dataclass(frozen=True)
class Entity:
    """Times are on Home Assistant's clock."""

    id: str
    state: str = "unavailable"
    attributes: Mapping[str, Any] = field(default_factory=dict)
    exists: bool = False  # or did at some time; while Home Assistant starts, entities are missing
    since: float = 0.0  # when this value first appeared, whatever gaps there have been since
    updated: float = 0.0  # when the state or an attribute last changed
    reported: float = 0.0  # when the integration last wrote it, changed or not
    poll_s: float | None = None  # how long before its latest unchanged write it was written
    earlier: tuple[tuple[str, float], ...] = ()  # the latest values, each with its `since`

    def written(
        self, state: str, attributes: Mapping[str, Any], changed: float, updated: float
    ) -> "Entity":
        """A value that comes back after a gap keeps its age, though Home Assistant resets it."""
        new = replace(
            self, state=state, attributes=attributes, exists=True, updated=updated, reported=updated
        )
        if not new.has_value or (self.has_value and state == self.state):
            return new
        since = changed
        if not self.has_value:
            since = next((at for value, at in self._restorable() if value == state), changed)
        return replace(new, since=since, earlier=(*self.earlier, (state, since))[-MAX_EARLIER:])

    def _restorable(self) -> list[tuple[str, float]]:
        """The values that a restart may bring back, the newest first."""
        found = []
        for value, since in reversed(self.earlier):
            found.append((value, since))
            if since < self.reported - RESTORED_WITHIN_S:
                break
        return found

    def lost(self) -> "Entity":
        return replace(self, state="unavailable")

    def reported_at(self, time: float) -> "Entity":
        again = self.has_value and time > self.reported + 0.01
        return replace(self, reported=time, poll_s=time - self.reported) if again else self

    def is_polled(self, now: float) -> bool:
        """Whether another report is to be expected, even if nothing changes."""
        if self.poll_s is None:
            return False
        return now - self.reported <= min(2 * self.poll_s + POLL_SLACK_S, LATE_S)

    @property
    def has_value(self) -> bool:
        return self.state.lower() not in NO_VALUE

    @property
    def seen_to_change(self) -> bool:
        return bool(self.earlier) and self.since > self.earlier[0][1]

    @property
    def domain(self) -> str:
        return self.id.partition(".")[0]

    @property
    def word(self) -> str:
        return "_".join(self.state.lower().replace(",", " ").replace("-", " ").split())

    @property
    def unit(self) -> str:
        return str(self.attributes.get("unit_of_measurement") or "")

    def number(self, units: Mapping[str, float], low: float, high: float) -> float | None:
        """None unless it is a number in one of `units`, within the bounds once converted."""
        value, factor = finite(self.state), units.get(self.unit)
        if value is None or factor is None:
            return None
        return value * factor if low <= value * factor <= high else None

    def plugged(self, integration: str = "") -> bool | None:
        word = self.word
        if word in UNPLUGGED or _is_listed(word, integration, UNPLUGGED_BY_INTEGRATION):
            return False
        if word in PLUGGED or _is_listed(word, integration, PLUGGED_BY_INTEGRATION):
            return True
        return None if self.charging is None else True

    @property
    def charging(self) -> bool | None:
        word = self.word
        if word in CHARGING:
            return True
        idle = word in FINISHED or word in WAITING or word.startswith(WAITING_PREFIXES)
        return False if idle else None

    @property
    def is_fault(self) -> bool:
        return self.word in ("fault", "faulted", "vehicle_error") or self.word.startswith("error")

    def shown(self) -> str:
        return quoted(f"{self.state} {self.unit}".strip())


def _is_listed(word: str, integration: str, table: Mapping[str, tuple[str, ...]]) -> bool:
    return any(integration.startswith(name) and word in words for name, words in table.items())
