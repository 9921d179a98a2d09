"""Decides which cars get new limits now. No I/O and no clock.

Shapes: N cars and Q quarter hours from the present one, of which the first WINDOW go by the bids.
After those come equal shares, which hold the cap if the coordinator dies.

The rule: in the window, no car's limit rises above its ceiling unless the sum of all ceilings stays
within the cap. So to give one car more, others are lowered first, and it is raised in a later
revision, once their answers have brought their ceilings down.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.control.bid import Bid
from controller.control.car.calibration import METER_NOISE_KW, METER_TOLERANCE
from controller.fleet.allocation import (
    BOOKED_ONLY_QUARTERS,
    QUARTER_H,
    add_shares,
    book,
    equal_shares,
)
from controller.fleet.coordinator.member import COMMANDS_A_DAY, Member
from controller.local_time import DAY_QUARTERS
from controller.time import HOUR_S, MINUTE_S, QUARTER_S

WINDOW, QUARTERS = DAY_QUARTERS, 4 * DAY_QUARTERS
RENEW_S = 10 * HOUR_S  # before the shares of a car that plans come within its reach
RENEWED = QUARTERS - RENEW_S // QUARTER_S - 4  # every car that answers has limits this far ahead
SOON = 2  # quarters
OVERDRAW_QUARTERS = 8  # a car that ignores its limit is expected to go on for so long
LEAST_GAIN_KW, LEAST_GAIN_KWH = 0.5, 1.0  # less is not worth a command
LEAST_LATER_SHARE = 0.25  # of a booking; a smaller change may well be undone before its time
AMPLE_BUDGET = COMMANDS_A_DAY / 2  # below this, the rest is kept for what is soon
SLACK_KW = 1e-6

Mask = NDArray[np.bool_]


def overdraws(power_kw: float, limit_kw: float) -> bool:
    return power_kw > limit_kw * METER_TOLERANCE + METER_NOISE_KW


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each is (Q,), but the last two."""

    cap_kw: Floats
    allowed_kw: Floats  # the most that the fleet may draw with no further word
    booked_kw: Floats  # what the bids have won
    limit_kw: Floats  # (N,): each car's ceiling now
    overdrawing: Mask  # (N,)


class Revision:
    def __init__(self, members: Sequence[Member], cap_kw: Floats, first: int, now: float) -> None:
        self._members, self._cap_kw, self._start = members, cap_kw, float(first * QUARTER_S)
        self._least_kw = np.array([member.least_kw for member in members])
        top_kw = np.array([member.top_kw for member in members])
        self._budget = np.array([member.budget_at(now) for member in members])
        self._due = np.array([not 0 <= now - m.sent_at < RENEW_S for m in members], bool)
        self._shares = equal_shares(self._least_kw, top_kw, cap_kw, self._start)

        self._ceiling, self._sent = np.empty((2, len(members), QUARTERS))
        for car, member in enumerate(members):
            self._ceiling[car] = member.ceiling.row(first, QUARTERS)
            self._sent[car] = member.sent.row(first, QUARTERS)
        self._unset = np.isinf(self._sent)
        for rows in (self._ceiling, self._sent):
            np.minimum(rows, top_kw[:, None], out=rows)
        self._limit_kw = self._ceiling[:, 0].copy()

        self._overdrawing = np.zeros(len(members), bool)
        for car, member in enumerate(members):
            if overdraws(kw := member.drawn_kw(now) or 0.0, self._limit_kw[car]):
                self._overdrawing[car], ahead = True, self._ceiling[car, :OVERDRAW_QUARTERS]
                np.maximum(ahead, kw, out=ahead)
        silent = np.array([member.is_silent(now) for member in members], bool)
        self._movable = ~(silent | self._overdrawing)
        # Where the ceilings will be once the answers that can be expected are in.
        self._coming = np.where(self._movable[:, None], self._sent, self._ceiling)
        self._booked, self._desired = self._allocate(now)
        self._lowered = np.zeros(len(members), bool)

    def rows(self) -> dict[int, Floats]:
        """The new limits of those cars that need a command, by index."""
        urgent, keen = self._raises()
        # It still holds the shares of an unplugged car, and would fill them at any price.
        arrived = np.array([m.plans and not m.planned_when_sent for m in self._members], bool)
        arrived &= self._movable & (self._budget >= 1)
        keen |= arrived
        self._lower(self._movable & self._due)
        self._make_room(urgent, SOON, WINDOW, self._movable)
        self._make_room(keen, WINDOW, WINDOW, self._movable & (self._budget >= 1))
        self._make_room(urgent, 0, RENEWED, self._movable & (self._budget >= AMPLE_BUDGET))

        self._free_kw = (self._cap_kw - self._ceiling.sum(axis=0))[:WINDOW]
        claimed = np.maximum(self._ceiling[:, :WINDOW], self._booked)
        self._spare_kw = self._cap_kw[:WINDOW] - claimed.sum(axis=0)
        being_freed = (self._ceiling - self._coming)[:, :WINDOW].sum(axis=0) > SLACK_KW
        rows = {}
        for car in (*np.flatnonzero(urgent), *np.flatnonzero((keen | self._lowered) & ~urgent)):
            row = self._permitted(car)
            gain = (np.minimum(row[:WINDOW], self._booked[car]) - self._sent[car, :WINDOW]).clip(0)
            # Waiting for room that is on its way saves a second command.
            waits = (being_freed & (self._booked[car] > row[:WINDOW] + SLACK_KW)).any()
            is_worth_it = arrived[car] or (keen[car] and gain.sum() * QUARTER_H >= LEAST_GAIN_KWH)
            is_needed = urgent[car] and gain[:SOON].max() >= LEAST_GAIN_KW
            if self._lowered[car] or is_needed or (is_worth_it and not waits):
                rows[int(car)] = self._claim(car, row)
        for car in np.flatnonzero(self._due & ~self._movable).tolist():
            rows[car] = self._extended(car)
        return rows

    def outlook(self) -> Outlook:
        allowed_kw, booked_kw = self._ceiling.sum(axis=0), self._booked.sum(axis=0)
        return Outlook(self._cap_kw, allowed_kw, booked_kw, self._limit_kw, self._overdrawing)

    def _allocate(self, now: float) -> tuple[Floats, Floats]:
        """What each car has won, (N, WINDOW), and that with its equal share where there is room."""
        movable, start = self._movable, self._start
        room_kw = (self._cap_kw - self._ceiling[~movable].sum(axis=0)).clip(0)
        bids = {
            car: _as_of(start, member.bid, member.drawn_kw(now) or 0.0)
            for car, member in enumerate(self._members)
            if member.bid and movable[car]
        }
        bidders, booked = list(bids), np.zeros_like(self._shares)

        # A car that does not bid is sure of its share, unless another is below its reserve.
        private = movable & np.array([member.bid is None for member in self._members], bool)
        if private.any():
            low = [_reserve_only(bid) for bid in bids.values() if bid.below_reserve]
            left_kw = room_kw[:WINDOW] - book(low, room_kw[:WINDOW], start).sum(axis=0)
            shares = self._shares[private, :WINDOW]
            booked[private, :WINDOW] = add_shares(np.zeros_like(shares), shares, left_kw, start)
        left_kw = room_kw[:WINDOW] - booked[:, :WINDOW].sum(axis=0)
        held_kw = np.where(self._unset[bidders, :WINDOW], 0, self._sent[bidders, :WINDOW])
        booked[bidders, :WINDOW] = book(list(bids.values()), left_kw, start, held_kw)

        desired, shares = np.zeros_like(booked), self._shares.copy()
        shares[
            np.array([member.plans for member in self._members], bool), :BOOKED_ONLY_QUARTERS
        ] = 0
        desired[movable] = add_shares(booked[movable], shares[movable], room_kw, start)
        # Even at the cost of the cap, a dead coordinator leaves no car a whole day with nothing.
        for first in range(WINDOW, QUARTERS, DAY_QUARTERS):
            day = slice(first, first + DAY_QUARTERS)
            blocked = ~desired[:, day].any(axis=1)
            desired[blocked, day] = self._shares[blocked, day]
        return booked[:, :WINDOW], desired

    def _raises(self) -> tuple[Mask, Mask]:
        """The cars that must have what they won at once, and those that may have all of it."""
        won = (self._booked - self._sent[:, :WINDOW]).clip(0)
        cannot_wait = [
            member.bid is not None and any(block.need != "plan" for block in member.bid.blocks)
            for member in self._members
        ]
        urgent = np.array(cannot_wait, bool) & (won[:, :SOON].max(axis=1) >= LEAST_GAIN_KW)
        is_soon = (won[:, :SOON].max(axis=1) >= LEAST_GAIN_KW) & (self._budget >= 1)
        is_large = won.sum(axis=1) >= LEAST_LATER_SHARE * self._booked.sum(axis=1)
        keen = is_soon | (is_large & (self._budget >= AMPLE_BUDGET))
        return urgent, keen & (won.sum(axis=1) * QUARTER_H >= LEAST_GAIN_KWH)

    def _make_room(self, raised: Mask, raised_for: int, quarters: int, may_lower: Mask) -> None:
        """Lowers few cars, so that the cap will hold with what the `raised` ones have won."""
        over_kw = (self._coming.sum(axis=0) - self._cap_kw)[:quarters]
        won = self._booked[raised, :raised_for] - self._coming[raised, :raised_for]
        over_kw[:raised_for] += won.clip(0).sum(axis=0)
        tight = np.flatnonzero(over_kw > SLACK_KW)
        cars, over_kw = np.flatnonzero(may_lower & ~self._lowered), over_kw[tight]
        yields = (self._coming[np.ix_(cars, tight)] - self._desired[np.ix_(cars, tight)]).clip(0)
        use = np.minimum(yields, over_kw).sum(axis=1)
        chosen = np.zeros(len(self._members), bool)
        for index in np.argsort(-use, kind="stable")[: np.count_nonzero(use > SLACK_KW)]:
            if (np.minimum(yields[index], over_kw) > SLACK_KW).any():
                chosen[cars[index]] = True
                over_kw -= yields[index]
        self._lower(chosen)

    def _lower(self, cars: Mask) -> None:
        self._lowered |= cars
        self._coming[cars] = np.minimum(self._coming[cars], self._desired[cars])

    def _permitted(self, car: int) -> Floats:
        """As much of its desired limits as there is room for. Shares leave room for bookings."""
        row: Floats = self._desired[car].copy()
        own_kw, window = self._ceiling[car, :WINDOW], row[:WINDOW]
        np.minimum(window, own_kw + self._free_kw.clip(0), out=window)
        np.minimum(
            window, np.maximum(own_kw, self._booked[car]) + self._spare_kw.clip(0), out=window
        )
        window[window < self._least_kw[car] - SLACK_KW] = 0
        return row

    def _claim(self, car: int, row: Floats) -> Floats:
        own_kw, window = self._ceiling[car, :WINDOW], row[:WINDOW]
        self._free_kw -= (window - own_kw).clip(0)
        self._spare_kw -= (window - np.maximum(own_kw, self._booked[car])).clip(0)
        np.maximum(self._ceiling[car], row, out=self._ceiling[car])
        return row

    def _extended(self, car: int) -> Floats:
        """For a car that is not answering or obeying: no more than it has, but for longer."""
        row: Floats = self._shares[car].copy()
        np.copyto(row[:WINDOW], self._sent[car, :WINDOW], where=~self._unset[car, :WINDOW])
        return row


def _as_of(start: float, bid: Bid, power_kw: float) -> Bid:
    """The bid that a charging car would have made at `start`, so that its booking stays put."""
    if power_kw <= 0 or not bid.blocks or bid.blocks[0].start > bid.time + MINUTE_S:
        return bid
    blocks, drawn_kwh = [], power_kw * (start - bid.time) / HOUR_S
    for block in (replace(bid.blocks[0], start=start), *bid.blocks[1:]):
        if block.kwh > drawn_kwh:
            blocks.append(replace(block, kwh=block.kwh - drawn_kwh))
        drawn_kwh = max(drawn_kwh - block.kwh, 0)
    return replace(bid, blocks=tuple(blocks))


def _reserve_only(bid: Bid) -> Bid:
    return replace(bid, blocks=tuple(block for block in bid.blocks if block.need == "reserve"))
