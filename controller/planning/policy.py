"""A solved plan: looks up the power for a time and state of charge, and makes forecasts."""

import math
import statistics
from array import array
from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats
from controller.planning.house import rule_setpoints
from controller.planning.kernel.mdp import CHARGING, OFF, Problem, Solution
from controller.planning.load_forecast import LoadForecast, expect
from controller.planning.situation import Situation
from controller.time import DAY_S, HOUR_S

STARTS_HORIZON_S = 2 * DAY_S
SCANNED_STEPS = 96  # at a time; each is far from the last in memory
CLEAR_SHARE = 0.02  # of the gap between import and export, so that rounding reverses no choice


class Worth(NamedTuple):
    """Prices per kWh at one moment, by which the real surplus is followed."""

    import_per_kwh: float
    export_per_kwh: float
    charge_below_per_kwh: float
    discharge_above_per_kwh: float


class Policy:
    """The power for any time and state of charge, while the car remains plugged in at home."""

    def __init__(
        self, situation: Situation, edges: Floats, problem: Problem, solution: Solution
    ) -> None:
        self.edges, self.problem, self.solution = edges, problem, solution
        self.start: float = edges.item(0)
        self.end: float = edges.item(-1)
        self.situation = situation
        levels_kw, battery = situation.levels_kw, situation.battery
        self._setpoints = rule_setpoints(levels_kw) if situation.house else levels_kw
        self._choices = solution.choice
        self._step_ends = array("d", edges[1:-1].tobytes())  # for quick bisection
        self._reserve_soc, self._max_soc = battery.reserve_soc, battery.max_soc
        self._cells_per_soc = battery.capacity_kwh / 100 / problem.storage.cell_kwh
        modes, points = solution.choice.shape[2:]
        self._last_mode: int = modes - 1
        self._last_point: int = points - 1
        self._reserve_cell = math.ceil(battery.reserve_soc * self._cells_per_soc - 1e-9)

    def power_kw(self, time: float, soc: float, running_kw: float) -> float:
        """Looks up the grid point below `soc`, so that charging never stops short of its target."""
        step, mode, point = (
            bisect_right(self._step_ends, time),
            self._mode(running_kw),
            self._point(soc),
        )
        kw = self._setpoints[self._choices.item(step, 0, mode, point)]
        if kw == 0 and mode == CHARGING and soc < self._max_soc:
            return self._bridge_kw(step, time, point)
        return 0.0 if kw < 0 and soc <= self._reserve_soc else kw

    def powers_kw(self, times: Floats, soc: float, running_kw: float) -> Floats:
        """`power_kw` at many times. That is called only where it may differ from the choice."""
        steps, setpoints = self.edges[1:-1].searchsorted(times, "right"), np.array(self._setpoints)
        choices = self._choices[:, 0, :, self._point(soc)]
        kw: Floats = setpoints[choices[steps, self._mode(running_kw)]].astype(np.float64)
        next_kw = setpoints[choices[np.minimum(steps + 1, len(choices) - 1), OFF]]
        unsure = ((kw == 0) & (next_kw > 0)) | ((kw < 0) & (soc <= self._reserve_soc))
        kw[unsure] = [self.power_kw(time, soc, running_kw) for time in times[unsure].tolist()]
        return kw

    def same_until(self, time: float, soc: float) -> float:
        """For a charger that is off: `power_kw` and `worth` do not change before then."""
        step = bisect_right(self._step_ends, time)
        if not self.situation.house:
            choices = self._choices[step : step + SCANNED_STEPS, 0, OFF, self._point(soc)].tobytes()
            step += len(choices) - len(choices.lstrip(choices[:1])) - 1
        return self._step_ends[step] if step < len(self._step_ends) else math.inf

    def worth(self, time: float, soc: float, running_kw: float) -> Worth | None:
        """For when `power_kw` is 0. None if the plan knows of no house."""
        house, (storage, supply, *_) = self.situation.house, self.problem
        if house is None:
            return None
        step, point = bisect_right(self._step_ends, time), self._point(soc)
        buy, sell = supply.import_per_kwh.item(step), supply.export_per_kwh.item(step)
        export = sell + house.wear_per_kwh
        row = self.solution.after[step // self.problem.keep_every]
        first = max(min(point, math.ceil(storage.ceiling_kwh / storage.cell_kwh - 1e-9) - 3), 0)
        costs = row[first : first + 4].tolist()
        # The median, because the cost of a start shows as a spike in a single cell.
        per_kwh = statistics.median(a - b for a, b in pairwise(costs)) / storage.cell_kwh
        clear = CLEAR_SHARE * abs(buy - export)
        below = per_kwh * storage.charge_efficiency
        above = per_kwh / storage.discharge_efficiency + house.wear_per_kwh
        rule_sign = supply.levels_kw[self._choice(step, self._mode(running_kw), point)]
        if rule_sign > 0:
            below = max(below, export + clear)
        elif rule_sign < 0:
            above = min(above, buy - clear)
        # The policy has already declined to buy from the grid, and to sell to it.
        return Worth(buy, export, min(below, buy - clear), max(above, export + clear))

    def _point(self, soc: float) -> int:
        if soc >= self._max_soc:
            return min(math.ceil(soc * self._cells_per_soc - 1e-9), self._last_point)
        if soc >= self._reserve_soc:
            point = int(soc * self._cells_per_soc + 1e-9)
            return point if point > self._reserve_cell else self._reserve_cell
        return 0

    def _mode(self, running_kw: float) -> int:
        """A problem with free starts has one mode, and one without V2G has two."""
        if running_kw == 0 or self._last_mode == OFF:
            return OFF
        return CHARGING if running_kw > 0 else self._last_mode

    def _choice(self, step: int, mode: int, point: int) -> int:
        return self._choices.item(step, 0, mode, point)

    def _level_kw(self, step: int, mode: int, point: int) -> float:
        return self._setpoints[self._choice(step, mode, point)]

    def _bridge_kw(self, step: int, time: float, point: int) -> float:
        """Keep charging to the end of this step, if that is cheaper than restarting in the next."""
        if step == len(self._step_ends) or self._level_kw(step + 1, OFF, point) <= 0:
            return 0.0
        supply = self.problem.supply
        if supply.levels_kw[self._choice(step, CHARGING, point)] > 0:
            return 0.0  # it is to follow the surplus until then
        kw = self._setpoints[np.flatnonzero(supply.allowed[step])[-1]]
        hours = (self._step_ends[step] - time) / HOUR_S
        extra_per_kwh = supply.import_per_kwh[step] - supply.import_per_kwh[step + 1]
        worth_it = kw * hours * extra_per_kwh < supply.start_cost
        return max(kw, 0.0) if worth_it or self.situation.starts_left in (0, 1) else 0.0

    def leave_chance(self, edges: Floats) -> Floats:
        """The chance that the car, plugged in now, first leaves in each interval."""
        still_home = np.append(1, self.problem.use.transitions[:, 0, 0].cumprod())
        leaves: Floats = -np.diff(np.interp(edges, self.edges, still_home))
        return leaves

    def expect(self, soc: float, edges: Floats) -> LoadForecast:
        """What the policy leads to in each interval, with departures and returns."""
        mode = self._mode(self.situation.running_kw)
        return expect(self.situation, self.edges, self.problem, self.solution, soc, mode, edges)

    def starts(self) -> int:
        """How often the charger starts in the next two days, if the car remains plugged in."""
        from controller.planning.kernel.forward import count_starts

        steps = bisect_right(self._step_ends, self.start + STARTS_HORIZON_S)
        soc = min(max(self.situation.soc, 0.0), 100.0)
        mode = self._mode(self.situation.running_kw)
        choice = self._choices[:steps]
        return count_starts(self.problem, choice, soc * self._cells_per_soc, mode)
