"""The solved problem, as the rest of the controller asks about it."""

import math
from bisect import bisect_right

import numpy as np

from controller.instants import DAY_S, HOUR_S
from controller.planning.expectation import Expectation, expect
from controller.planning.problem import Floats, Problem, Solution
from controller.planning.situation import Situation
from controller.planning.warmup import kernels

__all__ = ["Expectation", "Policy"]

STARTS_HORIZON_S = 2 * DAY_S


class Policy:
    """What to do at any time and charge, for as long as the car stays plugged in at home."""

    def __init__(
        self, situation: Situation, edges: Floats, problem: Problem, solution: Solution
    ) -> None:
        self.edges, self.problem, self.solution = edges, problem, solution
        self.start, self.end = float(edges[0]), float(edges[-1])
        self._situation = situation
        self._step_ends: list[float] = edges[1:-1].tolist()
        self._cells_per_soc = situation.battery.capacity_kwh / 100 / problem.storage.cell_kwh
        self._last_cell = solution.choice.shape[-1] - 2
        self._reserve_cell = math.ceil(situation.battery.reserve_soc * self._cells_per_soc - 1e-9)

    def power_kw(self, time: float, soc: float, running: bool) -> float:
        """The grid point below `soc` decides, so a charge never stops short of its target."""
        battery = self._situation.battery
        if soc >= battery.max_soc:
            point = min(math.ceil(soc * self._cells_per_soc - 1e-9), self._last_cell + 1)
        elif soc >= battery.reserve_soc:
            point = max(int(soc * self._cells_per_soc + 1e-9), self._reserve_cell)
        else:
            point = 0
        step = bisect_right(self._step_ends, time)
        kw = self._level_kw(step, running, point)
        if running and kw == 0 and soc < battery.max_soc:
            return self._bridge_kw(step, time, point)
        return 0.0 if kw < 0 and soc <= battery.reserve_soc else kw

    def _level_kw(self, step: int, running: bool, point: int) -> float:
        row = -1 if running else 0
        return self._situation.levels_kw[self.solution.choice.item(step, 0, row, point)]

    def _bridge_kw(self, step: int, time: float, point: int) -> float:
        """A run that has done a step's share early goes on, if that is cheaper than a restart."""
        if step == len(self._step_ends) or self._level_kw(step + 1, False, point) <= 0:
            return 0.0
        supply = self.problem.supply
        kw = self._situation.levels_kw[np.flatnonzero(supply.allowed[step])[-1]]
        hours = (self._step_ends[step] - time) / HOUR_S
        dearer_per_kwh = supply.import_per_kwh[step] - supply.import_per_kwh[step + 1]
        return kw if kw > 0 and kw * hours * dearer_per_kwh < supply.start_cost else 0.0

    def marginal_value(self, time: float, soc: float) -> float:
        """What one more stored kWh is worth."""
        cell = min(max(int(soc * self._cells_per_soc), 0), self._last_cell)
        step = bisect_right(self._step_ends, time) // self.problem.keep_every
        after = self.solution.after
        return (after.item(step, cell) - after.item(step, cell + 1)) / self.problem.storage.cell_kwh

    def leave_chance(self, edges: Floats) -> Floats:
        """The chance that the car, plugged in now, first leaves in each interval."""
        stays = np.append(1, self.problem.use.transitions[:, 0, 0].cumprod())
        return -np.diff(np.interp(edges, self.edges, stays))

    def expect(self, soc: float, edges: Floats) -> Expectation:
        """What the policy leads to in each interval, with departures and returns."""
        return expect(self._situation, self.edges, self.problem, self.solution, soc, edges)

    def starts(self) -> int:
        """How often the charger starts in the next two days, if the car stays."""
        steps = bisect_right(self._step_ends, self.start + STARTS_HORIZON_S)
        cells = min(max(self._situation.soc, 0), 100) * self._cells_per_soc
        choice, running = self.solution.choice[:steps], bool(self._situation.running)
        return int(kernels().count_starts(self.problem, choice, cells, running))
