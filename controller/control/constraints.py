"""Everything that the switch obeys, and the same put as a problem for the planner."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from controller.config import Config
from controller.control.commands.active import ActiveCommands, Deadline, InForce
from controller.control.switch import Switch
from controller.habits.learning import Habits
from controller.planning.policy import Policy
from controller.planning.situation import Goal, PowerBounds, Situation
from controller.prices.forecast import PriceForecast
from controller.time import DAY_S, HOUR_S

LOOKAHEAD_S = 8 * DAY_S  # commands may not lie further ahead than this
OVERDUE_S = 12 * HOUR_S  # how long a missed ready_by is pursued
READY_EARLY_S = 300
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
    deadlines: tuple[Deadline, ...] = ()  # the agenda's, spelt out for the coming days
    seed: int = 0  # of the random delay

    @property
    def top_kw(self) -> float:
        return self.levels_kw[-1]

    def level_within(self, kw: float) -> float:
        """The charger's strongest level between zero and `kw`."""
        if kw >= 0:
            return max(level for level in self.levels_kw if level <= kw + TOLERANCE_KW)
        return min(level for level in self.levels_kw if level >= kw - TOLERANCE_KW)

    def permitted(self, kw: float, in_force: InForce) -> float:
        if -in_force.max_export_kw <= kw <= in_force.max_kw:
            return kw
        return self.level_within(min(max(kw, -in_force.max_export_kw), in_force.max_kw))

    def soc_per_s(self, grid_kw: float) -> float:
        battery = self.config.battery
        efficiency = battery.charge_efficiency if grid_kw > 0 else 1 / battery.discharge_efficiency
        return 100 * grid_kw * efficiency / battery.capacity_kwh / HOUR_S

    def flowing_kw(self, set_kw: float, soc: float) -> float:
        return self.habits.grid_kw(set_kw, soc) if set_kw > 0 else set_kw

    def needed_s(self, soc: float, target: float) -> float:
        """How long to allow for charging flat out to `target`, taper and a margin included."""
        return _between(self._cautious_s, soc, target)

    def available_s(self, start: float, end: float) -> float:
        """Seconds of charging flat out that limits and pauses leave."""
        return sum(
            (until - since) * self.permitted(self.top_kw, in_force) / self.top_kw
            for since, until, in_force in self.commands.between(start, end)
            if not in_force.pause
        )

    def reachable_soc(self, soc: float, start: float, end: float) -> float:
        spent_s = _between(self._expected_s, 0, soc) + self.available_s(start, end)
        return float(np.interp(spent_s, self._expected_s, range(101)))

    def following(self, commands: ActiveCommands, wall: float) -> "Constraints":
        deadlines = commands.deadlines(wall - OVERDUE_S, wall + LOOKAHEAD_S, self.config.zone)
        return replace(self, commands=commands, deadlines=tuple(deadlines))

    def situation(
        self,
        now: float,
        soc: float,
        prices: PriceForecast,
        switch: Switch,
        plugged_since: float | None,
    ) -> Situation:
        config, caution = self.config, self.commands.caution
        driver = config.driver
        if caution:
            driver = driver.model_copy(update={"caution": caution, "penalty_per_hour": None})
        for command in self.commands.of_kind("price_offset"):
            prices = prices.offset(max(command.window[0], now), command.window[1], command.per_kwh)
        return Situation(
            now=now,
            soc=soc,
            prices=prices,
            habits=self.habits,
            battery=config.battery,
            driver=driver,
            zone=config.zone,
            levels_kw=self.levels_kw,
            plugged_since=plugged_since,
            running_kw=switch.kw,
            starts_left=max(config.charger.max_starts - switch.starts, 0),
            min_run_s=config.charger.min_on_s,
            windows=tuple(self._windows(now, soc)),
            goals=tuple(self._goals(now, soc)),
        )

    def _windows(self, now: float, soc: float) -> Iterator[PowerBounds]:
        # charge_now ends at unplugging, so the planner must not count on it for later plug-ins.
        filled = (
            now + self.needed_s(soc, self.config.battery.max_soc) if self.commands.items else now
        )
        for start, end, in_force in self.commands.between(now, now + LOOKAHEAD_S):
            if in_force.charge_now and start < filled:
                kw = self.permitted(self.top_kw, in_force)
                yield PowerBounds(start, min(end, filled), kw, kw)
                start = filled
            low, high = -in_force.max_export_kw, in_force.max_kw
            if in_force.charge_now:
                low = 0.0
            elif in_force.pause:
                low = high = 0.0
            elif in_force.dispatch:
                low = high = self.permitted(self.level_within(in_force.dispatch.kw), in_force)
            if start < end and (math.isfinite(low) or math.isfinite(high)):
                yield PowerBounds(start, end, low, high)

    def _goals(self, now: float, soc: float) -> Iterator[Goal]:
        for deadline in self.deadlines:
            if deadline.due <= now:
                continue
            expected_s = _between(self._expected_s, soc, deadline.soc)
            margin_s = self.needed_s(soc, deadline.soc) - expected_s + READY_EARLY_S
            margin_s += self.config.charger.random_delay_s
            yield Goal(max(deadline.due - margin_s, (now + deadline.due) / 2), deadline.soc)
            if self.levels_kw[0] < 0:  # or the charge could be sold again within the margin
                yield Goal(deadline.due, deadline.soc)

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
