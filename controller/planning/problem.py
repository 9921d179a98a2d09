"""States a situation as a decision problem: its steps, energy grid, prices and targets."""

import math

import numpy as np

from controller.arrays import Flags, Floats
from controller.habits.paper.model import PaperModel
from controller.planning.kernel.mdp import NO_OUTINGS, Problem, Storage, Supply, allowed_levels
from controller.planning.markov_chains import outing_chain, paper_chain
from controller.planning.situation import Goal, Situation
from controller.time import DAY_S, HOUR_S, MINUTE_S, QUARTER_S

PAPER_HORIZON_S = 2 * DAY_S
PAPER_CELLS = 359
KEEP_MINUTES = 15  # between marginal values, where a step is a minute
GOAL_STEP_S = 5 * MINUTE_S  # until a goal, which is also rounded up to the grid
OUTING_GRID, GOAL_GRID = (QUARTER_S, 56), (GOAL_STEP_S, 200)  # the step, and the least cells
MOST_CELLS = 1500
KW_SLACK = 1e-6

# Money is counted in price spreads, so that these mean the same in every currency.
START_SPREADS_KWH = 0.1
TRADE_HOURS = 3  # a start costs a spread on this long a discharge, over the starts left
HASTE_SPREADS_PER_DAY = 0.01  # breaks ties towards charging sooner
GOAL_RANGES = 100  # a kWh short of a goal, in ranges from the lowest price to the highest


def step_edges(situation: Situation) -> Floats:
    """A minute for the paper's model, else a quarter hour; also cut wherever something changes."""
    now, edges = situation.now, situation.prices.edges
    if isinstance(situation.habits.model, PaperModel):
        edges = np.arange(edges[0], now + PAPER_HORIZON_S + MINUTE_S, MINUTE_S)
    cuts = [now, *(_due(goal, now) for goal in situation.goals)]
    cuts += np.arange(edges[0], min(max(cuts), now + 2 * DAY_S), GOAL_STEP_S).tolist()
    cuts += [edge for window in situation.windows for edge in (window.start, window.end)]
    edges = np.union1d(edges, np.minimum(cuts, edges[-1]))
    return edges[edges.searchsorted(now) :]


def _due(goal: Goal, now: float) -> float:
    """On a whole step, as a short one would draw the remainder of the charge at any price."""
    whole = goal.time // GOAL_STEP_S * GOAL_STEP_S
    return whole if whole > now else goal.time


def build_problem(situation: Situation, edges: Floats) -> Problem:
    model, battery = situation.habits.model, situation.battery
    supply = _supply(situation, edges)
    mean_price = situation.prices.typical_per_kwh
    if isinstance(model, PaperModel):
        storage = _storage(situation, MINUTE_S, PAPER_CELLS)
        use, outings = paper_chain(model, situation, edges), NO_OUTINGS
        keep_every = KEEP_MINUTES
        terminal = battery.discharge_efficiency * max(float(supply.import_per_kwh.mean()), 0.0)
    else:
        storage = _storage(situation, *(GOAL_GRID if situation.goals else OUTING_GRID))
        use, outings = outing_chain(model, situation, edges, storage)
        keep_every = 1
        terminal = mean_price / battery.charge_efficiency
    price_range = float(np.ptp(supply.import_per_kwh)) + situation.prices.spread_per_kwh
    goal_kwh = _goal_kwh(situation, edges, storage)
    goal_cost = GOAL_RANGES * (price_range + mean_price)
    return Problem(
        storage, supply, use, terminal, goal_kwh, goal_cost, outings, keep_every=keep_every
    )


def _storage(situation: Situation, step_s: float, cells: int) -> Storage:
    """A grid on which `max_soc` is a point, and a step at full power is just over whole cells.

    Interpolation then hardly blurs the plan, as it would if every step ended between two points.
    """
    battery, power = situation.battery, situation.habits.power
    percent_kwh = battery.capacity_kwh / 100
    ceiling_kwh = battery.max_soc * percent_kwh
    full_kw = power.grid_kw(situation.levels_kw[-1] or battery.charge_kw, 0)
    step_kwh = full_kw * battery.charge_efficiency * step_s / HOUR_S
    cell_kwh = step_kwh / math.ceil(cells * step_kwh / battery.capacity_kwh)
    cell_kwh = max(cell_kwh, battery.capacity_kwh / min(3 * cells, MOST_CELLS))
    cell_kwh = min(cell_kwh, ceiling_kwh / math.ceil(ceiling_kwh / cell_kwh - 1e-9))
    cell_kwh = max(cell_kwh, battery.capacity_kwh / MOST_CELLS)
    grid_kwh = np.arange(math.ceil(battery.capacity_kwh / cell_kwh - 1e-9) + 1) * cell_kwh
    mid_step_percent = ((grid_kwh + step_kwh / 2) / percent_kwh).clip(max=100).astype(int)
    return Storage(
        cell_kwh,
        np.array(power.accept_kw)[mid_step_percent],
        battery.reserve_soc * percent_kwh,
        ceiling_kwh,
        float(battery.charge_efficiency),
        float(battery.discharge_efficiency),
    )


def _supply(situation: Situation, edges: Floats) -> Supply:
    prices, starts = situation.prices, edges[:-1]
    slot = prices.edges.searchsorted(starts, "right") - 1
    haste = HASTE_SPREADS_PER_DAY * prices.spread_per_kwh * (starts - starts[-1]) / DAY_S
    buy, sell = prices.import_per_kwh[slot] + haste, prices.export_per_kwh[slot]
    levels_kw = np.array(situation.levels_kw, dtype=np.float64)
    allowed = _allowed(situation, starts, levels_kw, sell)
    flowing_kw = np.where(levels_kw > 0, situation.habits.power.share, 1) * levels_kw
    start_cost = _start_spreads_kwh(situation) * prices.spread_per_kwh
    return Supply(np.diff(edges) / HOUR_S, buy, sell, flowing_kw, allowed, start_cost)


def _start_spreads_kwh(situation: Situation) -> float:
    """A car that trades can always use another start, so each is dearer the fewer are left."""
    if situation.starts_left is None:
        return START_SPREADS_KWH if situation.min_run_s > 0 else 0.0
    if situation.starts_left < 2:  # the last is for charging, which nothing should put off
        return START_SPREADS_KWH
    return START_SPREADS_KWH - situation.levels_kw[0] * TRADE_HOURS / situation.starts_left


def _allowed(situation: Situation, starts: Floats, levels_kw: Floats, sell: Floats) -> Flags:
    """Off, and the strongest level each way within the bounds.

    The cost is linear in power, so a weaker level only stands for a shorter run at the strongest,
    and the switch does stop within a step. Nothing is exported at a loss: that would only wear
    the battery, to be paid for its losses while prices are negative.
    """
    min_kw, max_kw = np.where(sell > 0, -np.inf, 0), np.full(len(starts), np.inf)
    for window in situation.windows:
        steps = slice(*starts.searchsorted([window.start, window.end]))
        max_kw[steps] = window.max_kw
        min_kw[steps] = np.clip(min_kw[steps], window.min_kw, window.max_kw)
    allowed = allowed_levels(levels_kw, min_kw - KW_SLACK, max_kw + KW_SLACK)
    charging, discharging = np.flatnonzero(levels_kw > 0), np.flatnonzero(levels_kw < 0)
    allowed[:, charging[:-1]] &= ~allowed[:, charging[1:]]
    allowed[:, discharging[1:]] &= ~allowed[:, discharging[:-1]]
    return allowed


def _goal_kwh(situation: Situation, edges: Floats, storage: Storage) -> Floats:
    """A goal that is overdue stands for every step of the coming day."""
    goal_kwh = np.zeros(len(edges) - 1)
    for goal in situation.goals:
        cells = math.ceil(goal.soc / 100 * situation.battery.capacity_kwh / storage.cell_kwh - 1e-9)
        due = int(edges.searchsorted(_due(goal, situation.now)))
        steps = slice(due - 1, due) if due else slice(edges.searchsorted(situation.now + DAY_S))
        goal_kwh[steps] = goal_kwh[steps].clip(min(cells * storage.cell_kwh, storage.ceiling_kwh))
    return goal_kwh
