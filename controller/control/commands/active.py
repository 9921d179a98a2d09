"""The commands that were accepted, and what they ask for at any instant."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from controller.config.sections import Caution
from controller.control.commands.messages import Source
from controller.time import DAY_S, HOUR_S, Weekday, next_time

MAX_DURATION_S = DAY_S
MAX_AHEAD_S = 7 * DAY_S
OVERDUE_S = 12 * HOUR_S  # how long a missed ready_by is pursued
PROVISIONAL_S = DAY_S  # if a schedule has not been replaced by then, its sender is gone

Kind = Literal[
    "limit", "dispatch", "price_offset", "charge_now", "ready_by", "journey", "pause", "caution"
]


@dataclass(frozen=True, slots=True)
class ActiveCommand:
    """An accepted command with its times resolved. It is stored, so its field names are format."""

    source: Source
    id: str
    kind: Kind
    start: float | None = None  # None: since it was accepted, whatever the clock then said
    end: float | None = None  # None: until it is cancelled
    max_kw: float | None = None
    max_export_kw: float | None = None
    kw: float = 0.0
    per_kwh: float = 0.0
    soc: float = 0.0
    due: float = 0.0  # of a ready_by or a journey: the first time that it falls due
    time_of_day: str = ""
    days: tuple[Weekday, ...] = ()
    level: Caution | None = None
    given: float | None = None  # when, if its times count from then
    clock_doubted: bool = False  # at that time
    dropped: bool = False  # it is kept, but no longer followed
    km: float = 0.0
    told: float | None = None  # when a journey was announced, or a grid command accepted
    above_max_soc: bool = False
    title: str | None = None  # of the calendar's event, if it comes from there
    schedule: str | None = None  # its name, if this limit is a step of one
    serial: int = 0  # of that schedule
    firm_from: float | None = None  # until then, this step is expected to be replaced
    site: bool = False  # a limit on the car and the house together

    @property
    def key(self) -> tuple[Source, str]:
        return self.source, self.id

    @property
    def window(self) -> tuple[float, float]:
        return (
            -math.inf if self.start is None else self.start,
            math.inf if self.end is None else self.end,
        )

    def covers(self, instant: float) -> bool:
        start, end = self.window
        return start <= instant < end

    def given_later(self, by_s: float, zone: tzinfo) -> "ActiveCommand":
        """With its times worked out again, from a corrected clock or in another time zone."""
        if self.given is None:
            return self
        given = self.given + by_s
        if self.kind == "charge_now":
            return replace(self, given=given, end=given + DAY_S)
        time = next_time(self.time_of_day, given, zone, self.days)
        if self.kind == "pause":
            return replace(self, given=given, end=time)
        return replace(self, given=given, due=time, end=None if self.days else time + OVERDUE_S)

    def overlaps(self, other: "ActiveCommand") -> bool:
        return self.window[0] < other.window[1] and other.window[0] < self.window[1]


@dataclass(frozen=True, slots=True)
class InForce:
    """What the commands add up to, unchanged `until` then."""

    until: float
    max_kw: float
    max_export_kw: float
    dispatch: ActiveCommand | None
    pause: ActiveCommand | None
    charge_now: bool
    site_max_kw: float = math.inf
    site_max_export_kw: float = math.inf
    by_fuse: bool = False  # `max_kw` is what the main fuse leaves


@dataclass(frozen=True, slots=True)
class Deadline:
    due: float
    soc: float
    id: str
    journey_km: float = 0.0


@dataclass(frozen=True)
class ActiveCommands:
    items: Annotated[tuple[ActiveCommand, ...], Field(alias="orders")] = ()  # oldest first

    def adding(self, *commands: ActiveCommand) -> "ActiveCommands":
        return ActiveCommands(self.items + commands)

    def without(self, unwanted: Callable[[ActiveCommand], bool]) -> "ActiveCommands":
        kept = tuple(command for command in self.items if not unwanted(command))
        return self if len(kept) == len(self.items) else ActiveCommands(kept)

    def of_kind(self, *kinds: Kind) -> list[ActiveCommand]:
        return [command for command in self.items if command.kind in kinds and not command.dropped]

    def expected(self, now: float) -> "ActiveCommands":
        """What to plan around. Taking provisional limits for final, a car fills up at any price."""
        return self.without(lambda step: step.firm_from is not None and now < step.firm_from)

    @property
    def caution(self) -> Caution | None:
        return next((command.level for command in self.of_kind("caution")), None)

    def at(self, instant: float) -> InForce:
        edges, stretches = self._timeline
        return stretches[bisect_right(edges, instant)]

    @property
    def edges(self) -> list[float]:
        """The instants at which what is in force changes."""
        return self._timeline[0]

    def between(self, start: float, end: float) -> Iterator[tuple[float, float, InForce]]:
        while start < end:
            in_force = self.at(start)
            yield start, min(in_force.until, end), in_force
            start = in_force.until

    def deadlines(
        self, start: float, end: float, zone: tzinfo, target_soc: Callable[[ActiveCommand], float]
    ) -> list[Deadline]:
        found = []
        for command in self.of_kind("ready_by", "journey"):
            due = command.due
            if command.days:  # half a day early, in case the time zone has changed since
                after = max(start, command.given or due - DAY_S / 2)
                due = next_time(command.time_of_day, after, zone, command.days)
            while due <= end:
                found.append(Deadline(due, target_soc(command), command.id, command.km))
                due = (
                    next_time(command.time_of_day, due, zone, command.days)
                    if command.days
                    else math.inf
                )
        return sorted(found, key=lambda deadline: deadline.due)

    @cached_property
    def _timeline(self) -> tuple[list[float], list[InForce]]:
        commands = self.of_kind("limit", "dispatch", "pause", "charge_now")
        edges = sorted(
            {edge for command in commands for edge in command.window if math.isfinite(edge)}
        )
        covering: list[list[ActiveCommand]] = [[] for _ in range(len(edges) + 1)]
        for command in commands:
            start, end = command.window
            for stretch in covering[bisect_right(edges, start) : bisect_left(edges, end) + 1]:
                stretch.append(command)
        return edges, list(map(_combine, covering, [*edges, math.inf]))


def _combine(commands: list[ActiveCommand], until: float) -> InForce:
    newest = {command.kind: command for command in commands}
    max_kw, max_export_kw = _lowest([command for command in commands if not command.site])
    site_max_kw, site_max_export_kw = _lowest([command for command in commands if command.site])
    return InForce(
        until=until,
        max_kw=max_kw,
        max_export_kw=max_export_kw,
        dispatch=newest.get("dispatch"),
        pause=newest.get("pause"),
        charge_now="charge_now" in newest,
        site_max_kw=site_max_kw,
        site_max_export_kw=site_max_export_kw,
    )


def _lowest(commands: list[ActiveCommand]) -> tuple[float, float]:
    imports = [command.max_kw for command in commands if command.max_kw is not None]
    exports = [command.max_export_kw for command in commands if command.max_export_kw is not None]
    return min(imports, default=math.inf), min(exports, default=math.inf)
