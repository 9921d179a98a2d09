"""Turns a model of the driver into a Markov chain of use states over the steps of a plan."""

from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from controller.arrays import Floats, Singles
from controller.habits.absences import EVE_S
from controller.habits.energy_use import WEEK_BLOCKS, announced_use, unannounced_use
from controller.habits.hazard import LASTED_HOURS
from controller.habits.outing import OutingModel
from controller.habits.paper.model import PaperModel
from controller.local_time import WEEK_QUARTERS, WORKDAYS, week_quarter_of_sorted, week_seconds
from controller.planning.kernel.mdp import Outings, Storage, Use
from controller.planning.situation import Situation
from controller.time import HOUR_S, MINUTE_S

THIS_SESSION, LATER_SESSION, AWAY = range(3)
PAPER_PENALTY_PER_HOUR = {"thrifty": 2.0, "balanced": 10.0, "careful": 100.0}
SHORTFALL_SPREADS_KWH = {"thrifty": 100.0, "balanced": 255.0, "careful": 1400.0}
MISSING_KWH_PER_SHORTFALL = 100.0  # this much missing energy costs as much as one more shortfall
# The kind of outing, by the quarter of the week and for each plugged-in state.
KINDS = np.repeat(np.arange(WEEK_QUARTERS)[:, None] * WEEK_BLOCKS // WEEK_QUARTERS, 2, axis=1)
# Kept for as long as the model is: a fleet has hundreds, and a replay a new one each day.
_grids: WeakKeyDictionary[OutingModel, dict[tuple[float, int], tuple[Singles, ...]]]
_grids = WeakKeyDictionary()


def paper_chain(model: PaperModel, situation: Situation, edges: Floats) -> Use:
    """A goal applies only to this charging session, so later sessions then get their own state."""
    plugged = 2 if situation.goals else 1
    states = plugged + len(model.drain_kw)
    leaves = _by_minute_of_week(model)[week_seconds(edges[:-1], situation.zone) // MINUTE_S]
    parked, leaving = np.zeros((2, states, states))  # the moves, and their change if it leaves
    for session in range(plugged):
        parked[session, session], leaving[session, session] = 1, -1
        leaving[session, plugged:] = model.first_state
    parked[plugged:, plugged:] = model.transitions
    parked[plugged:, plugged - 1] = 1 - model.transitions.sum(axis=1)
    weights = np.array([np.ones(len(leaves)), leaves])
    moves = (weights.T @ [parked.ravel(), leaving.ravel()]).reshape(-1, states, states)

    lengths_s = edges[1:] - edges[:-1]
    if len(short := (lengths_s < MINUTE_S).nonzero()[0]):
        moves[short] += (1 - lengths_s[short, None, None] / MINUTE_S) * (
            np.eye(states) - moves[short]
        )
    penalty = situation.driver.penalty_per_hour
    if penalty is None:
        penalty = PAPER_PENALTY_PER_HOUR[situation.driver.caution]
    return Use(moves, plugged, np.append(np.zeros(plugged), model.drain_kw), float(penalty))


@lru_cache(maxsize=2)
def _by_minute_of_week(model: PaperModel) -> Floats:
    return model.departure.repeat([WORKDAYS, 7 - WORKDAYS], axis=0).ravel()


def outing_chain(
    model: OutingModel, situation: Situation, edges: Floats, storage: Storage
) -> tuple[Use, Outings]:
    """The present charging session has its own state, because we know how long it has lasted."""
    starts = edges[:-1]
    quarter, hours = week_quarter_of_sorted(starts, situation.zone), (edges[1:] - starts) / HOUR_S
    since = situation.now if situation.plugged_since is None else situation.plugged_since
    band = LASTED_HOURS.searchsorted((starts - since) / HOUR_S + hours / 2)
    leave = model.leave_per_hour[quarter] * hours
    if situation.journeys:
        eves = [(each.time - EVE_S <= starts) & (starts < each.time) for each in situation.journeys]
        leave[np.any(eves, axis=0)] *= model.eve_factor
    moves = np.zeros((len(hours), 3, 3))
    expected = [leave * model.leave_factor[band], leave, model.return_per_hour[quarter] * hours]
    stays = np.exp(np.negative(expected)).T
    moves.reshape(-1, 9)[:, ::4] = stays  # the diagonal
    moves[:, :AWAY, AWAY], moves[:, AWAY, LATER_SESSION] = 1 - stays[:, :AWAY], 1 - stays[:, AWAY]

    grid = storage.cell_kwh, len(storage.accept_kw)
    tables = _model_on_grid(model, *grid)
    each, per_kwh = _shortfall_costs(situation)
    kind = KINDS.take(quarter, axis=0)
    if model.unannounced[-1] < 1:
        kind[:, THIS_SESSION] += WEEK_BLOCKS
    for journey in situation.journeys:
        if journey.time < edges[-1]:
            # A car that is at home leaves for certain, on an outing of a kind of its own.
            step = max(int(edges.searchsorted(journey.time)) - 1, 0)
            moves[step, :AWAY], kind[step] = np.eye(3)[AWAY], len(tables[0])
            chances = announced_use(journey.kwh / model.used_kwh[-1])
            tables = tuple(
                map(np.vstack, zip(tables, _on_grid(chances, model, *grid), strict=True))
            )
    draws, short_chance, missing_kwh = tables
    outings = Outings(kind, draws, short_chance, each * short_chance + per_kwh * missing_kwh)
    return Use(moves, 2, np.zeros(3), 0.0), outings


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


def _model_on_grid(model: OutingModel, cell_kwh: float, points: int) -> tuple[Singles, ...]:
    """The driver's silence covers only the next departure, which gets kinds of its own."""
    if tables := _grids.get(model, {}).get((cell_kwh, points)):
        return tables
    chances = model.use_chance
    if model.unannounced[-1] < 1:
        chances = np.vstack([chances, unannounced_use(chances, model.unannounced)])
    tables = _on_grid(chances, model, cell_kwh, points)
    _grids[model] = {(cell_kwh, points): tables}
    return tables


def _on_grid(
    chances: Floats, model: OutingModel, cell_kwh: float, points: int
) -> tuple[Singles, ...]:
    """For each kind of outing: `Outings.draws`, `Outings.short_chance` and the mean missing kWh."""
    half_cells_kwh = np.arange(2 * points) * cell_kwh / 2
    low_kwh, high_kwh = model.used_kwh[:-1, None], model.used_kwh[1:, None]
    exceeds = chances @ ((high_kwh - half_cells_kwh) / (high_kwh - low_kwh)).clip(0, 1)
    at_point, halfway = exceeds[:, 0::2], exceeds[:, 1::2]
    draws = np.ones(halfway.shape)
    draws[:, 1:] = halfway[:, :-1]
    draws[:, :-1] -= halfway[:, :-1]
    missing_kwh = halfway[:, ::-1].cumsum(axis=1)[:, ::-1] * cell_kwh
    return tuple(part.astype(np.float32, order="C") for part in (draws, at_point, missing_kwh))
