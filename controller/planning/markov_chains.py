"""Lays a model of the driver over the steps of a plan, as a Markov chain of use states."""

from functools import lru_cache

import numpy as np

from controller.arrays import Floats, Singles
from controller.habits.energy_use import WEEK_BLOCKS
from controller.habits.hazard import LASTED_HOURS
from controller.habits.outing import OutingModel
from controller.habits.paper.model import DAY_MINUTES, PaperModel
from controller.local_time import WEEK_QUARTERS, WORKDAYS, week_quarter, week_seconds
from controller.planning.kernel.mdp import Outings, Storage, Use
from controller.planning.situation import Situation
from controller.time import DAY_S, HOUR_S, MINUTE_S

THIS_SESSION, LATER_SESSION, AWAY = range(3)
PAPER_PENALTY_PER_HOUR = {"thrifty": 2.0, "balanced": 10.0, "careful": 100.0}
SHORTFALL_SPREADS_KWH = {"thrifty": 100.0, "balanced": 255.0, "careful": 1400.0}
AS_BAD_AGAIN_KWH = 100.0


def paper_chain(model: PaperModel, situation: Situation, edges: Floats) -> Use:
    """A goal holds for this stay alone, so with one the stays after it get a state of their own."""
    plugged = 2 if situation.goals else 1
    states = plugged + len(model.drain_kw)
    day, second = np.divmod(week_seconds(edges[:-1], situation.zone).astype(np.int64), DAY_S)
    leaves = model.departure.ravel()[(day >= WORKDAYS) * DAY_MINUTES + second // MINUTE_S]
    moves = np.zeros((len(leaves), states, states))
    for stay in range(plugged):
        moves[:, stay, stay] = 1 - leaves
        moves[:, stay, plugged:] = leaves[:, None] * model.first_state
    moves[:, plugged:, plugged:] = model.transitions
    moves[:, plugged:, plugged - 1] = 1 - model.transitions.sum(axis=1)

    minutes = np.diff(edges) / MINUTE_S
    short = np.flatnonzero(minutes < 1)
    moves[short] += (1 - minutes[short, None, None]) * (np.eye(states) - moves[short])
    penalty = situation.driver.penalty_per_hour
    if penalty is None:
        penalty = PAPER_PENALTY_PER_HOUR[situation.driver.caution]
    return Use(moves, plugged, np.append(np.zeros(plugged), model.drain_kw), float(penalty))


def outing_chain(
    model: OutingModel, situation: Situation, edges: Floats, storage: Storage
) -> tuple[Use, Outings]:
    """This stay is a state of its own, as we know how long it has lasted."""
    quarter, hours = week_quarter(edges[:-1], situation.zone), np.diff(edges) / HOUR_S
    since = situation.now if situation.plugged_since is None else situation.plugged_since
    band = LASTED_HOURS.searchsorted((edges[:-1] - since) / HOUR_S + hours / 2)
    leave = model.leave_per_hour[quarter] * hours
    exits = [
        (THIS_SESSION, AWAY, leave * model.leave_factor[band]),
        (LATER_SESSION, AWAY, leave),
        (AWAY, LATER_SESSION, model.return_per_hour[quarter] * hours),
    ]
    moves = np.zeros((len(hours), 3, 3))
    for state, target, expected in exits:
        moves[:, state, state] = np.exp(-expected)
        moves[:, state, target] = 1 - moves[:, state, state]

    draws, short_chance, missing_kwh = _on_grid(model, storage.cell_kwh, len(storage.accept_kw))
    each, per_kwh = _shortfall_costs(situation)
    kind = np.repeat(quarter[:, None] * WEEK_BLOCKS // WEEK_QUARTERS, 2, axis=1)
    outings = Outings(kind, draws, short_chance, each * short_chance + per_kwh * missing_kwh)
    return Use(moves, 2, np.zeros(3), 0.0), outings


def _shortfall_costs(situation: Situation) -> tuple[float, float]:
    """For each shortfall, and for each missing kWh.

    The missing energy must still be bought, so a fee on every kWh moves no decision. The rest is
    counted in spreads of the price, so neither does the currency.
    """
    prices, driver = situation.prices, situation.driver
    refill = prices.typical_per_kwh / situation.battery.charge_efficiency
    if driver.penalty_per_hour is not None:
        drive_kw = driver.speed_kmh * situation.habits.kwh_per_km
        return 0.0, refill + driver.penalty_per_hour / drive_kw
    each = SHORTFALL_SPREADS_KWH[driver.caution] * prices.spread_per_kwh
    return float(each), float(refill + each / AS_BAD_AGAIN_KWH)


@lru_cache(maxsize=2)
def _on_grid(model: OutingModel, cell_kwh: float, points: int) -> tuple[Singles, ...]:
    """By kind of outing: the cells drawn; and by energy, the chance and mean size of a lack."""
    half_cells_kwh = np.arange(2 * points) * cell_kwh / 2
    share_above = (model.used_kwh[1:, None] - half_cells_kwh) / np.diff(model.used_kwh)[:, None]
    exceeds = model.use_chance @ share_above.clip(0, 1)
    at_point, halfway = exceeds[:, 0::2], exceeds[:, 1::2]
    draws = -np.diff(halfway[:, :-1], prepend=1, append=0)
    missing_kwh = halfway[:, ::-1].cumsum(axis=1)[:, ::-1] * cell_kwh
    return tuple(part.astype(np.float32, order="C") for part in (draws, at_point, missing_kwh))
