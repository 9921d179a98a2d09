"""Forecasts what following a policy leads to: load, flexibility, bid prices, cost and risk."""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats
from controller.planning.kernel.mdp import Problem, Solution
from controller.planning.situation import Situation
from controller.time import HOUR_S

RISK_HORIZON_S = 48 * HOUR_S


@dataclass(frozen=True, eq=False)
class LoadForecast:
    """Means over each interval, with the chance that the car is away taken into account."""

    load_kw: Floats
    plugged: Floats  # a chance
    soc: Floats  # while it is plugged in
    up_kw: Floats  # how much more it could draw
    down_kw: Floats  # how much less
    charge_below_per_kwh: Floats  # the import price under which it would charge; NaN if it cannot
    discharge_above_per_kwh: Floats
    cost: float  # over the horizon, less the value of the energy left; without penalties
    shortfall_chance: float  # of running short in the next 48 hours


def expect(
    situation: Situation,
    steps: Floats,
    problem: Problem,
    solution: Solution,
    soc: float,
    mode: int,
    edges: Floats,
) -> LoadForecast:
    from controller.planning.kernel.forward import propagate

    storage, supply, battery = problem.storage, problem.supply, situation.battery
    states, points = solution.cost.shape
    mass = np.zeros((states * solution.choice.shape[2], points))
    cells = soc / 100 * battery.capacity_kwh / storage.cell_kwh
    mass[mode * states] = (1 - np.abs(np.arange(points) - cells)).clip(0)
    totals = np.zeros((len(supply.hours), 9))
    short = np.zeros_like(mass)
    propagate(problem, solution.choice, mass, short, np.zeros((2, *mass.shape)), totals)
    bought, sold, plugged, stored, most, least, ran_short, missing, saved = totals.T

    def mean(per_step: Floats) -> Floats:
        running_total = np.append(0, np.cumsum(per_step * np.diff(steps)))
        covered = np.diff(edges.clip(steps[0], steps[-1]))
        means: Floats = np.diff(np.interp(edges, steps, running_total)) / covered.clip(1e-9)
        return means

    slot = situation.prices.edges.searchsorted(steps[:-1], "right") - 1
    paid = bought * situation.prices.import_per_kwh[slot]
    paid -= sold * situation.prices.export_per_kwh[slot] + saved
    left_kwh = (mass + short).sum(axis=0) @ storage.grid_kwh - missing.sum()
    load_kw = mean(bought - sold)
    mean_kwh = mean(stored) / mean(plugged).clip(1e-12)
    mean_soc = (100 * mean_kwh / battery.capacity_kwh).clip(0, 100)
    values = _marginal_values(steps, problem, solution, edges, mean_kwh)
    can_charge = mean_soc < battery.max_soc - 1e-6
    can_discharge = (mean_soc > battery.reserve_soc + 1e-6) & (supply.levels_kw[0] < 0)
    return LoadForecast(
        load_kw=load_kw,
        plugged=mean(plugged),
        soc=mean_soc,
        up_kw=(mean(most) - load_kw).clip(0),
        down_kw=(load_kw - mean(least)).clip(0),
        charge_below_per_kwh=np.where(can_charge, values[0] * storage.charge_efficiency, np.nan),
        discharge_above_per_kwh=np.where(
            can_discharge, values[1] / storage.discharge_efficiency, np.nan
        ),
        cost=float(paid @ supply.hours - problem.terminal_per_kwh * left_kwh),
        shortfall_chance=float(ran_short[steps[:-1] < steps[0] + RISK_HORIZON_S].sum()),
    )


def _marginal_values(
    steps: Floats, problem: Problem, solution: Solution, edges: Floats, kwh: Floats
) -> tuple[Floats, Floats]:
    """The value of a stored kWh: over one full-power step above `kwh`, and over one below it."""
    storage, supply = problem.storage, problem.supply
    marginal = -np.diff(solution.after) / storage.cell_kwh
    step = (steps.searchsorted(edges[:-1], "right") - 1) // problem.keep_every
    step = step.clip(0, len(marginal) - 1)
    step_kwh = supply.levels_kw[-1] * supply.hours.max() * storage.charge_efficiency
    count = marginal.shape[1]
    span = np.arange(min(max(round(step_kwh / storage.cell_kwh), 3), count))

    def median_from(first: Floats) -> Floats:
        """The median, because the cost of a start shows as a spike in a single cell."""
        cells = first.astype(int).clip(0, count - len(span))[:, None] + span
        medians: Floats = np.median(marginal[step[:, None], cells], axis=1).astype(np.float64)
        return medians

    above = median_from(kwh / storage.cell_kwh)
    return above, np.maximum(median_from(kwh / storage.cell_kwh - len(span)), above)
