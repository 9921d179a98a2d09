"""Backward induction, compiled. problem.py states the equation and the shapes.

Every pass runs along the energy grid with one shift and one pair of weights, so LLVM turns it
into vector code on any processor. Only the few points at which a step is cut short (full, empty,
at the reserve, in the taper) are taken one by one. Rows S and up of `value` and `after` are the
plugged-in states again, with the charger running.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from controller.planning.problem import Floats, Problem, Storage

Choices = NDArray[np.int8]
SLACK = 1e-9  # of a cell, so that rounding moves no bound across a grid point

# Nothing here allocates, so arrays need no reference counts, which would cost more than the sums.
inlined = njit(fastmath={"contract"}, error_model="numpy", forceinline=True, _nrt=False)
compiled = njit(fastmath={"contract"}, error_model="numpy", cache=True, nogil=True, _nrt=False)


@inlined
def _fill(out: Floats | Choices, number: float) -> None:
    for k in range(len(out)):
        out[k] = number


@inlined
def _add(out: Floats, weight: float, row: Floats) -> None:
    for k in range(len(out)):
        out[k] += weight * row[k]


@inlined
def _mix(out: Floats, chances: Floats, factor: float, rows: Floats) -> None:
    """The weighted sum of the rows; the first three in one pass."""
    last = len(chances) - 1
    a, b, c = rows[0], rows[min(1, last)], rows[min(2, last)]
    weight_a = factor * chances[0]
    weight_b = factor * chances[1] if last >= 1 else 0.0
    weight_c = factor * chances[2] if last >= 2 else 0.0
    for k in range(len(out)):
        out[k] = weight_a * a[k] + weight_b * b[k] + weight_c * c[k]
    for y in range(3, last + 1):
        if chances[y]:
            _add(out, factor * chances[y], rows[y])


@inlined
def _between(row: Floats, position: float) -> float:
    k = max(min(int(position), len(row) - 2), 0)
    return float(row[k] + (position - k) * (row[k + 1] - row[k]))


@inlined
def _add_outing(out: Floats, draws: Floats, back: Floats) -> None:
    """The cost on coming `back`, averaged over the energy drawn. A short car comes back empty."""
    empty = back[0]
    for k in range(len(out)):
        out[k] += empty
        back[k] -= empty
    for used in range(len(out) - 1):
        _add(out[used:], draws[used], back)


@inlined
def _drain(out: Floats, after: Floats, cells: float, penalty: float) -> None:
    """The penalty is for a whole step; a car that runs empty part-way pays for the rest."""
    whole = min(math.ceil(cells), len(out))
    for k in range(whole):
        out[k] = after[0] + penalty * (1 - k / cells)
    share = whole - cells
    rest, upper = out[whole:], after[min(whole, 1) :]
    for k in range(len(rest)):
        rest[k] = after[k] + share * (upper[k] - after[k])


@inlined
def _offer(
    best: Floats, choice: Choices, level: int, cost: float, low: Floats, high: Floats, share: float
) -> None:
    for k in range(len(best)):
        offered = cost + low[k] + share * (high[k] - low[k])
        better = offered < best[k]
        best[k] = offered if better else best[k]
        choice[k] = np.int8(level) if better else choice[k]


@inlined
def _offer_charge(
    best: Floats,
    choice: Choices,
    after: Floats,
    storage: Storage,
    level: int,
    kw: float,
    hours: float,
    price: float,
    first: int,
) -> None:
    cells_per_kw = hours * storage.charge_efficiency / storage.cell_kwh
    cell_cost = price * storage.cell_kwh / storage.charge_efficiency
    ceiling, cells = storage.ceiling_kwh / storage.cell_kwh, kw * cells_per_kw
    k = math.ceil(ceiling - SLACK) - 1
    while k >= first and (k + cells >= ceiling - SLACK or storage.accept_kw[k] < kw):
        moved = min(min(kw, storage.accept_kw[k]) * cells_per_kw, ceiling - k)
        offered = moved * cell_cost + _between(after, k + moved)
        if offered < best[k]:
            best[k], choice[k] = offered, level
        k -= 1
    whole = int(cells)
    low, high = after[first + whole :], after[first + whole + 1 :]
    _offer(best[first : k + 1], choice[first:], level, cells * cell_cost, low, high, cells - whole)


@inlined
def _offer_discharge(
    best: Floats,
    choice: Choices,
    after: Floats,
    storage: Storage,
    level: int,
    kwh: float,
    price: float,
) -> None:
    cell_cost = -price * storage.cell_kwh * storage.discharge_efficiency
    reserve = storage.reserve_kwh / storage.cell_kwh
    cells = kwh / storage.discharge_efficiency / storage.cell_kwh
    k = int(reserve + SLACK) + 1
    while k < len(best) and k - cells < reserve:
        offered = (k - reserve) * cell_cost + _between(after, reserve)
        if offered < best[k]:
            best[k], choice[k] = offered, level
        k += 1
    whole = math.ceil(cells)
    if k < len(best):
        low, high = after[k - whole :], after[k - whole + 1 :]
        _offer(best[k:], choice[k:], level, cells * cell_cost, low, high, whole - cells)


@inlined
def _decide(
    best: Floats, choice: Choices, off: Floats, on: Floats, problem: Problem, t: int, idle: int
) -> None:
    """The best level for a running charger, given the cost after a step spent `off` or `on`."""
    storage, supply = problem.storage, problem.supply
    allowed, top = supply.allowed[t], len(supply.levels_kw) - 1
    while not allowed[top]:
        top -= 1
    reserve = storage.reserve_kwh / storage.cell_kwh
    forced = math.ceil(reserve - SLACK) if top > idle else 0

    for k in range(len(best)):
        best[k] = off[k]
    _fill(choice, idle)
    _fill(best[:forced], np.inf)
    if not allowed[idle] and top > idle:
        _fill(best[: math.ceil(storage.ceiling_kwh / storage.cell_kwh - SLACK)], np.inf)
    elif not allowed[idle]:
        _fill(best[int(reserve + SLACK) + 1 :], np.inf)

    hours, buy, sell = supply.hours[t], supply.import_per_kwh[t], supply.export_per_kwh[t]
    for level in range(top, -1, -1):
        kw = supply.levels_kw[level]
        if allowed[level] and kw > 0:
            first = 0 if level == top else forced
            _offer_charge(best, choice, on, storage, level, kw, hours, buy, first)
        elif allowed[level] and kw < 0:
            _offer_discharge(best, choice, on, storage, level, -kw * hours, sell)


@inlined
def _decide_to_start(
    best: Floats, choices: Choices, running: Floats, off: Floats, start_cost: float, idle: int
) -> None:
    """A charger that is off does what a running one would, if that is worth a start or forced."""
    when_off, when_running = choices[0], choices[1]
    for k in range(len(best)):
        starts = (running[k] + start_cost < off[k]) | (running[k] > off[k])
        best[k] = running[k] + start_cost if starts else off[k]
        when_off[k] = when_running[k] if starts else np.int8(idle)


@inlined
def _look_ahead(problem: Problem, t: int, value: Floats, after: Floats, spare: Floats) -> None:
    """W from V: the expectation over the move at the end of step t."""
    use, outings, points = problem.use, problem.outings, len(spare)
    states, plugged = len(use.drain_kw), use.plugged
    factor = 1.0
    if problem.discount_per_minute != 1:
        factor = problem.discount_per_minute ** (60 * problem.supply.hours[t])
    for x in range(states):
        chances = use.transitions[t, x]
        if x >= plugged or not len(outings.kind):
            _mix(after[x], chances, factor, value)
            continue
        _mix(after[x], chances[:plugged], factor, value)
        leaving = 0.0
        for y in range(plugged, states):
            leaving += chances[y]
        if leaving > 0:
            kind = outings.kind[t, x]
            _mix(spare, chances[plugged:], factor, value[plugged:])
            _add_outing(after[x, :points], outings.draws[kind], spare)
            _add(after[x, :points], factor * leaving, outings.short_cost[kind])

    if problem.goal_kwh[t] > 0:
        for k in range(points):
            missing_kwh = max(problem.goal_kwh[t] - k * problem.storage.cell_kwh, 0.0)
            after[0, k] += problem.goal_cost_per_kwh * missing_kwh
    if problem.supply.start_cost > 0:
        for x in range(plugged):
            staying = factor * use.transitions[t, x, x]
            out, off, was_on, was_off = after[states + x], after[x], value[states + x], value[x]
            for k in range(len(out)):
                out[k] = off[k] + staying * (was_on[k] - was_off[k])


@compiled
def induct(
    problem: Problem,
    choice: Choices,
    marginal: NDArray[np.float32],
    value: Floats,
    after: Floats,
    spare: Floats,
) -> None:
    """Fill `choice` and `marginal`, and take `value` from the end of the horizon to its start."""
    use, supply, points = problem.use, problem.supply, len(spare)
    states, per_cell = len(use.drain_kw), 1 / problem.storage.cell_kwh
    idle = 0
    while supply.levels_kw[idle] < 0:
        idle += 1

    for t in range(len(supply.hours) - 1, -1, -1):
        _look_ahead(problem, t, value, after, spare)
        slope, low, high = marginal[t], after[0], after[0, 1:]
        for k in range(len(slope)):
            slope[k] = (low[k] - high[k]) * per_cell

        hours = supply.hours[t]
        for x in range(use.plugged, states):
            cells = use.drain_kw[x] * hours * per_cell
            _drain(value[x, :points], after[x], cells, use.penalty_per_hour * hours)
        for x in range(use.plugged):
            running = states + x if supply.start_cost > 0 else x
            best, off = value[running, :points], after[x, :points]
            _decide(best, choice[t, x, -1], off, after[running, :points], problem, t, idle)
            if running != x:
                _decide_to_start(
                    value[x, :points], choice[t, x], best, off, supply.start_cost, idle
                )
