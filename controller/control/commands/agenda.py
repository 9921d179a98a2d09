"""The commands that were accepted, and what they ask for at any instant."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Literal

from controller.config.sections import Caution
from controller.control.commands.models import WEEKDAYS, Source, Weekday
from controller.instants import DAY_S

Kind = Literal["limit", "dispatch", "price_offset", "charge_now", "ready_by", "pause", "caution"]


@dataclass(frozen=True, slots=True)
class Order:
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
    due: float = 0.0  # of a ready_by: the first time that it falls due
    time_of_day: str = ""
    days: tuple[Weekday, ...] = ()
    level: Caution | None = None

    @property
    def window(self) -> tuple[float, float]:
        return (
            -math.inf if self.start is None else self.start,
            math.inf if self.end is None else self.end,
        )

    def covers(self, instant: float) -> bool:
        start, end = self.window
        return start <= instant < end

    def overlaps(self, other: "Order") -> bool:
        return self.window[0] < other.window[1] and other.window[0] < self.window[1]


@dataclass(frozen=True, slots=True)
class InForce:
    """What the orders add up to, unchanged `until` then."""

    until: float
    max_kw: float
    max_export_kw: float
    dispatch: Order | None
    pause: Order | None
    charge_now: bool


@dataclass(frozen=True, slots=True)
class Deadline:
    due: float
    soc: float
    id: str


@dataclass(frozen=True)
class Agenda:
    orders: tuple[Order, ...] = ()  # oldest first

    def adding(self, *orders: Order) -> "Agenda":
        return Agenda(self.orders + orders)

    def without(self, unwanted: Callable[[Order], bool]) -> "Agenda":
        kept = tuple(order for order in self.orders if not unwanted(order))
        return self if len(kept) == len(self.orders) else Agenda(kept)

    def of_kind(self, *kinds: Kind) -> list[Order]:
        return [order for order in self.orders if order.kind in kinds]

    @property
    def caution(self) -> Caution | None:
        return next((order.level for order in self.of_kind("caution")), None)

    def at(self, instant: float) -> InForce:
        edges, stretches = self._timeline
        return stretches[bisect_right(edges, instant)]

    def between(self, start: float, end: float) -> Iterator[tuple[float, float, InForce]]:
        while start < end:
            in_force = self.at(start)
            yield start, min(in_force.until, end), in_force
            start = in_force.until

    def deadlines(self, start: float, end: float, zone: tzinfo) -> list[Deadline]:
        found = []
        for order in self.of_kind("ready_by"):
            due = order.due
            if order.days and due < start:
                due = next_time(order.time_of_day, start, zone, order.days)
            while due <= end:
                found.append(Deadline(due, order.soc, order.id))
                due = (
                    next_time(order.time_of_day, due, zone, order.days) if order.days else math.inf
                )
        return sorted(found, key=lambda deadline: deadline.due)

    @cached_property
    def _timeline(self) -> tuple[list[float], list[InForce]]:
        orders = self.of_kind("limit", "dispatch", "pause", "charge_now")
        edges = sorted({edge for order in orders for edge in order.window if math.isfinite(edge)})
        covering: list[list[Order]] = [[] for _ in range(len(edges) + 1)]
        for order in orders:
            start, end = order.window
            for stretch in covering[bisect_right(edges, start) : bisect_left(edges, end) + 1]:
                stretch.append(order)
        return edges, list(map(_combine, covering, [*edges, math.inf]))


def _combine(orders: list[Order], until: float) -> InForce:
    newest = {order.kind: order for order in orders}
    imports = [order.max_kw for order in orders if order.max_kw is not None]
    exports = [order.max_export_kw for order in orders if order.max_export_kw is not None]
    return InForce(
        until=until,
        max_kw=min(imports, default=math.inf),
        max_export_kw=min(exports, default=math.inf),
        dispatch=newest.get("dispatch"),
        pause=newest.get("pause"),
        charge_now="charge_now" in newest,
    )


def next_time(
    time_of_day: str, after: float, zone: tzinfo, days: tuple[Weekday, ...] = ()
) -> float:
    """The first instant past `after` at which the local clock shows HH:MM on one of `days`."""
    hour, minute = map(int, time_of_day.split(":"))
    day = datetime.fromtimestamp(after - DAY_S, zone).date()
    while True:
        instant = datetime.combine(day, time(hour, minute), zone).timestamp()
        if instant > after and (not days or WEEKDAYS[day.weekday()] in days):
            return instant
        day += timedelta(days=1)
