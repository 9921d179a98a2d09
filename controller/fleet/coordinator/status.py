"""What the page and the metrics show: a copy of the state, which any thread may read."""

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from controller.arrays import Floats
from controller.fleet.coordinator.core import Coordinator
from controller.fleet.coordinator.member import Member
from controller.fleet.coordinator.revision import SLACK_KW, WINDOW, Mask
from controller.time import HOUR_S, MINUTE_S, QUARTER_S

SHOWN_CARS = 50
PAST_MINUTES = 12 * 60

# In the order in which cars are listed.
CarState = Literal[
    "over_limit",
    "refusing",
    "silent",
    "too_strong",
    "below_reserve",
    "charging",
    "waiting",
    "idle",
    "unplugged",
    "private",
]
STATES: tuple[CarState, ...] = get_args(CarState)


@dataclass
class Traffic:
    heard: int = 0
    unusable: int = 0
    dropped: int = 0
    lag_s: float = 0.0  # how long the oldest message of the last batch had waited
    longest_lag_s: float = 0.0
    unsent: int = 0


@dataclass(frozen=True)
class CarRow:
    name: str
    state: CarState
    power_kw: float | None
    limit_kw: float
    refusal: str | None


@dataclass(frozen=True)
class ReportRow:
    car: str
    time: str
    kept: bool | None
    imported_kwh: float | None
    peak_kw: float | None


@dataclass(frozen=True)
class Forecast:
    """By quarter hour from `start`."""

    start: float
    cap_kw: list[float]
    allowed_kw: list[float]
    booked_kw: list[float]
    wanted_kw: list[float]  # if every car that bids charged when it likes


@dataclass(frozen=True)
class FleetStatus:
    time: float
    group: str
    timezone: str
    connected: bool
    problems: list[str]
    cap_kw: float
    load_kw: float  # metered
    unmetered_kw: float  # the most that the other cars may be drawing
    assured_until: float | None  # with no further word; None if the cap is not assured now
    congested_at: float | None  # when the bids first ask for more than the cap
    states: dict[CarState, int]
    cars: list[CarRow]
    forecast: Forecast | None
    past: list[tuple[float, float, float]]  # each minute's time, highest load and cap
    schedules: int
    reports: dict[str, int]
    reported_kwh: float
    recent_reports: list[ReportRow]
    traffic: Traffic


@dataclass
class StatusMaker:
    _past: deque[tuple[float, float, float]] = field(
        default_factory=lambda: deque(maxlen=PAST_MINUTES)
    )

    def status(
        self, coordinator: Coordinator, traffic: Traffic, problems: list[str], now: float
    ) -> FleetStatus:
        config, deliveries = coordinator.config, coordinator.deliveries
        cap_kw = float(config.cap_by_quarter(now // QUARTER_S * QUARTER_S, 1)[0])
        rows, forecast, assured_until, congested_at = [], None, None, None
        if coordinator.outlook:
            first, members, outlook = coordinator.outlook
            highest_cap_kw, start = float(outlook.cap_kw.max()), float(first * QUARTER_S)
            for member, kw, over in zip(
                members, outlook.limit_kw.tolist(), outlook.overdrawing, strict=True
            ):
                state = "over_limit" if over else _state(member, highest_cap_kw, now)
                rows.append(CarRow(member.name, state, member.drawn_kw(now), kw, member.refusal))
            wanted_kw = _wanted_kw(members, start)
            series = outlook.cap_kw, outlook.allowed_kw, outlook.booked_kw, wanted_kw
            forecast = Forecast(start, *(kw[:WINDOW].round(2).tolist() for kw in series))
            held = _first(outlook.allowed_kw > outlook.cap_kw + SLACK_KW)
            if members and start + held * QUARTER_S > now:
                assured_until = start + held * QUARTER_S
            calm = _first(wanted_kw > outlook.cap_kw[:WINDOW] + SLACK_KW)
            congested_at = start + calm * QUARTER_S if calm < WINDOW else None
        load_kw = sum(row.power_kw or 0.0 for row in rows)
        if coordinator.connected:
            self._note(now // MINUTE_S * MINUTE_S, round(load_kw, 2), cap_kw)
        states = Counter(row.state for row in rows)
        return FleetStatus(
            time=now,
            group=config.group,
            timezone=config.timezone,
            connected=coordinator.connected,
            problems=problems,
            cap_kw=cap_kw,
            load_kw=round(load_kw, 2),
            unmetered_kw=round(sum(row.limit_kw for row in rows if _is_unmetered(row)), 2),
            assured_until=assured_until,
            congested_at=congested_at,
            states={state: states[state] for state in STATES},
            cars=sorted(rows, key=lambda row: STATES.index(row.state))[:SHOWN_CARS],
            forecast=forecast,
            past=list(self._past),
            schedules=coordinator.schedules_given,
            reports={
                word: deliveries.counts[kept]
                for word, kept in (("kept", True), ("broken", False), ("unknown", None))
            },
            reported_kwh=round(deliveries.imported_kwh, 3),
            recent_reports=[
                ReportRow(car, report.time[:40], report.kept, report.imported_kwh, report.peak_kw)
                for car, report in reversed(deliveries.recent)
            ],
            traffic=Traffic(**vars(traffic)),
        )

    def _note(self, minute: float, load_kw: float, cap_kw: float) -> None:
        if self._past and self._past[-1][0] == minute:
            load_kw = max(load_kw, self._past.pop()[1])
        self._past.append((minute, load_kw, cap_kw))


def _state(member: Member, highest_cap_kw: float, now: float) -> CarState:
    if member.is_silent(now):
        return "refusing" if member.refusal else "silent"
    if member.least_kw > highest_cap_kw + SLACK_KW:
        return "too_strong"
    if (bid := member.bid) is None:
        return "private"
    if not bid.plugged:
        return "unplugged"
    if bid.below_reserve:
        return "below_reserve"
    return "charging" if member.drawn_kw(now) else "waiting" if bid.blocks else "idle"


def _is_unmetered(row: CarRow) -> bool:
    return row.power_kw is None and row.state not in ("unplugged", "idle")


def _wanted_kw(members: list[Member], start: float) -> Floats:
    blocks = [(b.start, b.kwh, m.bid.top_kw) for m in members if m.bid for b in m.bid.blocks]
    begin, kwh, kw = np.array(blocks).reshape(-1, 3).T
    edges = start + QUARTER_S * np.arange(WINDOW + 1)
    drawn_kwh = ((edges[:, None] - begin) / HOUR_S * kw).clip(0, kwh).sum(axis=1)
    wanted_kw: Floats = np.diff(drawn_kwh) * HOUR_S / QUARTER_S
    return wanted_kw


def _first(flags: Mask) -> int:
    return int(flags.argmax()) if flags.any() else len(flags)
