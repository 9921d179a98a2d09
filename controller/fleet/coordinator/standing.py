"""Books the bids so that what a car already holds stands, unless another needs it clearly more.

Most bids are nearly equal, so booking afresh would move every car whenever one bid changes.
Here blocks are booked in tiers of worth, and a held quarter hour goes a few tiers ahead of the
block that it serves.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.control.bid import Bid, Block
from controller.fleet.allocation import QUARTER_H, SLACK_KW, book
from controller.time import HOUR_S

TIER_RATIO, HEAD_START = 1.15, 3  # so it takes about 1.5 times the worth to displace a booking
LEAST_WORTH = 1e-4
LEAST_REST_KWH = 1.0  # a car that lacks less than this of a block is not booked for it
FRESH_S = 2 * HOUR_S
UNUSED = np.iinfo(np.int64).min


def rebook(bids: Sequence[Bid], cap_kw: Floats, start: float, held_kw: Floats) -> Floats:
    """(N, Q), like `book`. `held_kw` holds bookings only, and no shares."""
    urgent = [replace(bid, blocks=tuple(b for b in bid.blocks if b.need != "plan")) for bid in bids]
    booked = book(urgent, cap_kw, start)
    free_kw = (cap_kw - booked.sum(axis=0)).clip(0)
    standing_kw, tiers = (held_kw - booked).clip(0), np.full(booked.shape, UNUSED)
    # By tier and car: each block, and the energy that the car has once it is served.
    asked: dict[int, dict[int, list[tuple[Block, float]]]] = defaultdict(lambda: defaultdict(list))
    for car, bid in enumerate(bids):
        blocks = sorted((b for b in bid.blocks if b.need == "plan"), key=lambda b: -b.worth_per_kwh)
        kwh = booked[car].sum() * QUARTER_H if urgent[car].blocks else 0.0
        for block in blocks:
            kwh += block.kwh
            asked[_tier(block)][car].append((block, kwh))
        if blocks and bid.per_kwh and start - bid.time < FRESH_S and standing_kw[car].any():
            tiers[car] = _held_tiers(bid, blocks, standing_kw[car], start)

    holders, quarters = np.nonzero(tiers != UNUSED)
    held_tiers = tiers[holders, quarters]
    for tier in sorted({*asked, *np.unique(held_tiers).tolist()}, reverse=True):
        for car, quarter in zip(
            holders[held_tiers == tier], quarters[held_tiers == tier], strict=True
        ):
            kw = min(held_kw[car, quarter] - booked[car, quarter], free_kw[quarter])
            if kw > 0 and booked[car, quarter] + kw >= bids[car].least_kw - SLACK_KW:
                booked[car, quarter] += kw
                free_kw[quarter] -= kw
        rest = {
            car: replace(bids[car], blocks=lacking)
            for car, wanted in asked[tier].items()
            if (lacking := _rest(wanted, booked[car].sum() * QUARTER_H))
        }
        cars = list(rest)
        own_kw = booked[cars]
        booked[cars] = book(list(rest.values()), free_kw, start, held_kw[cars], own_kw)
        free_kw = (free_kw - (booked[cars] - own_kw).sum(axis=0)).clip(0)
    return booked


def _tier(block: Block) -> int:
    return math.floor(math.log(max(block.worth_per_kwh, LEAST_WORTH), TIER_RATIO))


def _held_tiers(bid: Bid, blocks: list[Block], held_kw: Floats, start: float) -> NDArray[np.int64]:
    """The first energy held serves the best block. What has become expensive does not stand."""
    prices, first_hour = np.array(bid.per_kwh), bid.time // HOUR_S * HOUR_S

    def price_at(hours: Floats) -> Floats:
        return np.take(prices, hours.astype(int), mode="clip")

    wanted = price_at((np.array([block.start for block in blocks]) - first_hour) / HOUR_S)
    price = price_at((start - first_hour) / HOUR_S + QUARTER_H * np.arange(len(held_kw)))
    kwh = held_kw * QUARTER_H * (price <= wanted.max() + np.abs(prices - prices.mean()).mean())
    # Nor does what comes after the car has fallen behind its own plan, as it may leave meanwhile.
    ends = start + QUARTER_H * HOUR_S * np.arange(1, len(held_kw) + 1)
    planned = sum((bid.top_kw * (ends - b.start) / HOUR_S).clip(0, b.kwh) for b in blocks)
    kwh[np.logical_or.accumulate(planned - held_kw.cumsum() * QUARTER_H > LEAST_REST_KWH)] = 0
    served = np.cumsum([block.kwh for block in blocks])
    served[-1] += bid.top_kw * QUARTER_H  # a booking allows for time that the car cannot use
    tiers = np.array([*(_tier(block) + HEAD_START for block in blocks), UNUSED])
    return np.where(kwh > 0, tiers[served.searchsorted(kwh.cumsum() - kwh, "right")], UNUSED)


def _rest(wanted: list[tuple[Block, float]], booked_kwh: float) -> tuple[Block, ...]:
    """What the car still lacks of these blocks."""
    return tuple(
        replace(block, kwh=min(block.kwh, kwh - booked_kwh))
        for block, kwh in wanted
        if kwh - booked_kwh >= min(block.kwh, LEAST_REST_KWH) - SLACK_KW
    )
