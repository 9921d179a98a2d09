"""The coordinator's state, and how messages and time change it. No I/O and no clock."""

import json
import math
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import ValidationError

from controller.errors import InputError
from controller.fleet.coordinator.config import FleetConfig, is_name
from controller.fleet.coordinator.member import ANSWER_S, SETTLE_S, UNLIMITED, Member
from controller.fleet.coordinator.revision import QUARTERS, Outlook, Revision, overdraws
from controller.service.mqtt.bid_message import BidMessage
from controller.service.mqtt.gateway import GROUP_ROOT
from controller.service.mqtt.payloads import AckReport, GridReport
from controller.time import DAY_S, HOUR_S, MINUTE_S, QUARTER_S
from hw.settings import explain

TOPICS = ("+/grid/bid", "+/grid/ack", "+/grid/report")
MAX_MESSAGE_BYTES = 16 * 1024
MAX_CARS = 50_000
MOST_UNLISTED_KW = 22.2  # 32 A on three phases, so that one wild bid cannot claim the whole cap
MOST_PHASES = 3
GATHER_S = 15  # after connecting, for the retained bids and the answers to the roll call
REVISE_S = 5 * MINUTE_S
REVISE_FOR_BIDS_S = MINUTE_S  # unless one cannot wait
ROLL_CALL_S = HOUR_S
ROLL_CALLS_TO_LEAVE = 6  # ignored by a car that is online; fewer could be lost messages
FORGET_S = 30 * DAY_S
POWER_S = 20 * MINUTE_S  # a car that draws power says so more often than this
OVERDRAW_S = 12 * HOUR_S  # for a car that was over its limit when it fell silent
RECENT_REPORTS = 20
NAMED_CARS = 5


class Outgoing(NamedTuple):
    topic: str
    payload: str
    retain: bool


@dataclass
class Deliveries:
    """The cars' reports on this coordinator's schedules, since it started."""

    counts: Counter[bool | None] = field(default_factory=Counter)  # by `kept`
    imported_kwh: float = 0.0
    recent: deque[tuple[str, GridReport]] = field(
        default_factory=lambda: deque(maxlen=RECENT_REPORTS)
    )


class Coordinator:
    """What is in `unsaved` must be on the disk before the messages of the same step are sent."""

    def __init__(self, config: FleetConfig, members: Iterable[Member], now: float) -> None:
        self.members = {member.name: member for member in members}
        self.unsaved: set[str] = set()  # also those that are no longer members
        self.deliveries = Deliveries()
        self.outlook: tuple[int, list[Member], Outlook] | None = None  # with its first quarter
        self.schedules_given = 0
        self._connected_at: float | None = None
        self._republish = False
        self._revise_at = self._roll_call_at = self._last_step = -math.inf
        self._reported: dict[tuple[str, str], None] = {}
        self._leaving: dict[str, str] = {}  # by car, what is still to be retained for it
        self._has_heard = False
        self.configure(config, now)

    def configure(self, config: FleetConfig, now: float) -> None:
        self.config, self._revise_at = config, now
        for name in config.cars:
            self._member(name)
        for name, member in list(self.members.items()):
            listed_kw = config.cars.get(name)
            if listed_kw == 0 or (listed_kw is None and member.heard_at is None):
                self._remove(name, now)
            elif not member.has_told_power:
                kw = listed_kw or config.unknown_car_kw
                self._set_power(member, self._assumed_least_kw(kw), kw, now)

    def set_connected(self, connected: bool, now: float) -> None:
        """A broker that has restarted may have lost what was retained, so all is sent again."""
        self._connected_at, self._republish = now if connected else None, True
        self._roll_call_at, self._has_heard = now, False

    @property
    def connected(self) -> bool:
        return self._connected_at is not None

    def problems(self, now: float) -> dict[str, str | None]:
        """By code; None where there is none."""
        waited_s = now - (now if self._connected_at is None else self._connected_at)
        unheard = (
            "No car has answered. Check that the cars list this group under [mqtt] groups, and "
            "that the broker's access list gives this login the operator's rights."
        )
        guessed = sorted(
            member.name
            for member in self.members.values()
            if not member.has_told_power and member.least_kw < member.top_kw
        )
        whole_cap = (
            f"These cars do not share, may draw more than the cap, and so take turns with all of "
            f"it: {', '.join(guessed[:NAMED_CARS])}. One that is only on or off cannot charge. Set "
            "share_flexibility in the car, or list its full power under [cars] if that is lower."
        )
        return {
            "unheard": unheard if waited_s > ANSWER_S and not self._has_heard else None,
            "whole_cap": whole_cap if guessed else None,
        }

    def hear(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        """Raises InputError for a message that cannot be used, and then changes nothing."""
        name, _, kind = topic.partition("/grid/")
        if not is_name(name):
            raise InputError("the car's prefix is too long or not printable")
        if len(payload) > MAX_MESSAGE_BYTES:
            raise InputError(f"a message may be {MAX_MESSAGE_BYTES} bytes at most")
        try:
            if not payload:
                if kind == "bid" and name in self.members:
                    self._withdraw_bid(self.members[name], now)
            elif kind == "bid":
                self._hear_bid(name, BidMessage.model_validate_json(payload), retained, now)
            elif kind == "ack":
                self._hear_ack(name, AckReport.model_validate_json(payload), now)
            elif kind == "report":
                self._hear_report(name, GridReport.model_validate_json(payload))
        except ValidationError as error:
            raise InputError(explain(error, BidMessage)) from None

    def step(self, now: float) -> list[Outgoing]:
        if now // QUARTER_S != self._last_step // QUARTER_S or now < self._last_step:
            self._revise_at = now
        self._last_step = now
        for member in self.members.values():
            if member.settle(now):
                self.unsaved.add(member.name)
                self._revise_at = now
        if self._connected_at is None:
            return []
        outgoing = self._roll_call(now) + self._farewells()
        if 0 <= now - self._connected_at < GATHER_S:
            return outgoing
        given = self._revise(now) if now >= self._revise_at else []
        repeated = self._repeated(now, set(given))
        return outgoing + [self._schedule_of(member) for member in (*given, *repeated)]

    def _roll_call(self, now: float) -> list[Outgoing]:
        """It finds the cars that neither share nor are listed."""
        if now < self._roll_call_at:
            return []
        self._roll_call_at = now + ROLL_CALL_S
        command = json.dumps({"id": f"{self.config.group}-roll-call", "type": "roll_call"})
        outgoing = [Outgoing(f"{GROUP_ROOT}/{self.config.group}/grid/command", command, False)]
        for member in self.members.values():
            if member.bid or member.name in self.config.cars or member.sent is UNLIMITED:
                continue
            # If it answers its schedule and not this, it is online but has left the group.
            if member.roll_calls_missed:
                outgoing.append(self._schedule_of(member))
            member.roll_calls_missed += 1
        return outgoing

    def _farewells(self) -> list[Outgoing]:
        leaving, self._leaving = self._leaving, {}
        return [Outgoing(f"{name}/grid/command", text, True) for name, text in leaving.items()]

    def _revise(self, now: float) -> list[Member]:
        for name, member in list(self.members.items()):
            if name not in self.config.cars and now - (member.heard_at or now) > FORGET_S:
                self._remove(name, now)
        first, members = int(now // QUARTER_S), [self.members[n] for n in sorted(self.members)]
        self._revise_at = now + REVISE_S
        cap_kw = self.config.cap_by_quarter(first * QUARTER_S, QUARTERS)
        revision = Revision(members, cap_kw, first, now)
        rows = revision.rows()
        for car, row in rows.items():
            members[car].give(self.config.group, first, *row, now)
            self.unsaved.add(members[car].name)
        self.outlook = first, members, revision.outlook()
        self.schedules_given += len(rows)
        return [members[car] for car in rows]

    def _repeated(self, now: float, given: set[Member]) -> list[Member]:
        """A repeat is answered again, and costs the car no write."""
        repeated = []
        for member in self.members.values():
            is_due = self._republish or now >= member.retry_at
            if is_due and member.sent is not UNLIMITED and member not in given:
                repeated.append(member)
                if member.confirmed_at is None:
                    self._revise_by(now + REVISE_FOR_BIDS_S * bool(member.retries))
                    member.retries += 1
                    member.expect_answer(now)
        self._republish = False
        return repeated

    def _schedule_of(self, member: Member) -> Outgoing:
        payload = member.command(self.config.group).model_dump_json()
        return Outgoing(f"{member.name}/grid/command", payload, True)

    def _hear_bid(self, name: str, message: BidMessage, retained: bool, now: float) -> None:
        listed_kw = self.config.cars.get(name)
        if listed_kw == 0 or (listed_kw is None and self.config.group not in message.groups):
            self._remove(name, now)
            if self.config.group in message.schedules and not retained:
                self._free(name, now)
            return
        top_kw = message.rated_kw or message.top_kw  # the cap must hold with the house idle too
        if top_kw > max(listed_kw or 0, MOST_UNLISTED_KW):
            raise InputError(f"top_kw is {top_kw:g}; if so, list the car under [cars]")
        if (member := self._member(name)) is None:
            return
        bid, before = message.bid, member.bid
        time = min(bid.time, now) if retained else now
        if before and retained and bid.time < before.time:
            return
        self._note_heard(member, time)
        self._has_heard |= not retained
        self._set_power(member, bid.least_kw, top_kw, now)
        if not member.has_told_power:
            self.unsaved.add(name)
        member.bid, member.has_told_power = bid, True

        holds_another = message.schedules.get(self.config.group) != member.serial
        confirmed_at = math.inf if member.confirmed_at is None else member.confirmed_at
        if holds_another and min(bid.time, now) > confirmed_at + SETTLE_S:
            member.forget_limits()  # it was cancelled, or the car has lost its store
            self.unsaved.add(name)
        elif member.is_silent(now) and not member.refusal and not retained:
            member.retry_at = now

        was_over = self._overdraws(member, now)
        kw = message.power_kw
        member.power_kw = None if kw is None else min(kw, MOST_PHASES * member.top_kw)
        member.power_counts_until = time + POWER_S
        if is_over := self._overdraws(member, now):
            member.power_counts_until = time + OVERDRAW_S
        cannot_wait = is_over != was_over or member.sent is UNLIMITED
        cannot_wait |= any(block.need != "plan" for block in bid.blocks)
        self._revise_by(now if cannot_wait else now + REVISE_FOR_BIDS_S)

    def _hear_ack(self, name: str, ack: AckReport, now: float) -> None:
        group, _, which = (ack.id or "").removesuffix("-call").rpartition("-")
        if group == f"{self.config.group}-leave" and name not in self.members:
            self._leaving[name] = ""  # it has the cancel, which need not be retained any more
        if group != self.config.group or not (which == "roll" or which.isdecimal()):
            return
        if (member := self._member(name)) is None:
            return
        self._note_heard(member, now)
        self._has_heard = True
        if which == "roll":
            member.roll_calls_missed = member.roll_calls_ignored = 0
        elif now < self._roll_call_at - ROLL_CALL_S + ANSWER_S:
            member.roll_calls_ignored = min(member.roll_calls_ignored + 1, member.roll_calls_missed)
            if member.roll_calls_ignored > ROLL_CALLS_TO_LEAVE:
                self._remove(name, now)
                return
        if which == str(member.serial) and member.sent is not UNLIMITED:
            if member.is_silent(now) == ack.accepted:
                self._revise_by(now)
            if ack.accepted:
                member.confirm(now)
            else:
                member.refuse(ack.reason[:200], now)
                self.unsaved.add(name)
        elif member.sent is UNLIMITED:
            self._revise_by(now)

    def _hear_report(self, name: str, report: GridReport) -> None:
        group, _, serial = report.id.rpartition("-")
        key, totals = (name, report.id), self.deliveries
        is_ours = name in self.members and group == self.config.group and serial.isdecimal()
        if not is_ours or key in self._reported:
            return
        kwh = report.imported_kwh or 0.0
        if not (0 <= kwh < 1e6 and math.isfinite(report.peak_kw or 0)):
            raise InputError("imported_kwh or peak_kw is out of range")
        self._reported[key] = None
        if len(self._reported) > 2 * len(self.members) + 1000:
            del self._reported[next(iter(self._reported))]
        totals.counts[report.kept] += 1
        totals.imported_kwh += kwh
        totals.recent.append((name, report))

    def _member(self, name: str) -> Member | None:
        """Adds it if it is new. A charger that is not known is taken to be on or off."""
        kw = self.config.cars.get(name, self.config.unknown_car_kw)
        if name not in self.members and kw:
            if len(self.members) >= MAX_CARS:
                raise InputError(f"a group may have {MAX_CARS} cars at most")
            self._leaving.pop(name, None)
            self.members[name] = Member(name, self._assumed_least_kw(kw), kw)
            self.unsaved.add(name)
        return self.members.get(name)

    def _assumed_least_kw(self, kw: float) -> float:
        """Never above the cap, or it would get nothing, though it may be able to take less."""
        highest_kw = max([self.config.cap_kw, *(period.kw for period in self.config.cap)])
        return min(kw, self.config.cap_kw or highest_kw or kw)

    def _remove(self, name: str, now: float) -> None:
        if member := self.members.pop(name, None):
            self.unsaved.add(name)
            if member.serial:
                self._free(name, now)

    def _free(self, name: str, now: float) -> None:
        """Retained in place of its schedule, so that a car which is offline finds it."""
        group = self.config.group
        cancel = {"id": f"{group}-leave-{int(now)}", "type": "cancel", "target": group}
        self._leaving[name] = json.dumps(cancel)

    def _note_heard(self, member: Member, time: float) -> None:
        if member.heard_at is None or time // DAY_S > member.heard_at // DAY_S:
            self.unsaved.add(member.name)
        member.heard_at = max(time, member.heard_at or time)

    def _withdraw_bid(self, member: Member, now: float) -> None:
        member.bid = member.power_kw = None
        self._revise_by(now + REVISE_FOR_BIDS_S)

    def _set_power(self, member: Member, least_kw: float, top_kw: float, now: float) -> None:
        if (least_kw, top_kw) != (member.least_kw, member.top_kw):
            member.least_kw, member.top_kw = least_kw, top_kw
            self.unsaved.add(member.name)
            self._revise_by(now)

    def _overdraws(self, member: Member, now: float) -> bool:
        limit_kw = member.ceiling.row(int(now // QUARTER_S), 1)[0]
        return overdraws(member.drawn_kw(now) or 0.0, min(limit_kw, member.top_kw))

    def _revise_by(self, time: float) -> None:
        self._revise_at = min(self._revise_at, time)
