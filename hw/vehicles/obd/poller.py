"""One round of a profile's requests, and what the answers say that the car is doing."""

from collections import Counter
from enum import Enum, auto

from hw.device_memory import DeviceMemory
from hw.devices import Reading
from hw.vehicles.obd.elm327 import Elm327
from hw.vehicles.obd.profile import Profile, Values

MOVING_KMH = 1.0
STOP_S = 180.0  # with no gear or switch to go by, a shorter standstill is traffic
MISSES_BEFORE_SKIPPING = 3
RETRY_EVERY_ROUNDS = 12
FULL_PROBE_EVERY = 10
DRAWING_KW = 0.1
CHARGING_KW = 0.6  # a sleeping car may draw less than this


class Activity(Enum):
    ON = auto()  # switched on, or on the road
    CHARGING = auto()
    OFF = auto()
    PARKED = auto()  # in park, and the car does not say whether it is on
    UNCLEAR = auto()  # it answers, with no sign of life
    SILENT = auto()
    FAILED = auto()  # the adapter did, which says nothing of the car

    @property
    def is_active(self) -> bool:
        return self in (Activity.ON, Activity.CHARGING)


def on_cable(charger: Reading) -> bool:
    drawing = abs(charger.power_kw or 0) > DRAWING_KW
    return bool(charger.plugged or charger.charging or charger.dc or drawing)


def charges(charger: Reading) -> bool:
    if charger.power_kw is None:
        return bool(charger.charging or charger.dc)
    return abs(charger.power_kw) >= CHARGING_KW


def is_moving(speed_kmh: float | None) -> bool:
    return abs(speed_kmh or 0) >= MOVING_KMH


class Poller:
    """Where several queries give a signal, the first that has ever answered is its source.

    Displayed and raw states of charge differ by some points, so swapping would look like a jump.
    """

    def __init__(self, adapter: Elm327, profile: Profile, memory: DeviceMemory) -> None:
        self._adapter = adapter
        self._profile = profile
        self._memory = memory
        self._queries = profile.queries
        # The proof goes first, so that a car with an alarm can be left alone after one request.
        self._order = sorted(
            range(len(profile.queries)),
            key=lambda index: profile.proof_of_use not in profile.queries[index].signals,
        )
        self._sources: dict[str, int] = {}  # queries go by their place in the profile
        self._misses: Counter[int] = Counter()
        self._probes = 0
        self._answered = False

    @property
    def answers_when_off(self) -> bool:
        """Where a profile has layouts that are silent then, only once another one was seen."""
        in_doubt = any(layout.only_when_on for query in self._queries for layout in query.soc)
        return not in_doubt or self._memory.get("answers_when_off") is True

    def poll(self) -> Values:
        values: Values = {}
        missed = []
        for index in self._order:
            signals = self._queries[index].signals
            wanted = [signal for signal in signals if self._takes(signal, index)]
            if not wanted:
                continue
            if self._is_skipped(index):
                missed.append(index)
                continue
            found = self._ask(index)
            for signal in found.keys() & wanted:
                values[signal], self._sources[signal] = found[signal], index
            if found:
                del self._misses[index]
            else:
                missed.append(index)
            if self._profile.proof_of_use in wanted and self._may_be_locked(values):
                break
        if values:
            self._misses.update(missed)
        self._answered = bool(values)
        return values

    def probe(self) -> Values:
        """One request, and a round if the car has woken or moves."""
        self._probes += 1
        signal = "speed_kmh" if self._profile.reads("speed_kmh") else "soc"
        first = next(index for index, query in enumerate(self._queries) if signal in query.signals)
        # The car may not know that request, or may show by others that it is on.
        if self._probes % FULL_PROBE_EVERY == 0:
            return self.poll()
        known = self._sources.get(signal, self._sources.get("soc", first))
        found = self._ask(known)
        standing = "speed_kmh" in found and not is_moving(found["speed_kmh"])
        if found and not (standing and self._answered):
            return self.poll()
        self._answered = bool(found)
        return {"speed_kmh": found["speed_kmh"]} if found else {}

    def forget_misses(self) -> None:
        """A unit that was asleep when last asked may be awake now."""
        self._misses.clear()

    def _ask(self, index: int) -> Values:
        query = self._queries[index]
        reply = self._adapter.request(query.header, query.reply, query.request)
        if any(layout.only_when_on for layout in query.soc):
            for answer in reply.answers.values():
                fitting = [each for each in query.soc if each.decode(answer, "soc") is not None]
                if fitting:
                    self._memory.set("answers_when_off", not fitting[0].only_when_on)
        return query.decode(reply)

    def _takes(self, signal: str, index: int) -> bool:
        return signal != "supply_v" and index <= self._sources.get(signal, index)

    def _is_skipped(self, index: int) -> bool:
        """Each request that this car does not know costs a timeout, so it is seldom made."""
        misses = self._misses[index]
        known = index in self._sources.values()
        return not known and misses >= MISSES_BEFORE_SKIPPING and misses % RETRY_EVERY_ROUNDS != 0

    def _may_be_locked(self, values: Values) -> bool:
        profile = self._profile
        if profile.proof_of_use == "ready":
            return profile.alarm and not values.get("ready", profile.switched_supply)
        # A car that has never given a speed gets one whole round, and is then left alone.
        standing = "speed_kmh" in self._sources and not is_moving(values.get("speed_kmh"))
        return profile.alarm and standing and not profile.switched_supply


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
        if is_moving(values.get("speed_kmh")):  # braking may pass for charging
            flags |= dict.fromkeys(flags.keys() & {"charging", "dc", "plugged"}, False)
        charging = flags.get("dc") or flags.get("charging")
        connected = bool(charging or flags.get("plugged") or on_cable(charger))
        driving = self._driving(values, change, connected, now)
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
        metered = charges(charger) and charging is None and flags.get("plugged") is not False
        if charging or metered or change.get("soc", 0) > 0:
            return reading, Activity.CHARGING
        if "ready" in flags:
            return reading, Activity.OFF
        return reading, Activity.PARKED if flags.get("parked") else Activity.UNCLEAR

    def _driving(self, values: Values, change: Values, connected: bool, now: float) -> bool | None:
        if "speed_kmh" in values:
            moving = is_moving(values["speed_kmh"])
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
