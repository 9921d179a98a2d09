"""Everything that bounds the charging: settings, commands and what was measured of the car.

The switch obeys it directly, and the planner gets it as a `Situation`.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from controller.config import Config
from controller.config.sections import Battery
from controller.control.car.state import Calibration, SessionFacts
from controller.control.commands.active import (
    OVERDUE_S,
    ActiveCommand,
    ActiveCommands,
    Deadline,
    InForce,
)
from controller.control.house.fuse import within_house
from controller.control.switch import SPARE_STARTS, Switch
from controller.habits.charge_curve import ChargeCurve
from controller.habits.learning import Habits
from controller.habits.surplus import SurplusForecast
from controller.planning.policy import Policy
from controller.planning.situation import (
    ExpectedJourney,
    Goal,
    HouseOutlook,
    PowerBounds,
    Situation,
)
from controller.prices.forecast import PriceForecast
from controller.time import DAY_S, HOUR_S, QUARTER_S

LOOKAHEAD_S = 8 * DAY_S  # commands may not lie further ahead than this
REACTION_S = 45  # from a new setpoint until the charger, the car and the meter have followed
LIMIT_TEST_POINTS = 3  # offered beyond the car's own limit, to notice when that has been raised
SAME_LIMIT_POINTS = 1.5  # a car stops a little short of its limit
READY_EARLY_S = 300
JOURNEY_MARGIN = 1.1  # motorways and cold take more than the average
LEAST_SPARE_SOC = 5
LATE_START_S = 2 * HOUR_S  # a journey is still expected this long after its time
STORAGE_AFTER_S, STORAGE_SOC = 7 * DAY_S, 80
SLOWNESS = 1.03  # a ready_by allows for charging this much slower than expected
UNKNOWN_TAPER_SOC = 90
UNKNOWN_TAPER_SLOWNESS = 2
TOLERANCE_KW = 1e-6


@dataclass(frozen=True)
class Constraints:
    config: Config
    levels_kw: tuple[float, ...]
    habits: Habits
    policy: Policy | None = None
    commands: ActiveCommands = field(default_factory=ActiveCommands)
    deadlines: tuple[Deadline, ...] = ()  # each ready_by and journey, spelt out for the coming days
    plugged_at: float | None = None
    ceiling_soc: float | None = None  # in place of max_soc, as `following` has worked it out
    asked_soc: float = 0.0  # the most that the driver asks for within a day
    seed: int = 0  # of the random delay
    calibration: Calibration = field(default_factory=Calibration)
    session: SessionFacts = field(default_factory=SessionFacts)
    stores_setpoint: bool = True
    load_kw: float | None = 0.0  # the house's usual import; None while its meter is silent

    @cached_property
    def battery(self) -> Battery:
        """As configured, but with the measured size, and no fuller than the car will go."""
        battery, known = self.config.battery, self.calibration
        own_limit = self.session.stopped_at_soc or (known.own_limit_soc or 100) + LIMIT_TEST_POINTS
        if self.asked_soc > own_limit + SAME_LIMIT_POINTS:
            own_limit = self.asked_soc  # the driver may raise the limit at any time
        max_soc = min(self.ceiling_soc or battery.max_soc, own_limit)
        if max_soc == battery.max_soc >= battery.reserve_soc and not known.capacity_kwh:
            return battery
        return battery.model_copy(
            update={
                "capacity_kwh": known.capacity_kwh or battery.capacity_kwh,
                "max_soc": max_soc,
                "reserve_soc": min(battery.reserve_soc, max_soc),
            }
        )

    @property
    def shares_flexibility(self) -> bool:
        return bool(self.config.mqtt and self.config.mqtt.share_flexibility)

    @property
    def draw_factor(self) -> float:
        """How many times its setpoint the car may draw."""
        return max(self.calibration.phase_factor, self.session.draw_factor)

    @property
    def top_kw(self) -> float:
        return self.levels_kw[-1]

    @cached_property
    def least_kw(self) -> float:
        return min(level for level in self.levels_kw if level > 0)

    @cached_property
    def fuse_kw(self) -> float:
        return self.config.fuse_kw

    @cached_property
    def without_meter(self) -> "Constraints":
        return replace(self, load_kw=None, policy=None)

    def within_house(self, in_force: InForce, load_kw: float | None) -> InForce:
        if self.fuse_kw == in_force.site_max_kw == in_force.site_max_export_kw == math.inf:
            return in_force
        least_kw = self.least_kw * self.draw_factor if load_kw is None else self.least_kw
        return within_house(in_force, self.fuse_kw, load_kw, least_kw)

    def level_within(self, kw: float) -> float:
        """The charger's strongest level between zero and `kw`."""
        if kw >= 0:
            return self.levels_kw[bisect_right(self.levels_kw, kw + TOLERANCE_KW) - 1]
        return self.levels_kw[bisect_left(self.levels_kw, kw - TOLERANCE_KW)]

    def level_to_draw(self, kw: float) -> float:
        """The strongest level at which no more than `kw` really flows."""
        within_rating = kw >= self.top_kw and self.session.draw_factor == 1
        return self.level_within(kw if kw < 0 or within_rating else kw / self.draw_factor)

    def permitted(self, kw: float, in_force: InForce) -> float:
        if kw < -in_force.max_export_kw:
            return self.level_within(-in_force.max_export_kw)
        return kw if in_force.max_kw == math.inf else min(kw, self.level_to_draw(in_force.max_kw))

    def soc_per_s(self, grid_kw: float) -> float:
        battery = self.battery
        efficiency = battery.charge_efficiency if grid_kw > 0 else 1 / battery.discharge_efficiency
        return 100 * grid_kw * efficiency / battery.capacity_kwh / HOUR_S

    def flowing_kw(self, set_kw: float, soc: float) -> float:
        return self._curve.grid_kw(set_kw, soc)

    def usual_kw(self, set_kw: float, soc: float) -> float:
        """What would flow if the car were not slower than usual in this session."""
        return self.flowing_kw(set_kw, soc) / self.session.rate_share

    def points_for_km(self, km: float) -> float:
        return 100 * km * self.habits.kwh_per_km / self.battery.capacity_kwh

    def range_km(self, soc: float) -> float:
        return soc / self.points_for_km(1)

    def soc_for_journey(self, km: float) -> float:
        """Enough to come back with the reserve. It may be more than the battery holds."""
        spare = max(self.config.battery.reserve_soc, LEAST_SPARE_SOC)
        return float(math.ceil(JOURNEY_MARGIN * self.points_for_km(km) + spare))

    def target_soc(self, command: ActiveCommand) -> float:
        wanted = self.soc_for_journey(command.km) if command.kind == "journey" else command.soc
        return min(wanted, 100 if command.above_max_soc else self.config.battery.max_soc)

    def soc_to_leave_with(self, use_kwh: float) -> float:
        battery = self.battery
        return min(max(100 * use_kwh / battery.capacity_kwh, battery.reserve_soc), battery.max_soc)

    def needed_s(self, soc: float, target: float) -> float:
        """How long to allow for charging flat out to `target`, taper and a margin included."""
        return _between(self._cautious_s, soc, target)

    def available_s(self, start: float, end: float) -> float:
        """Seconds of charging flat out that limits and pauses leave."""
        in_force = self.commands.at(start)
        if end <= in_force.until:
            return max(end - start, 0) * self.share_left(in_force)
        return self._available_by(end) - self._available_by(start)

    def share_left(self, in_force: InForce) -> float:
        """Of the full charging rate."""
        in_force = self.within_house(in_force, self.load_kw)
        level_kw = 0.0 if in_force.pause else self.permitted(self.top_kw, in_force)
        return min(level_kw * self.calibration.phase_factor / self.top_kw, 1.0)

    def reachable_soc(self, soc: float, start: float, end: float) -> float:
        spent_s = _between(self._expected_s, 0, soc) + self.available_s(start, end)
        return float(np.interp(spent_s, self._expected_s, range(101)))

    def following(self, commands: ActiveCommands, wall: float) -> "Constraints":
        start, end = wall - OVERDUE_S, wall + LOOKAHEAD_S
        deadlines = tuple(commands.deadlines(start, end, self.config.zone, self.target_soc))
        # A battery ages when it is full, so it goes high only in the day before it must.
        since = wall if self.plugged_at is None else self.plugged_at
        ceiling_soc = self.config.battery.max_soc
        if wall - since > STORAGE_AFTER_S and not commands.at(wall).charge_now:
            ceiling_soc = min(ceiling_soc, STORAGE_SOC)
        targets = (deadline.soc for deadline in deadlines if since < deadline.due <= wall + DAY_S)
        target_soc = max(targets, default=0.0)
        ceiling_soc = max(ceiling_soc, target_soc)
        asked_soc = 100 if commands.at(wall).charge_now else target_soc
        present = self.deadlines, self.ceiling_soc, self.asked_soc
        if commands is self.commands and present == (deadlines, ceiling_soc, asked_soc):
            return self  # with all that it has worked out
        return replace(
            self,
            commands=commands,
            deadlines=deadlines,
            ceiling_soc=ceiling_soc,
            asked_soc=asked_soc,
        )

    def with_policy(self, policy: Policy | None) -> "Constraints":
        """Unlike `replace`, this keeps the cached properties, none of which uses the policy."""
        other = object.__new__(Constraints)
        vars(other).update(vars(self), policy=policy)
        return other

    def waits_for_its_day(self, deadline: Deadline) -> bool:
        """Its target is above today's ceiling, so no plan reaches it yet."""
        return self.ceiling_soc is not None and deadline.soc > self.ceiling_soc

    def situation(
        self,
        now: float,
        soc: float,
        prices: PriceForecast,
        switch: Switch,
        plugged_since: float | None,
        surplus: SurplusForecast | None = None,
    ) -> Situation:
        config, caution = self.config, self.commands.caution
        driver = config.driver
        if caution:
            driver = driver.model_copy(update={"caution": caution, "penalty_per_hour": None})
        for command in self.commands.of_kind("price_offset"):
            prices = prices.offset(max(command.window[0], now), command.window[1], command.per_kwh)
        starts_left, house = max(config.charger.max_starts - switch.starts, 0), None
        if surplus is not None:
            may_follow = starts_left > SPARE_STARTS or switch.kw != 0
            house = HouseOutlook(surplus, self.fuse_kw, config.tariff.wear_per_kwh, may_follow)
        habits = self.habits
        if self._curve is not habits.power:
            habits = replace(habits, power=self._curve)
        return Situation(
            now=now,
            soc=soc,
            prices=prices,
            habits=habits,
            battery=self.battery,
            driver=driver,
            zone=config.zone,
            levels_kw=self.levels_kw,
            plugged_since=plugged_since,
            running_kw=switch.kw,
            starts_left=starts_left,
            min_run_s=config.charger.min_on_s,
            windows=tuple(self._windows(now, soc, metered=house is not None)),
            goals=tuple(self._goals(now, soc)),
            journeys=tuple(self._journeys(now)),
            house=house,
        )

    def _journeys(self, now: float) -> Iterator[ExpectedJourney]:
        for deadline in self.deadlines:
            not_left_yet = (self.plugged_at or now) < deadline.due > now - LATE_START_S
            if deadline.journey_km and (deadline.due > now or not_left_yet):
                time = deadline.due if deadline.due > now else now + QUARTER_S
                yield ExpectedJourney(time, deadline.journey_km * self.habits.kwh_per_km)

    def _windows(self, now: float, soc: float, metered: bool) -> Iterator[PowerBounds]:
        # charge_now ends at unplugging, so the planner must not count on it for later plug-ins.
        hurried = self.commands.of_kind("charge_now")
        filled = now + self.needed_s(soc, self.battery.max_soc) if hurried else now
        for start, end, in_force in self.commands.expected(now).between(now, now + LOOKAHEAD_S):
            if not metered:
                in_force = self.within_house(in_force, self.load_kw)
            site = -in_force.site_max_export_kw, in_force.site_max_kw
            if in_force.charge_now and start < filled:
                kw = self.permitted(self.top_kw, in_force)
                yield PowerBounds(start, min(end, filled), kw, kw, *site)
                start = filled
            low, high = -in_force.max_export_kw, in_force.max_kw
            high = high if high == math.inf else self.level_to_draw(high)
            if in_force.charge_now:
                low = 0.0
            elif in_force.pause:
                low = high = 0.0
            elif in_force.dispatch:
                low = high = self.permitted(self.level_to_draw(in_force.dispatch.kw), in_force)
            if start < end and any(map(math.isfinite, (low, high, *site))):
                yield PowerBounds(start, end, low, high, *site)

    def _goals(self, now: float, soc: float) -> Iterator[Goal]:
        for deadline in self.deadlines:
            if deadline.due <= now:
                continue
            target = min(deadline.soc, self.battery.max_soc)
            expected_s = _between(self._expected_s, soc, target)
            margin_s = self.needed_s(soc, target) - expected_s + READY_EARLY_S
            margin_s += self.config.charger.random_delay_s
            yield Goal(max(deadline.due - margin_s, (now + deadline.due) / 2), target)
            if self.levels_kw[0] < 0:  # or the energy could be sold again within the margin
                yield Goal(deadline.due, target)

    def _available_by(self, instant: float) -> float:
        """Counted from the first edge of the commands, so negative before it."""
        edges = self.commands.edges
        edge = max(bisect_right(edges, instant) - 1, 0)
        share = self.share_left(self.commands.at(instant))
        return self._available_by_edge[edge] + (instant - edges[edge]) * share

    @cached_property
    def _available_by_edge(self) -> list[float]:
        stretches = pairwise(self.commands.edges)
        return list(accumulate((self.available_s(*each) for each in stretches), initial=0.0))

    @cached_property
    def _curve(self) -> ChargeCurve:
        curve, factor = self.habits.power, self.calibration.phase_factor
        if factor > max(curve.share, 1):
            curve = curve.with_share(factor, most_kw=curve.grid_kw(self.top_kw, 0))
        return curve.slowed(self.session.rate_share)

    @cached_property
    def _seconds_per_point(self) -> list[float]:
        least_kw = 0.05 * self.top_kw
        powers = (self.flowing_kw(self.top_kw, soc + 0.5) for soc in range(100))
        return [1 / self.soc_per_s(max(kw, least_kw)) for kw in powers]

    @cached_property
    def _expected_s(self) -> list[float]:
        return list(accumulate(self._seconds_per_point, initial=0.0))

    @cached_property
    def _cautious_s(self) -> list[float]:
        unsure_from = 100 if self.habits.taper_known else UNKNOWN_TAPER_SOC
        slowed = (
            seconds * (UNKNOWN_TAPER_SLOWNESS if soc >= unsure_from else SLOWNESS)
            for soc, seconds in enumerate(self._seconds_per_point)
        )
        return list(accumulate(slowed, initial=0.0))


def _between(seconds_to_reach: list[float], soc: float, target: float) -> float:
    def at(point: float) -> float:
        below = min(int(point), 99)
        step = seconds_to_reach[below + 1] - seconds_to_reach[below]
        return seconds_to_reach[below] + (point - below) * step

    return max(at(target) - at(soc), 0.0)
