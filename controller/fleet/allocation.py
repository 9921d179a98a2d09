"""Shares a cap among cars, as a limit for each car and quarter hour. No I/O and no clock.

A car plans around the limits that lie ahead, so they are also its warning of congestion.

Shapes: N cars and Q quarter hours. `start` is the beginning of the first quarter hour. A limit is
0, or from the car's least to its top power, and the limits of a quarter never exceed its cap.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from controller.arrays import Floats
from controller.control.bid import LEAST_KWH, Bid, Block, Need
from controller.fleet.congestion import Demand, place
from controller.fleet.schedules import HANDOVER_MINUTES
from controller.time import HOUR_S, MINUTE_S, QUARTER_S

QUARTER_H = QUARTER_S / HOUR_S
URGENCY = {need: rank for rank, need in enumerate(get_args(Need))}
GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this share of a circle spread evenly and never repeat
HANDOVER_S = 2 * HANDOVER_MINUTES * MINUTE_S  # of each run, a schedule leaves this much out
MOST_PARTS = 3  # a block is split where no gap is long enough
LEAST_SPREAD = 1e-4
LAPSES_AFTER_S = HOUR_S  # a block is dropped this long after it would have ended
SLACK_KW = 1e-9
KEENER = 1.001  # of two that would lose the same, the one with more to gain comes first
LEAST_HOME_CHANCE = 0.01  # a bid's chances are rounded to this
# In price spreads, so that they mean the same in every currency.
LEAST_GAIN_SPREADS = 0.1
TIE_SPREADS = 0.01
LATER_SPREADS = 1e-4  # a kWh and hour: of two times that are as good, the earlier is taken
HELD_SPREADS = 0.05  # a kWh: for a quarter that the car holds already, so that limits are steady
PLACED_SPREADS = 0.1  # a kWh: for an hour that the linear program gave it, which settles ties
RUN_SPREADS = 0.05  # a kWh: what it may cost more to charge in one run
START_SPREADS_KWH = 0.3  # for joining a run, which saves a start


@dataclass(frozen=True, eq=False)
class Wish:
    """One block of a car's own plan."""

    car: int
    kwh: float
    kw: Floats  # (Q,): at the time that the car chose
    gain_per_kwh: Floats  # (Q,)
    spread: float


def add_shares(booked: Floats, shares: Floats, cap_kw: Floats, start: float) -> Floats:
    """(N, Q): raises each car to its share, as far as the bookings leave room."""
    extra = (shares - booked).clip(0)
    spare_kw = cap_kw - booked.sum(axis=0)
    hours = _hours(start, len(cap_kw))
    for hour in np.unique(hours) if len(booked) else ():
        # A share is kept for a whole hour or not at all, so that the limit does not flicker.
        quarters, order = hours == hour, _turn_order(len(booked), hour)
        taken = extra[:, quarters][order].cumsum(axis=0)
        fits = (taken <= spare_kw[quarters] + SLACK_KW).all(axis=1)
        extra[np.ix_(order[~fits], quarters)] = 0
    limits: Floats = np.where(extra > 0, shares, booked)
    return limits


def book(
    bids: Sequence[Bid], cap_kw: Floats, start: float, held_kw: Floats | None = None
) -> Floats:
    """(N, Q): urgent blocks in order of need, and then the cars' own plans, for the most gain.

    `held_kw` is what the cars have been booked before. It is preferred, so that few limits change.
    """
    booked, free_kw = np.zeros((len(bids), len(cap_kw))), cap_kw.clip(0).astype(float)
    held_kw = np.zeros_like(booked) if held_kw is None else held_kw
    urgent, planned = [], defaultdict(list)
    for car, bid in enumerate(bids):
        for number, block in enumerate(bid.blocks):
            if _end(bid, block) + LAPSES_AFTER_S <= start:
                continue
            if block.need == "plan" and bid.per_kwh:
                planned[car].append(block)
            else:
                urgent.append((URGENCY[block.need], block.due or 0, car, number))
    urgent.sort()
    _share_reserve_power(bids, [car for rank, _, car, _ in urgent if rank == 0], booked, free_kw)
    for *_, car, number in urgent:
        kw = _soonest(bids[car], bids[car].blocks[number], booked[car], free_kw, start)
        booked[car] += kw
        free_kw -= kw
    wishes = [
        wish
        for car, blocks in planned.items()
        for wish in _wishes(car, bids[car], blocks, booked[car], start)
    ]
    _book_wishes(bids, wishes, booked, free_kw, held_kw, start)
    return booked


def equal_shares(least_kw: Floats, top_kw: Floats, cap_kw: Floats, start: float) -> Floats:
    """(N, Q): needs no bids. If a share is too low for some charger, cars take turns of an hour.

    A quarter's limits depend only on its cap and its time, and not on `start`.
    """
    limits = np.zeros((len(least_kw), len(cap_kw)))
    hours = _hours(start, len(cap_kw))
    for cap in np.unique(cap_kw):
        able = np.flatnonzero(least_kw <= cap + SLACK_KW)
        if not len(able):
            continue
        share_kw = top_kw[able].clip(max=_level(top_kw[able], cap))
        wanted_kw, capped = np.maximum(share_kw, least_kw[able]), cap_kw == cap
        if wanted_kw.sum() <= cap + SLACK_KW:
            limits[np.ix_(able, capped)] = wanted_kw[:, None]
            continue
        for hour in np.unique(hours[capped]):
            order = _turn_order(len(able), hour)
            order = order[wanted_kw[order].cumsum() <= cap + SLACK_KW]
            limits[np.ix_(able[order], capped & (hours == hour))] = wanted_kw[order, None]
    return limits


def _level(top_kw: Floats, cap_kw: float) -> float:
    """The share at which the cap is used up, given that no car takes more than its top power."""
    tops = np.sort(top_kw)
    levels = (cap_kw - (tops.cumsum() - tops)) / np.arange(len(tops), 0, -1)
    return float(levels.max())


def _hours(start: float, quarters: int) -> Floats:
    return (start + QUARTER_S * np.arange(quarters, dtype=float)) // HOUR_S


def _turn_order(cars: int, hour: float) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
    return (np.arange(cars) + int(hour * GOLDEN % 1 * cars)) % cars


def _share_reserve_power(
    bids: Sequence[Bid], cars: list[int], booked: Floats, free_kw: Floats
) -> None:
    """Every car below its reserve gets its least power at once, before any gets more."""
    for car in cars if len(free_kw) else ():
        if not booked[car, 0] and bids[car].least_kw <= free_kw[0] + SLACK_KW:
            booked[car, 0] = bids[car].least_kw
            free_kw[0] -= bids[car].least_kw


def _room(bid: Bid, own_kw: Floats, free_kw: Floats) -> Floats:
    """(Q,): how much more this car could have."""
    room: Floats = np.minimum(free_kw, bid.top_kw - own_kw)
    room[room + own_kw < bid.least_kw - SLACK_KW] = 0
    return room


def _first_quarter(bid: Bid, block: Block, start: float) -> tuple[int, float]:
    """Where the car would begin, and the kWh to book there: with the time that it cannot use."""
    first, late_s = divmod(max(block.start - start, 0), QUARTER_S)
    return int(first), block.kwh + bid.top_kw * (late_s + HANDOVER_S) / HOUR_S


def _fill(bid: Bid, room: Floats, own_kw: Floats, kwh: float) -> Floats:
    """Takes the room in order, until `kwh` is reached. The last quarter may need less power."""
    left_kw = kwh / QUARTER_H - (room.cumsum() - room)
    kw = np.minimum(room, np.maximum(left_kw, bid.least_kw - own_kw))
    return np.where(left_kw > SLACK_KW, kw, 0)


def _soonest(bid: Bid, block: Block, own_kw: Floats, free_kw: Floats, start: float) -> Floats:
    """From the car's own start. For a target, earlier too, as far as is needed to be in time."""
    room, (first, kwh) = _room(bid, own_kw, free_kw), _first_quarter(bid, block, start)
    if block.due is not None:
        due = max(int((block.due - start) // QUARTER_S), 0)
        in_time = room[:due][::-1].cumsum() * QUARTER_H
        first = min(first, max(len(in_time) - 1 - int(in_time.searchsorted(kwh)), 0))
    room[:first] = 0
    return _fill(bid, room, own_kw, kwh)


def _end(bid: Bid, block: Block) -> float:
    return block.start + block.kwh / bid.top_kw * HOUR_S


def _wishes(
    car: int, bid: Bid, blocks: list[Block], own_kw: Floats, start: float
) -> Iterator[Wish]:
    """A kWh in quarter q gains home_chance[q] * (worth - price[q])."""
    ahead_h = (np.arange(len(own_kw)) + 0.5) * QUARTER_H
    hours = ahead_h + (start - bid.time // HOUR_S * HOUR_S) / HOUR_S
    prices = np.array(bid.per_kwh, float)
    spread = max(float(np.abs(prices - prices.mean()).mean()), LEAST_SPREAD)
    price = prices[hours.astype(int).clip(0, len(prices) - 1)]
    price += LATER_SPREADS * spread * ahead_h
    home = np.interp(hours, np.arange(len(bid.home_chance) + 1), (1, *bid.home_chance))
    home = home.clip(LEAST_HOME_CHANCE)
    home /= home[0]  # it has not left since it bid

    planned_kw, chosen, ended = own_kw.copy(), [], -math.inf
    for block in blocks:
        first, kwh = _first_quarter(bid, block, start)
        room = bid.top_kw - planned_kw
        room[:first] = 0
        goes_on = block.start <= ended + HANDOVER_S
        chosen.append(_fill(bid, room, planned_kw, block.kwh if goes_on else kwh))
        planned_kw, ended = planned_kw + chosen[-1], _end(bid, block)
    for block, kw in zip(blocks, chosen, strict=True):
        if not kw.any():
            continue
        # The car knows more than its bid says. It has planned to buy then, so that price is worth
        # paying, and no time that it passed over is better.
        worth = max(block.worth_per_kwh, price[kw > 0].max() + LEAST_GAIN_SPREADS * spread)
        # It has declined a lower price later on, so waiting does cost it the risk of leaving.
        gain = home * (worth - np.where(kw > 0, price, price.clip(price @ kw / kw.sum())))
        best = gain @ kw / kw.sum() * (1 - TIE_SPREADS)
        np.minimum(gain, best, out=gain, where=kw == 0)
        yield Wish(car, block.kwh, kw, gain, spread)


def _book_wishes(
    bids: Sequence[Bid],
    wishes: list[Wish],
    booked: Floats,
    free_kw: Floats,
    held_kw: Floats,
    start: float,
) -> None:
    """Each takes its best time after the premium. What is then left goes to any that gain."""
    if not wishes:
        return
    spreads = np.array([[wish.spread] for wish in wishes])
    gains = np.array([wish.gain_per_kwh for wish in wishes])
    is_held = (held_kw > booked)[[wish.car for wish in wishes]]
    liked = gains + HELD_SPREADS * spreads * (is_held & (gains > 0))
    placed, premium = _place(bids, wishes, liked, booked, free_kw, start)
    liked += (TIE_SPREADS + PLACED_SPREADS * placed) * spreads

    crowded = {wish.car for wish in wishes if premium @ wish.kw > 0}
    # A block that takes the time of another of the same car costs it that one's gain.
    ousted = np.zeros_like(booked)
    for wish in wishes:
        ousted[wish.car] += (wish.gain_per_kwh - premium).clip(0) * wish.kw / bids[wish.car].top_kw
    lacking_kwh = [wish.kwh for wish in wishes]
    for charged in (premium, np.zeros_like(premium)):
        for index in np.argsort((charged - gains).min(axis=1), kind="stable"):
            if (kwh := lacking_kwh[index]) < LEAST_KWH:
                continue
            wish = wishes[index]
            bid, own_kw = bids[wish.car], booked[wish.car]
            room, kw = _room(bid, own_kw, free_kw), np.minimum(wish.kw, bid.top_kw - own_kw)
            ousted[wish.car, wish.kw > 0] = 0
            if wish.car in crowded or kwh < wish.kwh or (kw > room + SLACK_KW).any():
                gain = liked[index] - charged - ousted[wish.car]
                room[(gain <= 0) | (wish.gain_per_kwh <= 0)] = 0
                kw = _best_runs(bid, kwh, gain / wish.spread, room, own_kw)
            own_kw += kw
            free_kw -= kw
            lacking_kwh[index] -= kw.sum() * QUARTER_H


def _place(
    bids: Sequence[Bid],
    wishes: list[Wish],
    gains: Floats,
    booked: Floats,
    free_kw: Floats,
    start: float,
) -> tuple[Floats, Floats]:
    """By quarter: how much of that hour each wish should have, from 0 to 1, and the premium."""
    _, firsts, quarters = np.unique(_hours(start, len(free_kw)), True, return_counts=True)

    def by_hour(values: Floats) -> Floats:
        return np.add.reduceat(values, firsts, axis=-1)

    wanted_kw = np.array([wish.kw for wish in wishes])
    if by_hour(wanted_kw.sum(axis=0) - free_kw).max() <= SLACK_KW:
        return np.zeros_like(gains), np.zeros_like(free_kw)
    kwh, cars = wanted_kw.sum(axis=1) * QUARTER_H, np.array([wish.car for wish in wishes])
    keenness = KEENER ** (gains.max(axis=1).argsort().argsort() / len(wishes))
    hourly = by_hour(gains) / quarters * keenness[:, None]
    most_kwh = by_hour((np.array([[bid.top_kw] for bid in bids]) - booked).clip(0)) * QUARTER_H
    each_cars = np.split(np.arange(len(cars)), np.flatnonzero(np.diff(cars)) + 1)
    demands = [Demand(kwh[own], hourly[own], most_kwh[cars[own[0]]]) for own in each_cars]
    placed_kwh, premium = place(demands, by_hour(free_kw.clip(0)) * QUARTER_H)
    placed = placed_kwh / np.minimum(most_kwh[cars], kwh[:, None]).clip(SLACK_KW)
    return placed.repeat(quarters, axis=1), premium.repeat(quarters)


def _best_runs(bid: Bid, kwh: float, gain: Floats, room: Floats, own_kw: Floats) -> Floats:
    """Few runs, among the quarters that are nearly as good as the best. `gain` is in spreads."""
    kw, ranked = np.zeros(len(room)), np.argsort(-gain)
    for part in range(MOST_PARTS):
        if kwh < LEAST_KWH or not room.any():
            break
        usable = ranked[room[ranked] > 0]
        last = min(int(room[usable].cumsum().searchsorted(kwh / QUARTER_H)), len(usable) - 1)
        merit = (gain - gain[usable[last]] + RUN_SPREADS).clip(0)
        length = min(math.ceil(kwh / (bid.top_kw * QUARTER_H) - 1e-6), len(room))
        total = np.append(0, np.cumsum(room * merit * QUARTER_H))
        score = total[length:] - total[:-length]
        running = np.concatenate([[0], own_kw + kw, [0]]) > 0
        joins = running[: len(score)] | running[length + 1 :]
        best = int((score + (score > 0) * joins * START_SPREADS_KWH).argmax())
        run = usable if part == MOST_PARTS - 1 else np.arange(best, best + length)
        run = run[merit[run] > 0]
        kw[run] += (taken := _fill(bid, room[run], own_kw[run], kwh))
        kwh -= taken.sum() * QUARTER_H
        room[run] = 0
    return kw
