"""Decides which cars get new limits now. No I/O and no clock.

Shapes: N cars and QUARTERS quarter hours from the present one. Bids are booked over the first
WINDOW, but a schedule carries only the NEAR bookings, and those for a target. The rest of it is
equal shares, which hold the cap and let every car charge if the coordinator dies.

The rule: in the window, no car's limit rises above its ceiling unless the sum of all ceilings stays
within the cap. So to give one car more, others are lowered first, and it is raised in a later
revision, once their answers have brought their ceilings down.

The allocation shifts with every bid, and a car can afford few commands. So a car is raised only
when it holds clearly less than it has won, and lowered only where the room is needed.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.control.bid import Bid
from controller.control.car.calibration import METER_NOISE_KW, METER_TOLERANCE
from controller.fleet.allocation import QUARTER_H, add_shares, book, equal_shares
from controller.fleet.coordinator.member import COMMANDS_A_DAY, Member
from controller.local_time import DAY_QUARTERS
from controller.time import HOUR_S, MINUTE_S, QUARTER_S

RENEW_S = 20 * HOUR_S  # before a car takes its provisional limits for final
# In quarter hours.
SOON, WINDOW, QUARTERS = 2, DAY_QUARTERS, 4 * DAY_QUARTERS
NEAR = 24  # also the longest that bookings keep a car from its share, if the coordinator dies
RENEWED = QUARTERS - RENEW_S // QUARTER_S - 4  # every car that answers has limits this far ahead
NOTICE = 5  # a car is sent its booking when that is about to begin, as until then it keeps moving
FIRM_AFTER = 12  # a car that is moved earlier must not count on the hours after those that it chose
URGENT = 8  # room for a car that cannot wait is made this far ahead, whatever the budgets
OVERDRAW = 8  # a car that ignores its limit is expected to go on for one to two times this

# What is worth a command.
LEAST_GAIN_KW, LEAST_GAIN_KWH = 0.5, 1.0
LATE_SHARE = 0.25  # of a car's booking, which it would get later or not at all
MOVED_SHARE = 0.6  # of its booking, which it would get at another time
AMPLE_BUDGET = COMMANDS_A_DAY / 2  # below this, the rest is kept for what is near
BUSY_SHARE = 0.1  # of the cap; where this much is booked, more bids are likely to follow
SLACK_KW = 1e-6

Mask = NDArray[np.bool_]


def overdraws(power_kw: float, limit_kw: float) -> bool:
    return power_kw > limit_kw * METER_TOLERANCE + METER_NOISE_KW


class Row(NamedTuple):
    kw: Floats
    firm_quarters: int | None  # that the car is to plan around; None for all


@dataclass(frozen=True, eq=False)
class Outlook:
    """The first three are by quarter hour, and the others by car."""

    cap_kw: Floats
    allowed_kw: Floats  # the most that the fleet may draw with no further word
    booked_kw: Floats  # what the bids have won
    limit_kw: Floats  # the ceiling now
    overdrawing: Mask


class Revision:
    def __init__(self, members: Sequence[Member], cap_kw: Floats, first: int, now: float) -> None:
        self._members, self._cap_kw, self._start = members, cap_kw, float(first * QUARTER_S)
        self._least_kw = np.array([member.least_kw for member in members])
        top_kw = np.array([member.top_kw for member in members])
        self._budget = np.array([member.budget_at(now) for member in members])
        self._due = _mask(not 0 <= now - member.sent_at < RENEW_S for member in members)
        self._plans = _mask(member.plans for member in members)
        self._idle = _mask(bool(member.bid and not member.bid.blocks) for member in members)
        self._shares = equal_shares(self._least_kw, top_kw, cap_kw, self._start)

        self._ceiling, self._sent = np.empty((2, len(members), QUARTERS))
        for car, member in enumerate(members):
            self._ceiling[car] = member.ceiling.row(first, QUARTERS)
            self._sent[car] = member.sent.row(first, QUARTERS)
        self._unset = np.isinf(self._sent[:, :WINDOW])
        for rows in (self._ceiling, self._sent):
            np.minimum(rows, top_kw[:, None], out=rows)
        self._limit_kw = self._ceiling[:, 0].copy()

        self._overdrawing = np.zeros(len(members), bool)
        for car, member in enumerate(members):
            if overdraws(kw := member.drawn_kw(now) or 0.0, self._limit_kw[car]):
                ahead = self._ceiling[car, : 2 * OVERDRAW - first % OVERDRAW]
                np.maximum(ahead, kw, out=ahead)
                self._overdrawing[car] = True
        self._movable = ~(_mask(member.is_silent(now) for member in members) | self._overdrawing)
        self._room_kw = (cap_kw - self._ceiling[~self._movable].sum(axis=0)).clip(0)
        # Where the ceilings will be once the answers that can be expected are in.
        self._coming = np.where(self._movable[:, None], self._sent, self._ceiling)
        sent = self._sent[:, :WINDOW]
        self._held = sent * (sent > self._shares[:, :WINDOW] + SLACK_KW)  # bookings, not shares
        self._holds_bookings = self._plans & self._held.any(axis=1)
        self._won = self._allocate(now)
        targets = np.array([_quarters_to_target(member.bid, self._start) for member in members])
        self._has_target = targets > 0
        self._booked = self._won * (np.arange(WINDOW) < targets.clip(NEAR)[:, None])
        self._busy = self._booked[:, :NEAR].sum(axis=0) > BUSY_SHARE * cap_kw[:NEAR]
        self._desired = self._with_shares()
        self._lowered = np.zeros(len(members), bool)

    def rows(self) -> dict[int, Row]:
        """The new limits of those cars that need a command, by index."""
        urgent, short = self._claims()
        unaware = self._unaware()
        for car in np.flatnonzero(self._movable & self._due).tolist():
            self._lower(car, np.zeros(0, int))
        self._make_room(urgent, URGENT, WINDOW, least_budget=0)
        self._make_room(short, WINDOW, WINDOW, least_budget=1)
        self._make_room(urgent, 0, RENEWED, AMPLE_BUDGET)

        self._free_kw = (self._cap_kw - self._ceiling.sum(axis=0))[:WINDOW]
        claimed = np.maximum(self._ceiling[:, :WINDOW], self._booked)
        self._spare_kw = self._cap_kw[:WINDOW] - claimed.sum(axis=0)
        being_freed = (self._ceiling - self._coming)[:, :WINDOW].sum(axis=0) > SLACK_KW
        rows, others = {}, (short | unaware | self._lowered) & ~urgent
        for car in [*np.flatnonzero(urgent).tolist(), *np.flatnonzero(others).tolist()]:
            row, booked, sent = self._permitted(car), self._booked[car], self._sent[car, :WINDOW]
            gain = (np.minimum(row[:WINDOW], booked) - sent).clip(0)
            is_needed = urgent[car] and gain[:SOON].max() >= LEAST_GAIN_KW
            is_worth_it = short[car] and gain.sum() >= (booked - sent).clip(0).sum() / 2
            is_worth_it |= unaware[car] and not short[car]
            # Waiting for room that is on its way saves a second command.
            waits = (being_freed & (booked > row[:WINDOW] + SLACK_KW)).any()
            if self._lowered[car] or is_needed or (is_worth_it and not waits):
                rows[car] = Row(self._take(car, row), self._firm_quarters(car))
        for car in np.flatnonzero(self._due & ~self._movable).tolist():
            rows[car] = Row(self._extended(car), None)
        return rows

    def outlook(self) -> Outlook:
        allowed_kw, booked_kw = self._ceiling.sum(axis=0), self._won.sum(axis=0)
        return Outlook(self._cap_kw, allowed_kw, booked_kw, self._limit_kw, self._overdrawing)

    def _allocate(self, now: float) -> Floats:
        """(N, WINDOW): what each car has won."""
        movable, start, room_kw = self._movable, self._start, self._room_kw[:WINDOW]
        bids = {
            car: _as_of(start, member.bid, member.drawn_kw(now) or 0.0)
            for car, member in enumerate(self._members)
            if member.bid and movable[car]
        }
        bidders, won = list(bids), np.zeros_like(self._held)

        # A car that does not bid is sure of its share, unless another is below its reserve.
        private = movable & _mask(member.bid is None for member in self._members)
        if private.any():
            low = [_reserve_only(bid) for bid in bids.values() if bid.below_reserve]
            left_kw = room_kw - book(low, room_kw, start).sum(axis=0)
            won[private] = add_shares(won[private], self._shares[private, :WINDOW], left_kw, start)
        left_kw = room_kw - won.sum(axis=0)
        won[bidders] = book(list(bids.values()), left_kw, start, self._held[bidders])
        return won

    def _with_shares(self) -> Floats:
        """(N, QUARTERS): each car's bookings, and its equal share where there is room."""
        movable, desired, shares = self._movable, np.zeros_like(self._shares), self._shares.copy()
        desired[:, :WINDOW] = self._booked
        shares[self._plans, :NEAR] *= ~self._busy  # or taking it back would cost a command
        desired[movable] = add_shares(desired[movable], shares[movable], self._room_kw, self._start)
        # Even at the cost of the cap, a dead coordinator leaves no car a whole day with nothing.
        for first in range(WINDOW, QUARTERS, DAY_QUARTERS):
            day = slice(first, first + DAY_QUARTERS)
            blocked = ~desired[:, day].any(axis=1)
            desired[blocked, day] = self._shares[blocked, day]
        return desired

    def _claims(self) -> tuple[Mask, Mask]:
        """The cars that must have their bookings at once, and those that are short of them."""
        booked = self._booked
        lacks = np.where(booked > 0, booked - self._sent[:, :WINDOW], -self._held)
        until = self._start + SOON * QUARTER_S
        cannot_wait = _mask(
            bool(bid and any(block.need != "plan" and block.start < until for block in bid.blocks))
            for bid in (member.bid for member in self._members)
        )
        urgent = cannot_wait & (lacks[:, :SOON].max(axis=1) >= LEAST_GAIN_KW)
        behind = lacks.cumsum(axis=1)
        late, moved, whole = behind.max(axis=1), lacks.clip(0).sum(axis=1), booked.sum(axis=1)
        is_much = (late >= LATE_SHARE * whole) | (moved >= MOVED_SHARE * whole)
        is_affordable = self._budget >= np.where(is_much, 1, AMPLE_BUDGET)
        # A car with a target must see that it will be met, or it warns its driver.
        soon = np.where(self._has_target, late, behind[:, :NOTICE].max(axis=1))
        return urgent, is_affordable & (soon * QUARTER_H >= LEAST_GAIN_KWH)

    def _unaware(self) -> Mask:
        """The cars that hold a booking which begins soon, but see no reason to charge so early."""
        holds = self._sent[:, :WINDOW] >= self._booked - SLACK_KW
        unaware = self._plans & self._booked[:, :NOTICE].any(axis=1) & holds[:, :NOTICE].all(axis=1)
        unaware &= self._budget >= 1
        for car in np.flatnonzero(unaware).tolist():
            firm_s = max(self._members[car].firm_until - self._start, 0)
            unaware[car] = self._quarters_ahead(car) * QUARTER_S > firm_s
        return unaware

    def _make_room(self, raised: Mask, raised_for: int, quarters: int, least_budget: float) -> None:
        """Lowers few cars, so that the cap will hold with what the `raised` ones have won."""
        over_kw = (self._coming.sum(axis=0) - self._cap_kw)[:quarters]
        won = self._booked[raised, :raised_for] - self._coming[raised, :raised_for]
        over_kw[:raised_for] += won.clip(0).sum(axis=0)
        tight = np.flatnonzero(over_kw > SLACK_KW)
        over_kw = over_kw[tight]
        cars = np.flatnonzero(self._movable & ((self._budget >= least_budget) | self._lowered))
        yields = (self._coming[np.ix_(cars, tight)] - self._desired[np.ix_(cars, tight)]).clip(0)
        use = np.minimum(yields, over_kw).sum(axis=1)
        # First those that get a command anyway, and then those that lose nothing by it.
        order = np.lexsort((-use, ~self._idle[cars], ~(self._lowered | raised)[cars]))
        for index in order[use[order] > SLACK_KW]:
            if (needed := np.minimum(yields[index], over_kw) > SLACK_KW).any():
                self._lower(cars[index], tight[needed])
                over_kw[needed] -= yields[index, needed]

    def _lower(self, car: int, needed: NDArray[np.intp]) -> None:
        self._lowered[car] = True
        coming, desired = self._coming[car], self._desired[car]
        if self._idle[car] and len(needed):  # or the next arrival would cost it another command
            desired[:NEAR][self._busy] = 0
        kept = NEAR * self._holds_bookings[car]
        coming[needed] = np.minimum(coming[needed], desired[needed])
        coming[kept:] = np.minimum(coming[kept:], desired[kept:])

    def _permitted(self, car: int) -> Floats:
        """As much of its desired limits as there is room for. Shares leave room for bookings."""
        row: Floats = self._desired[car].copy()
        own_kw, booked, window = self._ceiling[car, :WINDOW], self._booked[car], row[:WINDOW]
        np.minimum(window, own_kw + self._free_kw.clip(0), out=window)
        np.minimum(window, np.maximum(own_kw, booked) + self._spare_kw.clip(0), out=window)
        if self._holds_bookings[car] and (booked > window + SLACK_KW)[:NEAR].any():
            np.maximum(row[:NEAR], self._coming[car, :NEAR], out=row[:NEAR])  # to make up for it
        window[window < self._least_kw[car] - SLACK_KW] = 0
        return row

    def _take(self, car: int, row: Floats) -> Floats:
        own_kw, window = self._ceiling[car, :WINDOW], row[:WINDOW]
        self._free_kw -= (window - own_kw).clip(0)
        self._spare_kw -= (window - np.maximum(own_kw, self._booked[car])).clip(0)
        np.maximum(self._ceiling[car], row, out=self._ceiling[car])
        return row

    def _quarters_ahead(self, car: int) -> int:
        """Until when its booking is ahead of its own plan."""
        if not (bid := self._members[car].bid) or not self._booked[car].any():
            return 0
        ends = self._start + QUARTER_S * np.arange(1, WINDOW + 1)
        own_kwh = sum((bid.top_kw * (ends - b.start) / HOUR_S).clip(0, b.kwh) for b in bid.blocks)
        booked_kwh = (self._booked[car].cumsum() * QUARTER_H).clip(max=np.max(own_kwh))
        ahead = np.flatnonzero(booked_kwh - own_kwh > bid.top_kw * QUARTER_H)
        return int(ahead[-1]) + 1 if len(ahead) else 0

    def _firm_quarters(self, car: int) -> int | None:
        """A car that bids needs to see its limits only if it is to charge before it meant to."""
        if self._members[car].bid is None:
            return None
        return (ahead := self._quarters_ahead(car)) and ahead + FIRM_AFTER

    def _extended(self, car: int) -> Floats:
        """For a car that is not answering or obeying: no more than it has, but for longer."""
        row: Floats = self._shares[car].copy()
        np.copyto(row[:WINDOW], self._sent[car, :WINDOW], where=~self._unset[car])
        return row


def _mask(flags: Iterable[bool]) -> Mask:
    return np.fromiter(flags, bool)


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


def _quarters_to_target(bid: Bid | None, start: float) -> float:
    dues = (block.due for block in bid.blocks if block.due) if bid else ()
    return (max(dues, default=start) - start) / QUARTER_S


def _reserve_only(bid: Bid) -> Bid:
    return replace(bid, blocks=tuple(block for block in bid.blocks if block.need == "reserve"))
