"""Backward induction, compiled. mdp.py states the equation and the shapes.

A power level moves nearly every grid point by the same energy, so a whole row is computed with
vector instructions. Only the few points where a step is cut short (full, empty, at the reserve, in
the taper) are computed one by one. To "offer" a level is to choose it wherever it beats the best
level so far. `value` (V) and `after` (W) hold S rows for each mode of the charger. Each row is
padded, so a vector may run past its end.
"""

import math

import numpy as np

from controller.arrays import Singles
from controller.planning.kernel.jit import compiled, inlined
from controller.planning.kernel.levels import level_kw, level_per_kwh
from controller.planning.kernel.mdp import CHARGING, DISCHARGING, LANES, OFF, Choices, Problem
from controller.planning.kernel.passes import (
    Rows,
    add,
    copy,
    drain,
    interpolate,
    mix,
    mix_three,
    offer,
    outing,
)
from controller.planning.kernel.simd import load, prefetch, store, where

STEPS_AHEAD, CACHE_LINE = 4, 64
SLACK = 1e-9  # in cells; keeps rounding errors from moving a bound across a grid point


@inlined
def _offer_charge(rows: Rows, problem: Problem, t: int, level: int, first: int) -> None:
    (best, choice, so_far, after), storage, supply = rows, problem.storage, problem.supply
    kw, ceiling = level_kw(supply, t, level), storage.ceiling_kwh / storage.cell_kwh
    cells_per_kw = supply.hours[t] * (storage.charge_efficiency / storage.cell_kwh)
    per_kwh = level_per_kwh(supply, t, level, supply.import_per_kwh[t])
    cell_cost = per_kwh * (storage.cell_kwh / storage.charge_efficiency)
    cells = kw * cells_per_kw
    end = max(math.ceil(ceiling - cells), first)
    while end > first and storage.accept_kw[end - 1] < kw:
        end -= 1
    copy(best, so_far, end, len(storage.accept_kw))
    offer(rows, level, cells, cells * cell_cost, first, end)
    for k in range(end, math.ceil(ceiling - SLACK)):
        moved = min(min(kw, storage.accept_kw[k]) * cells_per_kw, ceiling - k)
        offered = moved * cell_cost + interpolate(after, k + moved)
        if offered < best[k]:
            best[k], choice[k] = offered, level


@inlined
def _offer_discharge(rows: Rows, problem: Problem, t: int, level: int) -> None:
    (best, choice, _, after), storage, supply = rows, problem.storage, problem.supply
    reserve, points = storage.reserve_kwh / storage.cell_kwh, len(storage.accept_kw)
    cell_kwh = storage.cell_kwh * storage.discharge_efficiency  # as the grid sees it
    cell_income = level_per_kwh(supply, t, level, supply.export_per_kwh[t]) * cell_kwh
    cells = -level_kw(supply, t, level) * supply.hours[t] / cell_kwh
    first = math.ceil(reserve + cells)
    offer(rows, level, -cells, -cells * cell_income, first, points)
    for k in range(int(reserve + SLACK) + 1, min(first, points)):
        offered = (reserve - k) * cell_income + interpolate(after, reserve)
        if offered < best[k]:
            best[k], choice[k] = offered, level


@inlined
def _bounds(problem: Problem, t: int, idle: int) -> tuple[int, int, range]:
    """The highest allowed level, the first point above the reserve, and where off is forbidden."""
    storage, allowed = problem.storage, problem.supply.allowed[t]
    top = len(allowed) - 1
    while not allowed[top]:
        top -= 1
    reserve = storage.reserve_kwh / storage.cell_kwh
    free = math.ceil(reserve - SLACK) if top > idle else 0
    if allowed[idle]:
        return top, free, range(free)
    if top > idle:
        return top, free, range(math.ceil(storage.ceiling_kwh / storage.cell_kwh - SLACK))
    return top, free, range(int(reserve + SLACK) + 1, len(storage.accept_kw))


@inlined
def _decide(
    problem: Problem, t: int, x: int, choices: Choices, value: Singles, after: Singles, idle: int
) -> None:
    """Choose the cheapest level, or off, at every grid point of plugged-in state `x`."""
    points, states = len(problem.storage.accept_kw), len(problem.use.drain_kw)
    top, free, forced = _bounds(problem, t, idle)
    modes, off = len(choices), after[x]
    for mode in range(min(CHARGING, modes - 1), modes):
        row = x + mode * states
        best, choice, on = value[row], choices[mode], after[row]
        first = idle + 1 if mode == CHARGING else 0
        last = min(idle, top) if mode == DISCHARGING else top
        for k in range(0, points, LANES):
            store(choice, k, idle)
        rows = best, choice, off, on
        if forced.start < forced.stop or last <= idle:  # else the first offer makes the copy
            copy(best, off, 0, points)
            for k in forced:
                best[k] = np.inf
            rows = best, choice, best, on
        for level in range(last, first - 1, -1):
            if problem.supply.allowed[t, level] and level > idle:
                _offer_charge(rows, problem, t, level, free * (level < top))
            elif problem.supply.allowed[t, level] and level < idle:
                _offer_discharge(rows, problem, t, level)
            rows = best, choice, best, on
    if modes > 1:
        for k in forced:
            off[k] = np.inf
        _weigh_starts(problem, x, choices, value, off, idle)


@inlined
def _weigh_starts(
    problem: Problem, x: int, choices: Choices, value: Singles, off: Singles, idle: int
) -> None:
    """Add the cost of a start: an idle charger starts only if it pays; a running one may stop."""
    states, start_cost, last = (
        len(problem.use.drain_kw),
        problem.supply.start_cost,
        len(choices) - 1,
    )
    charging, discharging = value[x + CHARGING * states], value[x + last * states]
    for k in range(0, len(problem.storage.accept_kw), LANES):
        up, up_choice = load(charging, k), load(choices[CHARGING], k)
        starts = up + start_cost < load(off, k)
        best, choice = where(starts, up + start_cost, load(off, k)), where(starts, up_choice, idle)
        if last == DISCHARGING:
            down, down_choice = load(discharging, k), load(choices[last], k)
            starts = down + start_cost < best
            best, choice = (
                where(starts, down + start_cost, best),
                where(starts, down_choice, choice),
            )
            store(discharging, k, where(best < down, best, down))
            store(choices[last], k, where(best < down, choice, down_choice))
        store(charging, k, where(best < up, best, up))
        store(choices[CHARGING], k, where(best < up, choice, up_choice))
        store(value[x], k, best)
        store(choices[OFF], k, choice)


@inlined
def _add_goal_cost(problem: Problem, goal_kwh: float, row: Singles) -> None:
    if goal_kwh > 0:
        for k in range(math.ceil(goal_kwh / problem.storage.cell_kwh - SLACK)):
            row[k] += problem.goal_cost_per_kwh * (goal_kwh - k * problem.storage.cell_kwh)


@inlined
def _look_ahead(problem: Problem, t: int, value: Singles, after: Singles, spare: Singles) -> None:
    """Compute W from V: the expectation over the change of use state at the end of step t."""
    use, outings, points = problem.use, problem.outings, len(problem.storage.accept_kw)
    states, plugged = len(use.drain_kw), use.plugged
    factor = 1.0
    if problem.discount_per_minute != 1:
        factor = math.exp(math.log(problem.discount_per_minute) * 60 * problem.supply.hours[t])
    is_simple = states == 3 and factor == 1 and not len(outings.kind)
    if is_simple:
        mix_three(after, use.transitions[t], value, points)
    for x in range(0 if is_simple else states):
        last = plugged - 1 if x < plugged and len(outings.kind) else states - 1
        mix(after[x], use.transitions[t, x], factor, value, last, points)
    for y in range(plugged, states if len(outings.kind) else 0):
        for x in range(plugged):
            kind = outings.kind[t, x]
            if x == 0 or kind != outings.kind[t, x - 1]:
                outing(spare, outings.draws[kind], outings.short_cost[kind], value[y])
            add(after[x], factor * use.transitions[t, x, y], spare, points)

    _add_goal_cost(problem, problem.goal_kwh[t], after[0])
    for mode in range(CHARGING, len(value) // states):
        for x in range(plugged):
            row, staying = x + mode * states, factor * use.transitions[t, x, x]
            for k in range(0, points, LANES):
                saved = load(value[row], k) - load(value[x], k)
                store(after[row], k, load(after[x], k) + staying * saved)


@compiled
def induct(
    problem: Problem, choice: Choices, kept: Singles, value: Singles, after: Singles, spare: Singles
) -> None:
    """Run from the last step to the first, filling `choice`, and `kept` with W of state 0."""
    use, supply, points = problem.use, problem.supply, len(problem.storage.accept_kw)
    states, per_cell = len(use.drain_kw), 1 / problem.storage.cell_kwh
    idle, row = 0, len(kept) - 1
    while supply.levels_kw[idle] < 0:
        idle += 1

    for t in range(len(supply.hours) - 1, -1, -1):
        # The processor's own prefetching is poor when memory is read backwards.
        prefetch(use.transitions[t], -STEPS_AHEAD * states * states)
        for k in range(0, choice[t].size, CACHE_LINE):
            prefetch(choice[t], k - STEPS_AHEAD * choice[t].size)
        _look_ahead(problem, t, value, after, spare)
        if t == row * problem.keep_every:
            copy(kept[row], after[0], 0, points)
            row -= 1
        hours = supply.hours[t]
        for x in range(use.plugged, states):
            cells = use.drain_kw[x] * hours * per_cell
            drain(value[x], after[x], cells, use.penalty_per_hour * hours, points)
        for x in range(use.plugged):
            _decide(problem, t, x, choice[t, x], value, after, idle)
