"""One car, as the coordinator knows it: what it was sent, and what it may therefore be holding."""

import math
from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats
from controller.control.bid import Bid
from controller.control.commands.messages import Schedule
from controller.fleet.schedules import QUARTER_MINUTES, schedule_command
from controller.time import DAY_S, HOUR_S, MINUTE_S, QUARTER_S

ANSWER_S = MINUTE_S  # a car that takes longer is planned around
SETTLE_S = MINUTE_S  # from its answer until it has reacted, and has said what it draws
LONGEST_RETRY_S, LONGEST_RETRY_IF_REFUSED_S = HOUR_S, 6 * HOUR_S  # a refusal is logged on its disk
# Each command is a write to the car's SD card, so those that can wait come out of a budget.
COMMANDS_A_DAY = 10.0


@dataclass(frozen=True, eq=False)
class Limits:
    """By quarter hour, from the one numbered `first`. There is no limit after the last."""

    first: int
    kw: Floats

    def row(self, first: int, quarters: int) -> Floats:
        row, skipped = np.full(quarters, np.inf), first - self.first
        early = min(max(-skipped, 0), quarters)  # only after the clock has gone back
        known = self.kw[max(skipped, 0) :][: quarters - early]
        row[:early], row[early : early + len(known)] = self.kw[0], known
        return row

    def highest(self, other: "Limits") -> "Limits":
        kw = np.maximum(self.row(other.first, len(other.kw)), other.kw)
        return Limits(other.first, kw)


UNLIMITED = Limits(0, np.array([np.inf]))


@dataclass(eq=False)
class Member:
    name: str
    least_kw: float
    top_kw: float
    heard_at: float | None = None
    has_told_power: bool = False  # or those two are from the configuration

    sent: Limits = UNLIMITED
    serial: int = 0
    sent_at: float = -math.inf
    # The highest of all that it may hold. It falls only once an answer has had time to take effect.
    ceiling: Limits = UNLIMITED
    confirmed_at: float | None = None
    budget: float = COMMANDS_A_DAY  # as of `sent_at`
    firm_quarters: int | None = None  # of `sent`; None if all are

    # The rest is not stored.
    bid: Bid | None = None  # None if it does not share
    power_kw: float | None = None
    power_counts_until: float = -math.inf
    asked_at: float | None = None  # when it was first sent what it has not answered
    refusal: str | None = None
    retry_at: float = math.inf
    retries: int = 0
    roll_calls_missed: int = 0  # in a row
    roll_calls_ignored: int = 0  # those of them during which it answered its schedule

    @property
    def plans(self) -> bool:
        """Whether it is plugged in, and chooses its hours by price."""
        return bool(self.bid and self.bid.per_kwh)

    @property
    def firm_until(self) -> float:
        firm = math.inf if self.firm_quarters is None else self.firm_quarters
        return (self.sent.first + firm) * QUARTER_S

    def is_silent(self, now: float) -> bool:
        is_late = self.asked_at is not None and now - self.asked_at >= ANSWER_S
        return is_late or self.refusal is not None

    def budget_at(self, now: float) -> float:
        earned = COMMANDS_A_DAY * min(max(now - self.sent_at, 0) / DAY_S, 1)
        return min(self.budget + earned, COMMANDS_A_DAY)

    def drawn_kw(self, now: float) -> float | None:
        return self.power_kw if now < self.power_counts_until else None

    def give(self, group: str, first: int, kw: Floats, firm: int | None, now: float) -> None:
        """The quarter before `first` goes with it, so that a rise at its start is still late."""
        before_kw = min(self.sent.row(first - 1, 1)[0], kw[0])
        self.budget = max(self.budget_at(now) - 1, 0)
        self.serial, self.sent_at = max(self.serial + 1, int(now)), now
        self.firm_quarters = firm and firm + 1
        self.sent = Limits(first - 1, np.append(before_kw, kw))
        minutes = sum(minutes for minutes, _ in self.command(group).steps)
        self.sent = Limits(first - 1, self.sent.kw[: minutes // QUARTER_MINUTES])
        self.ceiling, self.confirmed_at = self.ceiling.highest(self.sent), None
        self.expect_answer(now)

    def command(self, group: str) -> Schedule:
        start = self.sent.first * QUARTER_S
        return schedule_command(group, self.serial, start, self.sent.kw, self.firm_quarters)

    def expect_answer(self, now: float) -> None:
        self.asked_at = now if self.asked_at is None else self.asked_at
        longest_s = LONGEST_RETRY_IF_REFUSED_S if self.refusal else LONGEST_RETRY_S
        self.retry_at = now + min(ANSWER_S * 2.0 ** min(self.retries, 20), longest_s)

    def confirm(self, now: float) -> None:
        self.confirmed_at = now if self.confirmed_at is None else self.confirmed_at
        self.asked_at, self.refusal, self.retry_at, self.retries = None, None, math.inf, 0

    def refuse(self, reason: str, now: float) -> None:
        """Its clock is wrong, its store is lost or it holds another's, so nothing is sure."""
        self.ceiling, self.confirmed_at, self.refusal = UNLIMITED, None, reason
        self.expect_answer(now)

    def settle(self, now: float) -> bool:
        """True if its ceiling has just come down to what it was last sent."""
        if self.ceiling is self.sent or self.confirmed_at is None:
            return False
        if now - self.confirmed_at < SETTLE_S:
            return False
        self.ceiling = self.sent
        return True

    def forget_limits(self) -> None:
        self.sent = self.ceiling = UNLIMITED
        self.sent_at, self.confirmed_at, self.retry_at = -math.inf, None, math.inf
