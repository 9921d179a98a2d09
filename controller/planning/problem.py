"""Builds the decision problem for a situation: its time steps, energy grid, prices and goals."""

import math
from functools import lru_cache

import numpy as np

from controller.arrays import Flags, Floats, mean
from controller.config.sections import Battery
from controller.habits.charge_curve import ChargeCurve
from controller.habits.paper.model import PaperModel
from controller.planning.house import KW_SLACK, supply_with_house, with_terminal_for_the_sun
from controller.planning.kernel.mdp import NO_OUTINGS, Problem, Storage, Supply, allowed_levels
from controller.planning.markov_chains import outing_chain, paper_chain
from controller.planning.situation import Goal, Situation
from controller.time import DAY_S, HOUR_S, MINUTE_S, QUARTER_S

PAPER_HORIZON_S = 2 * DAY_S
PAPER_CELLS = 359
KEEP_MINUTES = 15  # how often the marginal value is kept when a step is a minute
GOAL_STEP_S = 5 * MINUTE_S  # the step length before a goal
OUTING_GRID, GOAL_GRID = (QUARTER_S, 56), (GOAL_STEP_S, 200)  # step, minimum cells
MOST_CELLS = 1500
NO_WINDOWS = np.zeros(0, np.int64)

# These costs are multiples of the price spread, so that they mean the same in every currency.
START_SPREADS_KWH = 0.1
TRADE_HOURS = 3  # with V2G, a start costs the spread x kWh discharged in this time / starts left
TIE_BREAK_SPREADS_PER_DAY = 0.01  # breaks ties towards charging sooner
GOAL_RANGES = 100  # the cost of each kWh short of a goal, in multiples of the price range


def step_edges(situation: Situation) -> Floats:
    """Steps of a minute (paper's model) or a quarter hour, also cut at goals and power bounds."""
    now, edges = situation.now, situation.prices.edges
    if isinstance(situation.habits.model, PaperModel):
        edges = np.arange(edges[0], now + PAPER_HORIZON_S + MINUTE_S, MINUTE_S)
    if situation.goals or situation.windows:
        cuts = [now, *(_due(goal, now) for goal in situation.goals)]
        cuts += np.arange(edges[0], min(max(cuts), now + 2 * DAY_S), GOAL_STEP_S).tolist()
        cuts += [edge for window in situation.windows for edge in (window.start, window.end)]
        edges = np.union1d(edges, np.minimum(cuts, edges[-1]))
    edges = edges[edges.searchsorted(now, "right") - 1 :].astype(np.float64)
    edges[0] = now
    return edges


def _due(goal: Goal, now: float) -> float:
    """Rounded down to a whole step, as a short last step would be filled at any price."""
    whole = goal.time // GOAL_STEP_S * GOAL_STEP_S
    return whole if whole > now else goal.time


def build_problem(situation: Situation, edges: Floats) -> Problem:
    model, battery = situation.habits.model, situation.battery
    supply = _supply(situation, edges)
    mean_price = situation.prices.typical_per_kwh
    car = battery, situation.habits.power, situation.levels_kw[-1]
    if isinstance(model, PaperModel):
        storage = _storage(*car, MINUTE_S, PAPER_CELLS)
        use, outings = paper_chain(model, situation, edges), NO_OUTINGS
        keep_every = KEEP_MINUTES
        terminal = battery.discharge_efficiency * max(mean(supply.import_per_kwh), 0.0)
    else:
        storage = _storage(*car, *(GOAL_GRID if situation.goals else OUTING_GRID))
        use, outings = outing_chain(model, situation, edges, storage)
        keep_every = 1
        terminal = mean_price / battery.charge_efficiency
    goal_kwh, goal_cost = _goal_kwh(situation, edges, storage), 0.0
    if situation.goals:
        price_range = float(np.ptp(supply.import_per_kwh)) + situation.prices.spread_per_kwh
        goal_cost = GOAL_RANGES * (price_range + mean_price)
    problem = Problem(
        storage, supply, use, terminal, goal_kwh, goal_cost, outings, keep_every=keep_every
    )
    return with_terminal_for_the_sun(problem) if situation.house else problem


@lru_cache(maxsize=4)
def _storage(
    battery: Battery, power: ChargeCurve, top_kw: float, step_s: float, cells: int
) -> Storage:
    """Chooses the energy grid, so that interpolation blurs the plan as little as possible.

    `max_soc` is a grid point, and a step at full power adds just over a whole number of cells.
    """
    percent_kwh = battery.capacity_kwh / 100
    ceiling_kwh = battery.max_soc * percent_kwh
    full_kw = power.grid_kw(top_kw or battery.charge_kw, 0)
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
    from controller.planning.kernel.steps import fill_supply

    prices, levels_kw, steps = situation.prices, situation.levels_kw, len(edges) - 1
    table, windows = _allowed_within(levels_kw, -math.inf, math.inf), NO_WINDOWS
    if situation.windows:
        tables = [_allowed_within(levels_kw, w.min_kw, w.max_kw) for w in situation.windows]
        table, windows = np.concatenate([table, *tables]), situation.window_numbers(edges[:-1])
    rows, allowed = np.empty((4, steps)), np.empty((steps, len(levels_kw)), bool)
    slots = prices.edges, prices.import_per_kwh, prices.export_per_kwh
    tie_break_per_s = TIE_BREAK_SPREADS_PER_DAY * prices.spread_per_kwh / DAY_S
    fill_supply(edges, slots, tie_break_per_s, table, windows, rows, allowed)
    flowing_kw = _flowing_kw(levels_kw, situation.habits.power.share)
    start_cost = _start_spreads_kwh(situation) * prices.spread_per_kwh
    supply = Supply(rows[0], rows[1], rows[2], flowing_kw, allowed, start_cost)
    if situation.house:
        return supply_with_house(supply, situation, situation.house, edges[:-1], rows[3])
    return supply


@lru_cache(maxsize=4)
def _flowing_kw(levels_kw: tuple[float, ...], share: float) -> Floats:
    return np.array([kw * share if kw > 0 else kw for kw in levels_kw], np.float64)


def _start_spreads_kwh(situation: Situation) -> float:
    """The cost of a start. With V2G it rises as starts run out, to save them for large swings."""
    if situation.starts_left is None:
        return START_SPREADS_KWH if situation.min_run_s > 0 else 0.0
    if situation.starts_left < 2:  # the last start is for charging, which must not be delayed
        return START_SPREADS_KWH
    return START_SPREADS_KWH - situation.levels_kw[0] * TRADE_HOURS / situation.starts_left


@lru_cache(maxsize=64)
def _allowed_within(levels: tuple[float, ...], min_kw: float, max_kw: float) -> Flags:
    """Off, and the strongest level each way within the bounds: without export, and with it.

    Cost is linear in power, so a weaker level is no better than a shorter run at the strongest,
    and the switch can stop within a step. Export is forbidden at a price of zero or less: cycling
    the battery to waste energy at negative prices would pay, but would wear it.
    """
    levels_kw, least_kw = np.array(levels, np.float64), np.clip([0, -np.inf], min_kw, max_kw)
    allowed = allowed_levels(levels_kw, least_kw - KW_SLACK, np.full(2, max_kw + KW_SLACK))
    charging, discharging = np.flatnonzero(levels_kw > 0), np.flatnonzero(levels_kw < 0)
    allowed[:, charging[:-1]] &= ~allowed[:, charging[1:]]
    allowed[:, discharging[1:]] &= ~allowed[:, discharging[:-1]]
    return allowed


def _goal_kwh(situation: Situation, edges: Floats, storage: Storage) -> Floats:
    """The energy wanted at the end of each step. An overdue goal applies for the next 24 hours."""
    goal_kwh = np.zeros(len(edges) - 1)
    for goal in situation.goals:
        cells = math.ceil(goal.soc / 100 * situation.battery.capacity_kwh / storage.cell_kwh - 1e-9)
        due = int(edges.searchsorted(_due(goal, situation.now)))
        steps = slice(due - 1, due) if due else slice(edges.searchsorted(situation.now + DAY_S))
        goal_kwh[steps] = goal_kwh[steps].clip(min(cells * storage.cell_kwh, storage.ceiling_kwh))
    return goal_kwh
