"""What charging has cost, and what it would have cost a twin of the car that charges on arrival."""

import math
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from controller.control.constraints import Constraints
from controller.time import HOUR_S

MOST_UNCONFIRMED = 400  # price slots
LEAST_KWH = 0.01


@dataclass(frozen=True, slots=True)
class Day:
    date: str  # local, YYYY-MM-DD
    kwh: float = 0.0
    cost: float = 0.0
    twin_kwh: float = 0.0
    twin_cost: float = 0.0
    saved: float = 0.0
    solar_kwh: float = 0.0  # the part of `kwh` that was solar surplus
    discharged_kwh: float = 0.0  # `kwh` is net of it; kept only with a house, for the solar share


@dataclass(frozen=True, slots=True)
class Deferred:
    """Energy that the twin holds and the car does not yet, and what the twin paid for it."""

    points: float = 0.0
    cost: float = 0.0


@dataclass(frozen=True, slots=True)
class Billing:
    """The day on which energy is booked, and its prices under the driver's tariff."""

    date: str
    import_per_kwh: float
    export_per_kwh: float
    wear_per_kwh: float = 0.0  # the export price is net of it, but the roof wears no battery

    def cost(self, kwh: float, surplus_kwh: float) -> float:
        """Solar energy costs the export that it forgoes. Supplying the house saves import."""
        house_kwh = min(abs(kwh), max(surplus_kwh if kwh > 0 else -surplus_kwh, 0))
        gap_per_kwh = self.import_per_kwh - self.export_per_kwh - self.wear_per_kwh
        grid_per_kwh = self.import_per_kwh if kwh > 0 else self.export_per_kwh
        return kwh * grid_per_kwh - house_kwh * gap_per_kwh


def solar_share(days: Collection[Day]) -> float | None:
    """Of the energy that went into the car. None if none did."""
    charged_kwh = sum(day.kwh + day.discharged_kwh for day in days)
    solar_kwh = sum(day.solar_kwh for day in days)
    return min(solar_kwh / charged_kwh, 1.0) if charged_kwh > LEAST_KWH else None


class Accounts:
    """They hold only energy that was seen to flow, by a meter or by the car's own report."""

    def __init__(self, days: Iterable[Day], deferred: Deferred) -> None:
        self.days = {day.date: day for day in days}
        self.deferred = deferred
        self._unsaved: set[str] = set()
        # The energy offered at each price, and the solar part of it.
        self._unconfirmed: deque[tuple[Billing, float, float]] = deque(maxlen=MOST_UNCONFIRMED)

    def book(
        self,
        constraints: Constraints,
        soc: float | None,
        kwh: float,
        billing: Billing,
        elapsed_s: float,
        surplus_kwh: float,
    ) -> None:
        """With no `soc` there is nothing to compare with, so the twin pays the same.

        `surplus_kwh` is what the house would have exported meanwhile. The twin gets it too.
        """
        cost, before = billing.cost(kwh, surplus_kwh), self.deferred
        twin_kwh, twin_cost = kwh, cost
        if soc is not None:
            gained = constraints.soc_per_s(kwh) * HOUR_S
            twin_gained = _twin_gain(constraints, soc + before.points, elapsed_s, surplus_kwh)
            twin_gained = max(twin_gained, gained - before.points)  # it is never behind the car
            twin_kwh = twin_gained / constraints.soc_per_s(1) / HOUR_S
            twin_cost = billing.cost(twin_kwh, surplus_kwh)
            # A saving counts only once the car has as much energy as the twin.
            points = max(before.points + twin_gained - gained, 0)
            if points >= before.points:
                self.deferred = Deferred(points, before.cost + twin_cost - cost)
            else:
                self.deferred = Deferred(points, before.cost * points / before.points)
        if kwh or twin_kwh:
            day = self.days.get(billing.date) or Day(billing.date)
            self._unsaved.add(day.date)
            discharged_kwh = max(-kwh, 0) if constraints.config.house else 0
            self.days[day.date] = replace(
                day,
                kwh=day.kwh + kwh,
                cost=day.cost + cost,
                twin_kwh=day.twin_kwh + twin_kwh,
                twin_cost=day.twin_cost + twin_cost,
                saved=day.saved + twin_cost - cost - (self.deferred.cost - before.cost),
                solar_kwh=day.solar_kwh + max(min(kwh, surplus_kwh), 0),
                discharged_kwh=day.discharged_kwh + discharged_kwh,
            )

    def hold(self, kwh: float, billing: Billing, surplus_kwh: float) -> None:
        """Energy that was offered with no meter. It is booked if the state of charge rises."""
        solar_kwh = max(min(kwh, surplus_kwh), 0)
        if self._unconfirmed and self._unconfirmed[-1][0] == billing:
            _, earlier_kwh, earlier_solar_kwh = self._unconfirmed.pop()
            kwh, solar_kwh = kwh + earlier_kwh, solar_kwh + earlier_solar_kwh
        self._unconfirmed.append((billing, kwh, solar_kwh))

    def confirm(self, constraints: Constraints, soc: float, points: float) -> None:
        """The state of charge has risen by `points`, to `soc`."""
        kwh = points / constraints.soc_per_s(1) / HOUR_S
        while kwh > 0 and self._unconfirmed:
            billing, offered_kwh, solar_kwh = self._unconfirmed.popleft()
            share = 1.0 if offered_kwh <= kwh else kwh / offered_kwh
            self.book(constraints, soc, min(kwh, offered_kwh), billing, 0, share * solar_kwh)
            if offered_kwh > kwh:
                self._unconfirmed.appendleft((billing, offered_kwh - kwh, (1 - share) * solar_kwh))
            kwh -= offered_kwh

    def drop_unconfirmed(self) -> None:
        self._unconfirmed.clear()

    def take_unsaved(self) -> list[Day]:
        unsaved, self._unsaved = self._unsaved, set()
        return [self.days[date] for date in unsaved]


def _twin_gain(
    constraints: Constraints, twin_soc: float, elapsed_s: float, surplus_kwh: float
) -> float:
    set_kw = constraints.top_kw
    if elapsed_s and constraints.fuse_kw < math.inf:  # it has the same main fuse
        room_kw = constraints.fuse_kw + surplus_kwh * HOUR_S / elapsed_s
        set_kw = constraints.level_to_draw(max(room_kw, 0))
    kw = constraints.flowing_kw(set_kw, min(twin_soc, 100))
    return min(
        constraints.soc_per_s(kw) * elapsed_s, max(constraints.battery.max_soc - twin_soc, 0)
    )
