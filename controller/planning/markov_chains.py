"""Turns a model of the driver into a Markov chain of use states over the steps of a plan."""

from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats, Singles
from controller.habits.absences import EVE_S
from controller.habits.energy_use import WEEK_BLOCKS, announced_use, unannounced_use
from controller.habits.hazard import LASTED_HOURS
from controller.habits.outing import OutingModel
from controller.habits.paper.model import PaperModel
from controller.local_time import WEEK_QUARTERS, week_quarters
from controller.planning.kernel.mdp import Outings, Storage, Use
from controller.planning.situation import Situation
from controller.time import QUARTER_S

THIS_SESSION, LATER_SESSION, AWAY = range(3)
PAPER_PENALTY_PER_HOUR = {"thrifty": 2.0, "balanced": 10.0, "careful": 100.0}
SHORTFALL_SPREADS_KWH = {"thrifty": 100.0, "balanced": 255.0, "careful": 1400.0}
MISSING_KWH_PER_SHORTFALL = 100.0  # this much missing energy costs as much as one more shortfall
KINDS = np.arange(WEEK_QUARTERS) * WEEK_BLOCKS // WEEK_QUARTERS  # of outing, by the week's quarter
NO_FACTORS, NO_DRAIN = np.zeros(0), np.zeros(3)
# Kept for as long as the model is: a fleet has hundreds, and a replay a new one each day.
_grids: WeakKeyDictionary[OutingModel, dict[tuple[float, int], Singles]]
_grids = WeakKeyDictionary()


def paper_chain(model: PaperModel, situation: Situation, edges: Floats) -> Use:
    """A goal applies only to this charging session, so later sessions then get their own state."""
    from controller.planning.kernel.steps import fill_paper_moves

    plugged = 2 if situation.goals else 1
    parked, leaving, drain_kw = _paper_moves(model, plugged)
    moves, quarters = np.empty((len(edges) - 1, len(parked))), _quarters(situation, edges)
    fill_paper_moves(edges, quarters, model.departure, parked, leaving, moves)
    penalty = situation.driver.penalty_per_hour
    if penalty is None:
        penalty = PAPER_PENALTY_PER_HOUR[situation.driver.caution]
    return Use(moves.reshape(-1, len(drain_kw), len(drain_kw)), plugged, drain_kw, float(penalty))


@lru_cache(maxsize=2)
def _paper_moves(model: PaperModel, plugged: int) -> tuple[Floats, Floats, Floats]:
    """The moves of a car that does not leave, their change if it does, and each state's drain."""
    states = plugged + len(model.drain_kw)
    parked, leaving = np.zeros((2, states, states))
    for session in range(plugged):
        parked[session, session], leaving[session, session] = 1, -1
        leaving[session, plugged:] = model.first_state
    parked[plugged:, plugged:] = model.transitions
    parked[plugged:, plugged - 1] = 1 - model.transitions.sum(axis=1)
    return parked.ravel(), leaving.ravel(), np.append(np.zeros(plugged), model.drain_kw)


def _quarters(situation: Situation, edges: Floats) -> NDArray[np.int64]:
    first, last = int(edges.item(0)) // QUARTER_S, int(edges.item(-1)) // QUARTER_S
    return week_quarters(first, last + 1, situation.zone)


def outing_chain(
    model: OutingModel, situation: Situation, edges: Floats, storage: Storage
) -> tuple[Use, Outings]:
    """The present charging session has its own state, because we know how long it has lasted."""
    from controller.planning.kernel.steps import fill_outing_moves

    since = situation.now if situation.plugged_since is None else situation.plugged_since
    eve_factors = NO_FACTORS
    if situation.journeys:
        starts = edges[:-1]
        eves = [(each.time - EVE_S <= starts) & (starts < each.time) for each in situation.journeys]
        eve_factors = np.where(np.any(eves, axis=0), model.eve_factor, 1.0)
    moves, kind = np.zeros((len(edges) - 1, 3, 3)), np.empty((len(edges) - 1, 2), np.int64)
    fill_outing_moves(
        edges,
        _quarters(situation, edges),
        (model.leave_per_hour, model.return_per_hour),
        float(since),
        (LASTED_HOURS, model.leave_factor),
        eve_factors,
        KINDS,
        moves,
        kind,
    )

    grid = storage.cell_kwh, len(storage.accept_kw)
    tables = _model_on_grid(model, *grid)
    if model.unannounced.item(-1) < 1:
        kind[:, THIS_SESSION] += WEEK_BLOCKS
    for journey in situation.journeys:
        if journey.time < edges[-1]:
            # A car that is at home leaves for certain, on an outing of a kind of its own.
            step = max(int(edges.searchsorted(journey.time)) - 1, 0)
            moves[step, :AWAY], kind[step] = np.eye(3)[AWAY], tables.shape[1]
            chances = announced_use(journey.kwh / model.used_kwh[-1])
            tables = np.concatenate([tables, _on_grid(chances, model, *grid)], axis=1)
    costs = np.array(_shortfall_costs(situation), np.float32)
    short_cost = costs.dot(tables[1:].reshape(2, -1)).reshape(-1, grid[1])
    return Use(moves, 2, NO_DRAIN, 0.0), Outings(kind, tables[0], tables[1], short_cost)


def _shortfall_costs(situation: Situation) -> tuple[float, float]:
    """The cost of each shortfall, and of each missing kWh.

    A missing kWh includes the price of buying it later, so a flat fee per kWh changes no decision.
    The rest is in multiples of the price spread, so the currency changes none either.
    """
    prices, driver = situation.prices, situation.driver
    refill = prices.typical_per_kwh / situation.battery.charge_efficiency
    if driver.penalty_per_hour is not None:
        drive_kw = driver.speed_kmh * situation.habits.kwh_per_km
        return 0.0, refill + driver.penalty_per_hour / drive_kw
    each = SHORTFALL_SPREADS_KWH[driver.caution] * prices.spread_per_kwh
    return float(each), float(refill + each / MISSING_KWH_PER_SHORTFALL)


def _model_on_grid(model: OutingModel, cell_kwh: float, points: int) -> Singles:
    """The driver's silence covers only the next departure, which gets kinds of its own."""
    if (tables := _grids.get(model, {}).get((cell_kwh, points))) is not None:
        return tables
    chances = model.use_chance
    if model.unannounced[-1] < 1:
        chances = np.vstack([chances, unannounced_use(chances, model.unannounced)])
    tables = _on_grid(chances, model, cell_kwh, points)
    _grids[model] = {(cell_kwh, points): tables}
    return tables


def _on_grid(chances: Floats, model: OutingModel, cell_kwh: float, points: int) -> Singles:
    """(3, kinds, points): `Outings.draws`, `Outings.short_chance` and the mean missing kWh."""
    tables: Floats = chances @ _bins_on_grid(model.used_kwh.tobytes(), cell_kwh, points)
    return tables.astype(np.float32)


@lru_cache(maxsize=2)
def _bins_on_grid(bin_edges: bytes, cell_kwh: float, points: int) -> Floats:
    """The same, for an outing that is sure to fall in one bin. The edges are bytes, to be a key."""
    used_kwh, half_cells_kwh = np.frombuffer(bin_edges), np.arange(2 * points) * cell_kwh / 2
    low_kwh, high_kwh = used_kwh[:-1, None], used_kwh[1:, None]
    exceeds = ((high_kwh - half_cells_kwh) / (high_kwh - low_kwh)).clip(0, 1)
    at_point, halfway = exceeds[:, 0::2], exceeds[:, 1::2]
    draws = np.ones(halfway.shape)
    draws[:, 1:] = halfway[:, :-1]
    draws[:, :-1] -= halfway[:, :-1]
    missing_kwh = halfway[:, ::-1].cumsum(axis=1)[:, ::-1] * cell_kwh
    return np.array([draws, at_point, missing_kwh])
