"""Backward induction, compiled. mdp.py states the equation and the shapes.

`value` (V) and `after` (W) have a row for each state and each mode of the charger. A row is
computed with vector instructions, and is padded so that a vector may run past either end.
"""

import math

from controller.arrays import Singles
from controller.planning.kernel.choosing import decide, options_at
from controller.planning.kernel.fused import can_fuse, fused_steps, keep, prefetch_steps
from controller.planning.kernel.jit import compiled, inlined
from controller.planning.kernel.mdp import LANES, OFF, Choices, Problem
from controller.planning.kernel.moves import SLACK
from controller.planning.kernel.passes import copy, drained, mix, outing
from controller.planning.kernel.simd import store


@inlined
def _first_alike(problem: Problem, last: int) -> int:
    """The first of the steps before `last` that have its length and its levels, and no goal."""
    supply, first = problem.supply, last
    while first and not len(supply.step_kw):
        if supply.hours[first - 1] != supply.hours[last] or problem.goal_kwh[first - 1] > 0:
            return first
        for level in range(len(supply.levels_kw)):
            if supply.allowed[first - 1, level] != supply.allowed[last, level]:
                return first
        first -= 1
    return first


@inlined
def _add_goal_cost(problem: Problem, goal_kwh: float, rows: Singles) -> None:
    cell_kwh = problem.storage.cell_kwh
    for mode in range(len(rows)):
        for k in range(math.ceil(goal_kwh / cell_kwh - SLACK)):
            rows[mode, k] += problem.goal_cost_per_kwh * (goal_kwh - k * cell_kwh)


@inlined
def _look_ahead(problem: Problem, t: int, value: Singles, after: Singles, spare: Singles) -> None:
    """Compute W from V: the expectation over the change of use state at the end of step t."""
    use, outings, points = problem.use, problem.outings, len(problem.storage.accept_kw)
    factor, leaving, summed = 1.0, spare[0], spare[1]
    held = -1, -1  # the kind of outing in `leaving`, and the state that it leads to
    if problem.discount_per_minute != 1:
        factor = math.exp(math.log(problem.discount_per_minute) * 60 * problem.supply.hours[t])
    for x in range(len(value)):
        chances = use.transitions[t, x]
        weight, others = 0.0, value[x, OFF]  # all other states, as one weighted row
        for y in range(len(chances)):
            if y == x or chances[y] == 0:
                continue
            row = value[y, OFF]
            if len(outings.kind) and x < use.plugged <= y:
                row, kind = leaving, outings.kind[t, x]
                if held != (kind, y):
                    if weight:  # `others` may be the row that is about to change
                        copy(summed, others, points)
                        others = summed
                    outing(row, outings.draws[kind], outings.short_cost[kind], value[y, OFF])
                    held = kind, y
            if weight:
                mix(summed, weight, others, factor * chances[y], row, points)
                weight, others = 1.0, summed
            else:
                weight, others = factor * chances[y], row
        # The charger keeps its mode only if the state stays the same.
        for mode in range(value.shape[1] if x < use.plugged else 1):
            mix(after[x, mode], factor * chances[x], value[x, mode], weight, others, points)
    if problem.goal_kwh[t] > 0:
        _add_goal_cost(problem, problem.goal_kwh[t], after[0])


@compiled
def induct(
    problem: Problem, choice: Choices, kept: Singles, rows: Singles, spare: Singles, levels: Choices
) -> None:
    """Run from the last step to the first, filling `choice`, and `kept` with W of state 0.

    `choice` begins with the last step, as memory is quicker to write forwards. `rows` is V, then
    W of the even steps and of the odd ones. `spare` and `levels` are rows to work in.
    """
    use, supply, points = problem.use, problem.supply, len(problem.storage.accept_kw)
    value, afters, listed = rows[0], rows[1:], (spare[2:], levels)
    for x in range(len(value)):
        for mode in range(value.shape[1]):
            for k in range(points):
                value[x, mode, k] = -problem.terminal_per_kwh * (k * problem.storage.cell_kwh)
    t = len(supply.hours) - 1
    while t >= 0:
        first, options = _first_alike(problem, t), options_at(problem, t)
        cells_per_kw = supply.hours[t] / problem.storage.cell_kwh
        penalty = use.penalty_per_hour * supply.hours[t]
        while t >= first:
            _look_ahead(problem, t, value, afters[t & 1], spare)
            if can_fuse(problem, options):
                fused_steps(problem, range(t, first, -1), options, (afters, choice, kept))
                t = first
            after, choices = afters[t & 1], choice[len(choice) - 1 - t]
            prefetch_steps(problem, t, choice)
            keep(problem, t, after, kept)
            for x in range(use.plugged):
                decide(problem, t, options, after[x], value[x], choices[x], listed)
            for x in range(use.plugged, len(value)):
                cells = use.drain_kw[x] * cells_per_kw
                for k in range(0, points, LANES):
                    store(value[x, OFF], k, drained(after[x, OFF], k, cells, penalty, True))
            t -= 1
