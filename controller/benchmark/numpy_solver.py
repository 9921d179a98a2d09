"""The solver to compare with: backward induction in vectorised NumPy, with the kernel's output.

Only time is looped over. Whatever does not change with time is worked out once, and each step is
a few calls on whole arrays. It solves the paper's kind of problem: one plugged-in state, equal
steps, and no bounds, reserve, taper, goals, outings or cost of a start.
"""

import numpy as np

from controller.planning.kernel.mdp import Problem, Solution


def solve_with_numpy(problem: Problem) -> Solution:
    storage, supply, use = problem.storage, problem.supply, problem.use
    grid, hours = storage.grid_kwh, supply.hours[0]
    steps, points, levels = len(supply.hours), len(grid), len(supply.levels_kw)

    # One row for each level of the plugged-in state, then one for each driving state.
    charging = supply.levels_kw[:, None] > 0
    efficiency = np.where(charging, storage.charge_efficiency, 1 / storage.discharge_efficiency)
    wanted = np.vstack([supply.levels_kw[:, None] * efficiency, -use.drain_kw[1:, None]]) * hours
    moved = (grid + wanted).clip(0, grid[-1]) - grid
    from_grid = moved[:levels] / efficiency
    penalty = use.penalty_per_hour * hours * (1 - moved[levels:] / wanted[levels:])
    position = (grid + moved) / storage.cell_kwh
    below = position.astype(int).clip(0, points - 2)
    share = position - below
    below[levels:] += points * np.arange(1, len(use.drain_kw))[:, None]
    above = below + 1
    prices = np.where(charging.T, supply.import_per_kwh[:, None], supply.export_per_kwh[:, None])

    choice = np.empty((steps, 1, 1, points), np.int8)
    kept = np.empty((-(-steps // problem.keep_every), points), np.float32)
    value = np.tile(-problem.terminal_per_kwh * grid, (len(use.drain_kw), 1))
    for t in reversed(range(steps)):
        after = use.transitions[t] @ value
        if t % problem.keep_every == 0:
            kept[t // problem.keep_every] = after[0]
        low = after.take(below)
        reached = low + share * (after.take(above) - low)
        offers = reached[:levels] + prices[t, :, None] * from_grid
        choice[t, 0, 0] = offers.argmin(axis=0)
        value[0] = offers.min(axis=0)
        value[1:] = reached[levels:] + penalty
    return Solution(choice, kept, value.astype(np.float32))
