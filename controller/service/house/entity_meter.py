"""Follows the house's meter in Home Assistant.

Some integrations write a sensor at every poll, so its last report gives its age. Others write it
only when it changes. Such a value counts as current until there is a sign that it has frozen.
"""

import math
from collections.abc import Callable
from itertools import pairwise

from controller.config import Config
from controller.control.events import Event, HouseFailed, HouseRead
from controller.control.house.meter import SILENT_S
from controller.control.house.state import HouseReading
from controller.errors import InputError
from controller.service.house.settings import KW_PER_UNIT, plausible_kw
from hw.clock import Clock
from hw.devices import DeviceError
from hw.links.home_assistant import HomeAssistantLink
from hw.links.home_assistant_entity import LATE_S, MAX_EARLIER, Entity
from hw.text import finite, quoted

REPEAT_S = 5
CAR_STEP_KW = 0.7  # no working meter misses such a change
USUAL_GAPS = 3  # a sensor that changes all the time may rest this many of its longest gaps


class EntityMeter:
    def __init__(
        self, config: Config, link: HomeAssistantLink, clock: Clock, post: Callable[[Event], None]
    ) -> None:
        assert config.house
        self._config, self._house = config, config.house
        self._link, self._clock, self._post = link, clock, post
        self.reported = -math.inf  # monotonic; when the grid's sensor last did
        self.ignored: list[str] = []  # why an optional sensor gives nothing
        self._report: Entity | None = None
        self._car_kw = (0.0, 0.0)  # the powers of the car that the last report agrees with
        self._reading = HouseReading(0.0)
        self._posted_at = -math.inf
        self._was_read = False
        self._missing: dict[str, str] = {}
        self._error: str | None = None

    def look(self, car_kw: float) -> None:
        """Posts a reading if there is news, and the cause if there can be no reading."""
        try:
            grid, reading = self._read()
        except (DeviceError, InputError) as error:
            self._was_read = False
            self._fail(str(error))
            return
        mono = self._clock.monotonic()
        is_news = self._note_report(grid, reading, car_kw, mono) or reading != self._reading
        self._reading, self._was_read = reading, True
        age_s = mono - self.reported
        if age_s <= _longest_rest_s(grid) and any(
            abs(car_kw - kw) < CAR_STEP_KW for kw in self._car_kw
        ):
            age_s, is_news = 0.0, is_news or mono - self._posted_at >= REPEAT_S
        if is_news:
            self._post(HouseRead(reading._replace(age_s=age_s)))
            self._posted_at, self._error = mono, None
        if age_s > SILENT_S:
            self._fail(f"{grid.id} has stopped reporting in Home Assistant")

    def _note_report(self, grid: Entity, reading: HouseReading, car_kw: float, mono: float) -> bool:
        last, self._report = self._report, grid
        changed = last is None or (grid.updated, grid.state) != (last.updated, last.state)
        if last and not changed and grid.reported <= last.reported:
            self._report = last  # after a reconnection, the time of a report is known a moment late
            return False
        just_pushed = changed and self._was_read
        self.reported = mono - (0 if just_pushed else max(self._link.now() - grid.reported, 0))
        # This meter may have seen the car change before the charger's own has.
        self._car_kw = car_kw, car_kw + just_pushed * (reading.grid_kw - self._reading.grid_kw)
        return True

    def _read(self) -> tuple[Entity, HouseReading]:
        named = self._house.entities
        grid, solar, battery = self._link.read(named.grid, named.solar, named.battery)
        grid_kw = self._kw(grid) * (-1 if self._house.meter_positive == "export" else 1)
        self.ignored = []
        return grid, HouseReading(grid_kw, self._optional_kw(solar), self._optional_kw(battery))

    def _optional_kw(self, entity: Entity) -> float | None:
        """Many inverters are unavailable all night."""
        if not entity.id or (entity.exists and not entity.has_value):
            return None
        try:
            return self._kw(entity)
        except InputError as error:
            self.ignored.append(str(error))
            return None

    def _kw(self, entity: Entity) -> float:
        if not entity.exists:
            if entity.id not in self._missing:  # for `check`, the link lists all entities
                self._missing[entity.id] = self._link.missing(entity.id)
            raise InputError(self._missing[entity.id])
        if not entity.has_value:
            raise InputError(f"{entity.id} is {entity.word or 'empty'} in Home Assistant")
        unit = entity.unit.lower() or self._house.meter_unit
        if unit is None:
            raise InputError(f"{entity.id} has no unit; set meter_unit under [house]")
        if unit not in KW_PER_UNIT:
            what = "counts energy in" if unit.endswith("wh") else "is in"
            advice = "choose a sensor of power, in W or kW"
            raise InputError(f"{entity.id} {what} {quoted(entity.unit)}; {advice}")
        if (number := finite(entity.state)) is None:
            raise InputError(f"{entity.id} is not a number")
        return plausible_kw(number * KW_PER_UNIT[unit], self._config, entity.id)

    def _fail(self, error: str) -> None:
        if error != self._error:
            self._error = error
            self._post(HouseFailed(error))


def _longest_rest_s(grid: Entity) -> float:
    """For how long an unchanged value may be current with no report."""
    if grid.poll_s is not None and grid.poll_s <= SILENT_S:
        return -math.inf
    if len(grid.earlier) < MAX_EARLIER:
        return LATE_S
    longest_gap_s = max(after - before for (_, before), (_, after) in pairwise(grid.earlier))
    return min(USUAL_GAPS * longest_gap_s, LATE_S)
