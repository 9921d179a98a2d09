"""Simulates a solved policy forwards in time, to count starts and to forecast load and risk.

Energy is counted in cells, the distance between two grid points.
"""

from controller.arrays import Floats
from controller.planning.kernel.jit import compiled, inlined
from controller.planning.kernel.levels import level_kw, level_per_kwh
from controller.planning.kernel.mdp import CHARGING, DISCHARGING, OFF, Choices, Problem
from controller.planning.kernel.simd import prefetch

BOUGHT_KW, SOLD_KW, PLUGGED, STORED_KWH, MOST_KW, LEAST_KW, RAN_SHORT, MISSING_KWH = range(8)
SAVED_PER_HOUR = 8  # by dealing with the house instead of the grid
NEGLIGIBLE = 1e-14
STEPS_AHEAD = 24  # each step's choices are far from the last's in memory


@inlined
def _step(problem: Problem, t: int, cells: float, level: int) -> tuple[float, float]:
    """The mean grid power over step t, and the energy after it."""
    storage, kw = problem.storage, level_kw(problem.supply, t, level)
    cells_per_kw = problem.supply.hours[t] / storage.cell_kwh
    if kw >= 0:
        cells_per_kw *= storage.charge_efficiency
        room = max(storage.ceiling_kwh / storage.cell_kwh - cells, 0.0)
        kw = min(kw, storage.accept_kw[int(cells)], room / cells_per_kw)
    else:
        cells_per_kw /= storage.discharge_efficiency
        spare = max(cells - storage.reserve_kwh / storage.cell_kwh, 0.0)
        kw = max(kw, -spare / cells_per_kw)
    return kw, cells + kw * cells_per_kw


@inlined
def _mode(kw: float, modes: int) -> int:
    return OFF if kw == 0 or modes == 1 else CHARGING if kw > 0 else DISCHARGING


@compiled
def count_starts(problem: Problem, choice: Choices, cells: float, mode: int) -> int:
    """How often the policy starts the charger, if the car remains plugged in."""
    starts = 0
    for t in range(len(choice)):
        point = int(cells + 1e-9)
        prefetch(choice[min(t + STEPS_AHEAD, len(choice) - 1), 0, mode], point)
        level, kw = choice[t, 0, mode, point], 0.0
        if level_kw(problem.supply, t, level):  # most steps are idle
            kw, cells = _step(problem, t, cells, level)
        before, mode = mode, _mode(kw, choice.shape[2])
        starts += mode != OFF and mode != before
    return starts


@inlined
def _add_at(row: Floats, cells: float, chance: float) -> None:
    """Add `chance` to the two nearest grid points, split so that the mean energy is unchanged."""
    k = max(min(int(cells), len(row) - 2), 0)
    row[k] += chance * (k + 1 - cells)
    row[k + 1] += chance * (cells - k)


@inlined
def _charge(
    problem: Problem, choice: Choices, t: int, mass: Floats, out: Floats, totals: Floats
) -> None:
    states, supply = len(problem.use.drain_kw), problem.supply
    lowest, highest = 0, len(supply.levels_kw) - 1
    while not supply.allowed[t, lowest]:
        lowest += 1
    while not supply.allowed[t, highest]:
        highest -= 1
    for x in range(problem.use.plugged):
        for mode in range(choice.shape[2]):
            for k, chance in enumerate(mass[x + mode * states]):
                if chance < NEGLIGIBLE:
                    continue
                level = choice[t, x, mode, k]
                kw, cells = _step(problem, t, float(k), level)
                price = supply.import_per_kwh[t] if kw > 0 else supply.export_per_kwh[t]
                saved_per_kwh = price - level_per_kwh(supply, t, level, price)
                totals[SAVED_PER_HOUR] += chance * kw * saved_per_kwh
                _add_at(out[x + _mode(kw, choice.shape[2]) * states], cells, chance)
                kwh = k * problem.storage.cell_kwh
                forced = kwh < problem.storage.reserve_kwh - 1e-9
                totals[BOUGHT_KW if kw > 0 else SOLD_KW] += chance * abs(kw)
                totals[PLUGGED] += chance
                totals[STORED_KWH] += chance * kwh
                totals[MOST_KW] += chance * _step(problem, t, float(k), highest)[0]
                least_kw = kw if forced else _step(problem, t, float(k), lowest)[0]
                totals[LEAST_KW] += chance * least_kw


@inlined
def _drain(
    problem: Problem, t: int, mass: Floats, out: Floats, short: Floats, totals: Floats
) -> None:
    use, cell_kwh = problem.use, problem.storage.cell_kwh
    for x in range(use.plugged, len(use.drain_kw)):
        cells = use.drain_kw[x] * problem.supply.hours[t] / cell_kwh
        for k, chance in enumerate(mass[x]):
            if k >= cells:
                _add_at(out[x], k - cells, chance)
            else:
                short[x, 0] += chance
                totals[MISSING_KWH] += chance * (cells - k) * cell_kwh


@inlined
def _move(
    problem: Problem, t: int, mass: Floats, out: Floats, short: Floats, totals: Floats
) -> None:
    use, outings = problem.use, problem.outings
    states, cell_kwh = len(use.drain_kw), problem.storage.cell_kwh
    for row in range(len(mass)):
        x = row % states
        if row >= states and x >= use.plugged:
            continue
        for y in range(states):
            moves, target = use.transitions[t, x, y], out[row if y == x else y]
            if not (len(outings.kind) and x < use.plugged <= y):
                for k in range(len(target)):
                    target[k] += moves * mass[row, k]
                continue
            kind = outings.kind[t, x]
            for k in range(len(target)):
                chance = moves * mass[row, k]
                if chance < NEGLIGIBLE:
                    continue
                empties = chance
                for used in range(k):
                    target[k - used] += chance * outings.draws[kind, used]
                    empties -= chance * outings.draws[kind, used]
                for used in range(k, len(target)):
                    lacking_kwh = (used - k) * cell_kwh
                    totals[MISSING_KWH] += chance * outings.draws[kind, used] * lacking_kwh
                runs_short = min(chance * outings.short_chance[kind, k], empties)
                target[0] += empties - runs_short
                short[y, 0] += runs_short


@inlined
def _total(mass: Floats) -> float:
    """A plain loop, because loading a compiled `sum` from the cache imports SciPy."""
    total = 0.0
    for chance in mass.flat:
        total += chance
    return total


@compiled
def propagate(
    problem: Problem,
    choice: Choices,
    never_short: Floats,
    short: Floats,
    work: Floats,
    totals: Floats,
) -> None:
    """Advance the distribution over use state and energy step by step, filling in `totals`.

    `never_short` holds the probability of the paths on which the battery has not yet run empty, and
    `short` that of the others.
    """
    next_never_short, next_short = work[0], work[1]
    for t in range(len(choice)):
        before = _total(short)
        work.fill(0.0)
        for mass, out in ((never_short, next_never_short), (short, next_short)):
            _charge(problem, choice, t, mass, out, totals[t])
            _drain(problem, t, mass, out, next_short, totals[t])
        never_short.fill(0.0)
        short.fill(0.0)
        _move(problem, t, next_never_short, never_short, short, totals[t])
        _move(problem, t, next_short, short, short, totals[t])
        totals[t, RAN_SHORT] = max(_total(short) - before, 0.0)
