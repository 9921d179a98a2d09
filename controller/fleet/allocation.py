"""Shares a cap among cars, as a limit for each car and quarter hour. No I/O and no clock.

A car plans around the limits that lie ahead, so they are also its warning of congestion.

Shapes: N cars and Q quarter hours. `start` is the beginning of the first quarter hour. A limit is
0, or from the car's least to its top power, and the limits of a quarter never exceed its cap.
"""

import math
from collections.abc import Sequence
from typing import get_args

import numpy as np

from controller.arrays import Floats
from controller.control.bid import LEAST_KWH, Bid, Block, Need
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
# A car that has a plan gets no share this far ahead. It would take the share for all that it can
# ever have, and fill it at any price.
BOOKED_ONLY_QUARTERS = 48
# In price spreads, so that they mean the same in every currency.
LEAST_GAIN_SPREADS = 0.1
HELD_SPREADS = 0.05  # a kWh: for a quarter that the car holds already, so that limits are steady
START_SPREADS_KWH = 0.3  # for joining a run, which saves a start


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
    bids: Sequence[Bid],
    cap_kw: Floats,
    start: float,
    held_kw: Floats | None = None,
    own_kw: Floats | None = None,
) -> Floats:
    """(N, Q): the blocks in order of need and worth, each at the best time that still has room.

    They are added to `own_kw`, which the cars have beside the cap. A block that must move prefers
    the quarters in `held_kw`, so that fewer limits change.
    """
    booked = np.zeros((len(bids), len(cap_kw))) if own_kw is None else own_kw.copy()
    free_kw = cap_kw.clip(0).astype(float)
    queue = [
        (URGENCY[block.need], block.due or 0, -block.worth_per_kwh, car, number)
        for car, bid in enumerate(bids)
        for number, block in enumerate(bid.blocks)
        if block.start + block.kwh / bid.top_kw * HOUR_S + LAPSES_AFTER_S > start
    ]
    queue.sort()
    _share_reserve_power(bids, [car for rank, *_, car, _ in queue if rank == 0], booked, free_kw)
    for *_, car, number in queue:
        bid, block = bids[car], bids[car].blocks[number]
        held = None if held_kw is None else held_kw[car]
        if block.need == "plan" and bid.per_kwh:
            kw = _best_time(bid, block, booked[car], free_kw, start, held)
        else:
            kw = _soonest(bid, block, booked[car], free_kw, start)
        booked[car] += kw
        free_kw -= kw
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


def _best_time(
    bid: Bid, block: Block, own_kw: Floats, free_kw: Floats, start: float, held_kw: Floats | None
) -> Floats:
    """The time that the car chose, or else the run with the highest expected gain.

    A kWh in quarter q gains home_chance[q] * (worth - price[q]). None is booked at a loss.
    """
    room, (first, kwh) = _room(bid, own_kw, free_kw), _first_quarter(bid, block, start)
    wanted = bid.top_kw - own_kw
    wanted[:first] = 0
    wanted = _fill(bid, wanted, own_kw, kwh)
    if (wanted <= room + SLACK_KW).all():
        return wanted

    quarters = len(free_kw)
    hours = (start - bid.time // HOUR_S * HOUR_S) / HOUR_S + (np.arange(quarters) + 0.5) * QUARTER_H
    prices = np.array(bid.per_kwh)
    spread = max(float(np.abs(prices - prices.mean()).mean()), LEAST_SPREAD)
    price = prices[hours.astype(int).clip(0, len(prices) - 1)]
    home = np.interp(hours, np.arange(len(bid.home_chance) + 1), (1, *bid.home_chance))
    # The car has planned to buy it then, so it is worth more than that price.
    worth = max(block.worth_per_kwh, price[wanted > 0].max() + LEAST_GAIN_SPREADS * spread)
    gain = home * (worth - price)
    if held_kw is not None:
        gain[(held_kw >= bid.top_kw) & (gain > 0)] += HELD_SPREADS * spread

    room[gain <= 0] = 0
    kw, kwh = np.zeros(quarters), block.kwh
    for _ in range(MOST_PARTS):
        if kwh < LEAST_KWH or not room.any():
            break
        kwh += bid.top_kw * HANDOVER_S / HOUR_S
        length = min(math.ceil(kwh / (bid.top_kw * QUARTER_H) - 1e-6), quarters)
        total = np.append(0, np.cumsum(room * gain * QUARTER_H))
        score = total[length:] - total[:-length]
        running = np.concatenate([[0], own_kw + kw, [0]]) > 0
        joins = running[: len(score)] | running[length + 1 :]
        best = int((score + (score > 0) * joins * START_SPREADS_KWH * spread).argmax())
        run = slice(best, best + length)
        taken = _fill(bid, room[run], own_kw[run], kwh)
        kw[run] += taken
        kwh -= taken.sum() * QUARTER_H
        room[run] = 0
    return kw
