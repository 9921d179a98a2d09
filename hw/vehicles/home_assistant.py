"""The car as a Home Assistant integration shows it, usually by way of its maker's cloud.

A cloud repeats what the car last told it, so a repeated value is no newer than its first report.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

from hw.device_memory import DeviceMemory
from hw.device_settings import VehicleEntities, VehicleSettings
from hw.devices import DeviceError, Reading
from hw.links.home_assistant import HomeAssistantLink, Registration, shared_link
from hw.links.home_assistant_entity import KM, LATE_S, PERCENT, Entity
from hw.text import finite
from hw.wiring import Wiring, required

LONGEST_DELAY_S = 6 * 3600
DELAYS_KEPT = 5
SAME_POLL_S = 5
SETTLED_S = 15 * 60  # a state of charge is saved once it has stood for this long
SPEED_WINDOW_S = 300
SPEED_SPAN_S = 30
MOVING_S = 90  # since the odometer last rose
MAX_KMH = 250
MAX_KM = 3_000_000
M_PER_DEGREE = 111_195

PLUG_KEYS = ("charge_state_conn_charge_cable", "plug_state", "charger_connection_status")
ODOMETER_KEYS = ("odometer", "mileage", "vehicle_state_odometer")
MEASURED_KEYS = ("last_updated_at", "battery_last_activity")
DC_KEYS = ("charging_type", "fast_charger_present")

Row = tuple[str, bool, str]


@dataclass(frozen=True)
class CarEntities:
    soc: Entity
    plug: Entity
    odometer: Entity
    location: Entity
    measured: Entity  # when the car last told its cloud anything, where the integration says
    dc: Entity
    device: list[Registration]
    now: float  # on Home Assistant's clock

    @property
    def plugged(self) -> bool | None:
        return self.plug.plugged(self.device[0].integration)

    @property
    def plug_is_the_cars(self) -> bool:
        return any(entry.entity == self.plug.id for entry in self.device)

    @property
    def on_dc(self) -> bool | None:
        return self.dc.word in ("dc", "on") if self.dc.has_value else None

    def at_home(self, settings: VehicleSettings) -> bool | None:
        """None also where "home" may be left over from before a trip."""
        location, plug = self.location, self.plug
        if not location.has_value:
            return None
        place = _coordinates(location)
        if settings.home and place:
            at_home = _distance_m(place, settings.home) <= settings.home_radius_m
        else:
            at_home = location.word in ("home", "on")
        driven_since = place and self.odometer.since > location.updated + LATE_S
        plugged_since = (
            self.plugged
            and location.is_polled(self.now)
            and plug.since > max(location.reported + SAME_POLL_S, location.updated + LATE_S)
        )
        return None if at_home and (driven_since or plugged_since) else at_home


def read_car(link: HomeAssistantLink, named: VehicleEntities, anchor: str | None) -> CarEntities:
    """What is not `named` is looked for among the entities of `anchor`'s device."""
    device = link.device_of(anchor) if anchor else [Registration("")]

    def only(matches: Callable[[Registration], bool]) -> str | None:
        found = [entry.entity for entry in device if matches(entry)]
        return found[0] if len(found) == 1 else None

    soc, plug, odometer, location, measured, dc = link.read(
        named.soc,
        named.plugged
        or only(lambda entry: entry.key in PLUG_KEYS)
        or only(lambda entry: entry.device_class == "plug"),
        named.odometer or only(_is_odometer),
        named.location or only(_is_tracker),
        only(lambda entry: entry.key in MEASURED_KEYS),
        only(lambda entry: entry.key in DC_KEYS),
    )
    return CarEntities(soc, plug, odometer, location, measured, dc, device, link.now())


def is_a_car(device: list[Registration]) -> bool:
    return any(_is_odometer(e) or _is_tracker(e) or e.key in PLUG_KEYS for e in device)


def entity_row(
    link: HomeAssistantLink, name: str, entity: Entity, meaning: str | None, expected: str
) -> Row:
    """A row for `check`. `meaning` is None if the state could not be understood."""
    if not entity.exists:
        return name, False, link.missing(entity.id)
    if not entity.has_value:
        return name, False, f"{entity.id} is {entity.word or 'empty'}; see its integration"
    if meaning is None:
        return name, False, f"{entity.id} is {entity.shown()}; choose {expected}"
    return name, True, f"{entity.id}: {meaning}"


def plug_row(link: HomeAssistantLink, name: str, plug: Entity, plugged: bool | None) -> Row:
    meaning = {True: "plugged in", False: "not plugged in", None: None}[plugged]
    return entity_row(link, name, plug, meaning, "a binary sensor that is on while plugged in")


class HomeAssistantVehicle:
    def __init__(self, wiring: Wiring) -> None:
        self._settings = wiring.vehicle
        self._soc = required(
            self._settings.entities.soc, "vehicle.entities", '{ soc = "sensor.car_battery" }'
        )
        self._link = shared_link(wiring)
        memory = wiring.memory("home-assistant-vehicle")
        self._soc_time = SocTime(memory)
        self._delay = CloudDelay(memory)
        self._odometer: deque[tuple[float, float]] = deque(maxlen=64)

    def read(self, charger: Reading) -> Reading:
        car = self._car()
        now = car.now
        if not car.soc.exists:
            raise DeviceError(self._link.missing(self._soc))
        soc, km = car.soc.number(PERCENT, 0, 100), car.odometer.number(KM, 0, MAX_KM)
        measured = _measured_at(car.measured, now)
        soc_time = None if soc is None else self._soc_taken_at(car, soc)
        speed_kmh = self._speed_kmh(km, car.odometer.since, now)
        plugged, at_home = car.plugged, car.at_home(self._settings)

        self._delay.observe(charger.plugged, car, now)
        if charger.plugged:  # what says that this is not our car must be newer than the plug-in
            if not (plugged or self._delay.has_caught_up(car.plug, measured, now)):
                plugged = speed_kmh = None
            if not (at_home or self._delay.has_caught_up(car.location, measured, now)):
                at_home = None
        elif charger.plugged is False and plugged and self._delay.predates_wallbox(car.plug):
            plugged = plugged if at_home is False else None

        parked = plugged and (charger.plugged is not False or at_home is False)
        return Reading(
            soc=soc,
            soc_age_s=None if soc_time is None else max(now - soc_time, 0),
            plugged=plugged,
            driving=False if parked else True if speed_kmh else None,
            speed_kmh=None if parked else speed_kmh,
            odometer_km=km,
            dc=None if charger.plugged and at_home is not False else car.on_dc,
            at_home=at_home,
        )

    def diagnose(self) -> list[Row]:
        car = self._car()
        return [("Home Assistant", True, f"version {self._link.version}"), *self._rows(car)]

    def close(self) -> None:
        self._link.close()

    def _car(self) -> CarEntities:
        return read_car(self._link, self._settings.entities, self._soc)

    def _soc_taken_at(self, car: CarEntities, soc: float) -> float:
        first_reported = self._soc_time.of(car.soc, soc, car.now)
        measured = _measured_at(car.measured, car.now)
        keeps_up = car.measured.since >= first_reported - SAME_POLL_S
        if measured is not None and keeps_up:
            return measured
        # The car uploads its battery with its plug. The odometer would expose a frozen value.
        if car.plug_is_the_cars and car.plug.seen_to_change and car.odometer.has_value:
            return max(first_reported, car.plug.since)
        return first_reported

    def _rows(self, car: CarEntities) -> Iterator[Row]:
        link = self._link
        soc, km = car.soc.number(PERCENT, 0, 100), car.odometer.number(KM, 0, MAX_KM)
        minutes = max(car.now - self._soc_taken_at(car, soc or 0), 0) / 60
        meaning = None if soc is None else f"{soc:g} %, {minutes:.0f} minutes old"
        yield entity_row(link, "car", car.soc, meaning, "a sensor of the battery's level in %")
        named = self._settings.entities
        if named.plugged or car.plug.has_value:
            yield plug_row(link, "car plug", car.plug, car.plugged)
        if named.odometer or car.odometer.has_value:
            meaning = None if km is None else f"{km:.0f} km"
            yield entity_row(link, "odometer", car.odometer, meaning, "a sensor in km or mi")
        if named.location or car.location.has_value:
            places = {True: "at home", False: "not at home", None: "older than the last trip"}
            is_place = finite(car.location.state) is None
            meaning = places[car.at_home(self._settings)] if is_place else None
            yield entity_row(link, "location", car.location, meaning, "a device tracker")

    def _speed_kmh(self, km: float | None, since: float, now: float) -> float | None:
        """From the odometer. Most cars upload it only when they park, and so have no speed."""
        samples = self._odometer
        if km is not None and (not samples or km != samples[-1][1]):
            samples.append((since, km))
        while len(samples) > 1 and samples[0][0] < samples[-1][0] - SPEED_WINDOW_S:
            samples.popleft()
        if len(samples) < 3 or now - samples[-1][0] > MOVING_S:
            return None
        (start, start_km), (end, end_km) = samples[1], samples[-1]  # the first may be of a stop
        speed_kmh = (end_km - start_km) * 3600 / max(end - start, SPEED_SPAN_S)
        return speed_kmh if end - start >= SPEED_SPAN_S and 0 < speed_kmh <= MAX_KMH else None


class SocTime:
    """When a state of charge was first reported, even if both we and Home Assistant restarted."""

    def __init__(self, memory: DeviceMemory) -> None:
        self._memory = memory
        self._last: tuple[float, float] | None = None

    def of(self, entity: Entity, soc: float, now: float) -> float:
        if self._last is None:
            match self._memory.get("soc"):
                case [entity.id, float(value), float(since)] if 0 < since <= now:
                    self._last = value, since
        if soc == 0:  # a cloud's placeholder must not make the value around it look new
            return entity.since
        if self._last is None or self._last[0] != soc:
            self._last = soc, entity.since
        if now - self._last[1] >= SETTLED_S:
            self._memory.set("soc", [entity.id, *self._last])
        return self._last[1]


class CloudDelay:
    """How long the car's entities take to follow the wallbox, learnt from each plug-in."""

    def __init__(self, memory: DeviceMemory) -> None:
        self._memory = memory
        self._wallbox: bool | None = None
        self._changed_at = -math.inf
        self._timing = False

    def observe(self, wallbox_plugged: bool | None, car: CarEntities, now: float) -> None:
        if wallbox_plugged is not None and wallbox_plugged != self._wallbox:
            self._timing = self._timing and wallbox_plugged
            self._changed_at = now if wallbox_plugged or self._wallbox else -math.inf
            self._wallbox = wallbox_plugged
        if self._wallbox is False and car.plugged is False:
            self._timing = True
        elif self._timing and self._wallbox and car.plugged:
            self._timing = False
            delay_s = min(round(now - self._changed_at), LONGEST_DELAY_S)
            self._memory.set("delays_s", [*self._delays_s(), delay_s][-DELAYS_KEPT:])

    def has_caught_up(self, entity: Entity, measured: float | None, now: float) -> bool:
        """Whether the entity would by now show the wallbox's plug-in, if that was our car's."""
        if measured is not None and measured > self._changed_at + MOVING_S:
            return True
        delays_s = self._delays_s()
        # A single quick report may be luck with the integration's poll.
        floor_s = LATE_S if len(delays_s) < DELAYS_KEPT else MOVING_S
        due = self._changed_at + max([floor_s, *(2 * delay_s for delay_s in delays_s)])
        return (entity.reported if entity.is_polled(now) else now) > due

    def predates_wallbox(self, entity: Entity) -> bool:
        return entity.since < self._changed_at

    def _delays_s(self) -> list[int]:
        saved = self._memory.get("delays_s")
        delays_s = saved if isinstance(saved, list) else []
        return [s for s in delays_s if isinstance(s, int) and 0 <= s <= LONGEST_DELAY_S]


def _is_odometer(entry: Registration) -> bool:
    named = entry.key in ODOMETER_KEYS or entry.unique_id.lower().endswith("odometer")
    return named and entry.entity.startswith("sensor.")


def _is_tracker(entry: Registration) -> bool:
    return entry.entity.startswith("device_tracker.") and entry.key != "route"


def _measured_at(entity: Entity, now: float) -> float | None:
    try:
        measured = datetime.fromisoformat(entity.state).timestamp()
    except (ValueError, OverflowError, OSError):
        return None
    # Some clouds get the time zone wrong. No measurement is later than the report of it.
    return min(measured, entity.since, now)


def _coordinates(location: Entity) -> tuple[float, float] | None:
    latitude, longitude = (finite(location.attributes.get(k)) for k in ("latitude", "longitude"))
    if latitude is None or longitude is None or latitude == longitude == 0:
        return None
    return latitude, longitude


def _distance_m(place: tuple[float, float], home: tuple[float, float]) -> float:
    east = math.remainder(place[1] - home[1], 360) * math.cos(math.radians(home[0]))
    return M_PER_DEGREE * math.hypot(place[0] - home[0], east)


open_vehicle = HomeAssistantVehicle
