"""One round of a profile's requests, and what the answers say that the car is doing."""

from collections import Counter
from enum import Enum, auto

from hw.devices import Reading
from hw.vehicles.obd.elm327 import Elm327
from hw.vehicles.obd.profile import Profile, Query, Values

MOVING_KMH = 1.0
STOP_S = 180.0  # with no gear or switch to go by, a shorter standstill is traffic
MISSES_BEFORE_SKIPPING = 3
RETRY_EVERY_ROUNDS = 12
DRAWING_KW = 0.1


class Activity(Enum):
    ON = auto()  # switched on, or on the road
    CHARGING = auto()
    OFF = auto()
    PARKED = auto()  # in park, and the car does not say whether it is on
    UNCLEAR = auto()  # it answers, with no sign of life
    SILENT = auto()


def power_flows(charger: Reading) -> bool:
    return bool(charger.charging or charger.dc or abs(charger.power_kw or 0) > DRAWING_KW)


class Poller:
    """Where several queries give a signal, the first that has ever answered is its source.

    Displayed and raw states of charge differ by some points, so swapping would look like a jump.
    """

    def __init__(self, adapter: Elm327, profile: Profile) -> None:
        self._adapter = adapter
        self._profile = profile
        # `ready` goes first, so that a car with an alarm can be left alone after one request.
        self._queries = sorted(profile.queries, key=lambda query: not query.ready)
        self._sources: dict[str, Query] = {}
        self._misses: Counter[Query] = Counter()

    def poll(self) -> Values:
        values: Values = {}
        missed = []
        for query in self._queries:
            wanted = [signal for signal in query.signals if self._takes(signal, query)]
            if not wanted:
                continue
            if self._is_skipped(query):
                missed.append(query)
                continue
            found = query.decode(self._adapter.request(query.header, query.reply, query.request))
            for signal in found.keys() & wanted:
                values[signal], self._sources[signal] = found[signal], query
            if found:
                del self._misses[query]
            else:
                missed.append(query)
            if query.ready and self._must_stop(values):
                break
        if values:
            self._misses.update(missed)
        return values

    def forget_misses(self) -> None:
        """A unit that was asleep when last asked may be awake now."""
        self._misses.clear()

    def _takes(self, signal: str, query: Query) -> bool:
        source = self._sources.get(signal, query)
        return signal != "supply_v" and self._queries.index(query) <= self._queries.index(source)

    def _is_skipped(self, query: Query) -> bool:
        """Each request that this car does not know costs a timeout, so it is seldom made."""
        misses = self._misses[query]
        known = query in self._sources.values()
        return not known and misses >= MISSES_BEFORE_SKIPPING and misses % RETRY_EVERY_ROUNDS != 0

    def _must_stop(self, values: Values) -> bool:
        ready = values.get("ready", self._profile.switched_supply)
        return self._profile.alarm and not ready


class Interpreter:
    """Remembers earlier rounds, since some cars show that they move only by what has changed."""

    def __init__(self) -> None:
        self._previous: Values = {}
        self._previous_at = self._moved_at = -float("inf")

    def interpret(self, values: Values, charger: Reading, now: float) -> tuple[Reading, Activity]:
        if not values:
            return Reading(), Activity.SILENT
        before = self._previous if now - self._previous_at <= STOP_S else {}
        self._previous, self._previous_at = before | values, now
        change = {name: values[name] - before[name] for name in values.keys() & before.keys()}
        flags = {name: value for name, value in values.items() if isinstance(value, bool)}
        charging = flags.get("dc") or flags.get("charging")
        connected = bool(charging or flags.get("plugged") or charger.plugged)
        driving = self._driving(values, change, connected or power_flows(charger), now)
        reading = Reading(
            soc=values.get("soc"),
            plugged=True if charging else flags.get("plugged"),
            driving=driving,
            speed_kmh=abs(values["speed_kmh"]) if "speed_kmh" in values else None,
            odometer_km=values.get("odometer_km"),
            charging=charging,
            dc=flags.get("dc"),
        )
        if driving or flags.get("ready"):
            return reading, Activity.ON
        if charging or power_flows(charger) or change.get("soc", 0) > 0:
            return reading, Activity.CHARGING
        if "ready" in flags:
            return reading, Activity.OFF
        return reading, Activity.PARKED if flags.get("parked") else Activity.UNCLEAR

    def _driving(self, values: Values, change: Values, connected: bool, now: float) -> bool | None:
        if "speed_kmh" in values:
            moving = abs(values["speed_kmh"]) >= MOVING_KMH
        else:
            spending = change.get("soc", 0) < 0 and "odometer_km" not in values
            standing = connected or values.get("parked") or values.get("ready") is False
            moving = not standing and (change.get("odometer_km", 0) > 0 or spending)
        if moving:
            self._moved_at = now
            return True
        if connected or values.get("parked") or values.get("ready") is False:
            self._moved_at = -float("inf")
            return False
        if now - self._moved_at < STOP_S or values.get("parked") is False:
            return True
        return False if "speed_kmh" in values else None
