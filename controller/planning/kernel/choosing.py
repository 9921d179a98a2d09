"""Chooses the power at every grid point of a plugged-in state: V from W, for one step.

One pass over the row settles all of the charger's modes. Usually one level is allowed each way,
and that pass also works out its cost. If there are more, or the car tapers, the best of them is
first listed for each point.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.arrays import Singles
from controller.planning.kernel.jit import inlined
from controller.planning.kernel.levels import level_kw
from controller.planning.kernel.mdp import CHARGING, DISCHARGING, LANES, OFF, Choices, Problem
from controller.planning.kernel.moves import (
    SLACK,
    Move,
    cell_price,
    charge,
    cost,
    discharge,
    within,
)
from controller.planning.kernel.passes import interpolate
from controller.planning.kernel.simd import level_lanes, load, positions, store, where

Offer = tuple[Singles, Choices]  # costs, and the level of each: as vectors, or as rows
Offers = tuple[Offer, Offer, Offer]  # off, up and down
Prices = tuple[float, float]  # of a cell, up and down
Charger = tuple[int, bool]  # how many modes it has, and whether it can discharge
UP, DOWN = range(2)


class Options(NamedTuple):
    """What may be chosen in a step."""

    idle: int  # the level of 0 kW; above 0 if there are levels that discharge
    start_cost: float
    up: Move  # the strongest level each way
    down: Move
    is_plain: bool  # there is no other level, and no taper
    free: int  # the first point above the reserve
    forced_first: int  # the points at which the charger may not be off
    forced_end: int


@inlined
def options_at(problem: Problem, t: int) -> Options:
    supply, idle = problem.supply, 0
    while supply.levels_kw[idle] < 0:
        idle += 1
    top, bottom, moving = idle, idle, 0
    for level in range(len(supply.levels_kw)):
        if supply.allowed[t, level] and level != idle:
            top, bottom, moving = max(top, level), min(bottom, level), moving + 1
    up, down = charge(problem, t, top, 0), discharge(problem, t, bottom)
    one_each_way = (moving == 2 and bottom < idle < top) if idle else moving == 1
    is_plain = one_each_way and problem.storage.accept_kw[up.end - 1] >= level_kw(supply, t, top)
    free = math.ceil(down.stop - SLACK) if top > idle else 0
    if supply.allowed[t, idle]:
        return Options(idle, supply.start_cost, up, down, is_plain, free, 0, free)
    forced = up if top > idle else down
    return Options(idle, supply.start_cost, up, down, is_plain, free, forced.first, forced.end)


@inlined
def _better(offer: Offer, held: Offer) -> Offer:
    """A tie goes to `held`."""
    wins = offer[0] < held[0]
    return where(wins, offer[0], held[0]), where(wins, offer[1], held[1])


@inlined
def _load(rows: Offer, row: int, k: int) -> Offer:
    return load(rows[0][row], k), load(rows[1][row], k)


@inlined
def _enter(rows: Offer, row: int, k: int, costs: Singles, level: int) -> None:
    best, choice = _better((costs, level_lanes(level)), _load(rows, row, k))
    store(rows[0][row], k, best)
    store(rows[1][row], k, choice)


@inlined
def plain_offers(
    options: Options, charger: Charger, prices: Prices, after: Singles, k: int, at_edge: bool
) -> Offers:
    """`after` has a row for each mode. Unless `at_edge`, no bound may apply to these points."""
    up, down, (modes, discharges) = options.up, options.down, charger
    more = less = cost(up, prices[UP], after[min(CHARGING, modes - 1)], k, at_edge)
    if discharges:
        less = cost(down, prices[DOWN], after[modes - 1], k, at_edge)
    off = _off(options, after, k, at_edge)
    return off, (more, level_lanes(up.level)), (less, level_lanes(down.level))


@inlined
def _off(options: Options, after: Singles, k: int, at_edge: bool) -> Offer:
    off = load(after[OFF], k)
    if at_edge and k < options.forced_end:
        off = where(within(k, options.forced_first, options.forced_end), np.inf, off)
    return off, level_lanes(options.idle)


@inlined
def choose(
    options: Options, charger: Charger, offers: Offers, choice: Choices, k: int
) -> tuple[Singles, Singles, Singles]:
    """Fills in `choice`, and returns V, for each mode of the step before.

    An idle charger starts only if that pays for the start; a running one may stop.
    """
    (off, up, down), (modes, discharges) = offers, charger
    start_cost = options.start_cost if modes > 1 else -0.0  # adding -0.0 compiles to nothing
    best = _better((up[0] + start_cost, up[1]), off)
    if discharges:
        best = _better((down[0] + start_cost, down[1]), best)
    store(choice[OFF], k, best[1])
    if modes > CHARGING:
        up = _better(up, best)
        store(choice[CHARGING], k, up[1])
    if modes > DISCHARGING:
        down = _better(down, best)
        store(choice[DISCHARGING], k, down[1])
    return best[0], up[0], down[0]


@inlined
def prices_at(problem: Problem, t: int, options: Options) -> Prices:
    return cell_price(problem, t, options.up, True), cell_price(problem, t, options.down, False)


@inlined
def _list(
    problem: Problem, t: int, options: Options, way: int, after: Singles, listed: Offer
) -> None:
    """The cheapest level at each point. Below the reserve only the strongest may be chosen."""
    accept_kw, best, choice = problem.storage.accept_kw, listed[0][way], listed[1][way]
    for k in range(0, len(accept_kw), LANES):
        store(best, k, np.inf)
    high, low = (options.up.level, options.idle + 1) if way == UP else (options.idle - 1, 0)
    for level in range(high, low - 1, -1):
        if not problem.supply.allowed[t, level]:
            continue
        kw, first = level_kw(problem.supply, t, level), options.free * (level < high)
        move = charge(problem, t, level, first) if way == UP else discharge(problem, t, level)
        price, taper = cell_price(problem, t, move, way == UP), move.end
        while taper > move.first and accept_kw[taper - 1] < kw:
            taper -= 1
        k = 0
        while k < taper:
            while move.whole_first <= k <= min(move.whole_end, taper) - LANES:
                _enter(listed, way, k, cost(move, price, after, k, False), level)
                k += LANES
            each = where(positions(k) < taper, cost(move, price, after, k, True), np.inf)
            _enter(listed, way, k, each, level)
            k += LANES
        for k in range(taper, move.end):
            moved = min(accept_kw[k] * (move.cells / kw), move.stop - k)
            tapered = moved * price + interpolate(after, k + moved)
            if tapered < best[k]:
                best[k], choice[k] = tapered, level


@inlined
def decide(
    problem: Problem,
    t: int,
    options: Options,
    after: Singles,
    value: Singles,
    choice: Choices,
    listed: Offer,
) -> None:
    """`after`, `value` and `choice` have a row for each mode."""
    prices, last = prices_at(problem, t, options), len(after) - 1
    charger = len(after), options.idle > 0
    for way in range(0 if options.is_plain else 2 if options.idle else 1):
        _list(problem, t, options, way, after[min(CHARGING + way, last)], listed)
    for k in range(0, len(problem.storage.accept_kw), LANES):
        if options.is_plain:
            offers = plain_offers(options, charger, prices, after, k, True)
        else:
            offers = _off(options, after, k, True), _load(listed, UP, k), _load(listed, DOWN, k)
        off, charging, discharging = choose(options, charger, offers, choice, k)
        store(value[OFF], k, off)
        if last >= CHARGING:
            store(value[CHARGING], k, charging)
        if last >= DISCHARGING:
            store(value[DISCHARGING], k, discharging)
