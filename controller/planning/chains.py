"""Lays a model of the driver over the steps of a plan, as a Markov chain of use states."""

import numpy as np

from controller.habits.outing import OutingModel
from controller.habits.paper.model import DAY_MINUTES, PaperModel
from controller.habits.week import WORKDAYS, week_quarter, week_seconds
from controller.instants import DAY_S, HOUR_S, MINUTE_S
from controller.planning.problem import Floats, Outings, Storage, Use
from controller.planning.situation import Situation

THIS_STAY, LATER_STAY, AWAY = range(3)
PAPER_PENALTY_PER_HOUR = {"thrifty": 2.0, "balanced": 10.0, "careful": 100.0}
SHORTFALL_SPREADS = {"thrifty": 50.0, "balanced": 150.0, "careful": 1000.0}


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
    quarter, hours = week_quarter(edges[:-1], situation.zone), np.diff(edges) / HOUR_S
    leaves = -np.expm1(-model.leave_per_hour[quarter] * hours)
    returns = -np.expm1(-model.return_per_hour[quarter] * hours)
    moves = np.zeros((len(hours), 3, 3))
    for stay in (THIS_STAY, LATER_STAY):
        moves[:, stay, stay], moves[:, stay, AWAY] = 1 - leaves, leaves
    moves[:, AWAY, AWAY], moves[:, AWAY, LATER_STAY] = 1 - returns, returns
    grid = storage.grid_kwh
    bins = np.linspace(0, model.capacity_kwh, model.exceeds.shape[1])
    exceeds = np.interp(grid, bins, model.exceeds[0])[None]
    between = (exceeds[:, 1:] + exceeds[:, :-1]) / 2
    draws = -np.diff(between, prepend=1, append=0)
    missing = (between.sum() - np.append(0, between.cumsum())) * storage.cell_kwh
    prices = situation.prices
    dear = SHORTFALL_SPREADS[situation.driver.caution] * prices.spread_per_kwh
    refill = prices.import_per_kwh.mean() / storage.charge_efficiency
    cost = dear * exceeds + (dear / 8 + refill) * missing
    kind = np.zeros((len(hours), 2), np.int64)
    return Use(moves, 2, np.zeros(3), 0.0), Outings(kind, draws, exceeds, cost)
