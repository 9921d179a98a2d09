"""What the core is told, and what it asks for in return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.config import Config
from controller.control.car.estimate import Device
from controller.control.commands.audit import EndedCommand
from controller.control.commands.messages import Source
from controller.control.constraints import Constraints
from controller.control.history.saved_state import Changes
from controller.control.house.state import HouseReading
from controller.control.plan import Plan, PlanRequest, Quote
from controller.habits.learning import Habits
from controller.prices.series import PriceSeries
from controller.time import DAY_S
from hw.devices import Fallback, Reading

NOTICE_S = 3 * DAY_S  # how long to show an alert about something that is over


class Now(NamedTuple):
    wall: float  # the best guess there is
    mono: float
    doubt: str | None = None  # why `wall` cannot be trusted


@dataclass(frozen=True)
class Ack:
    source: Source
    id: str | None
    accepted: bool
    reason: str
    reply: "Callable[[Ack], None] | None" = None  # where it goes, if not to the ack topic
    quote: Quote | None = None
    must_be_saved: bool = field(default=False, compare=False)  # or it is not called accepted


@dataclass(frozen=True)
class Tick:
    pass


@dataclass(frozen=True)
class NewHour:
    pass


@dataclass(frozen=True)
class ClockJumped:
    wrong_since: float | None  # what the clock said when it began to be wrong, if that is known


@dataclass(frozen=True)
class DeviceRead:
    device: Device
    reading: Reading


@dataclass(frozen=True)
class DeviceFailed:
    device: Device
    error: str


@dataclass(frozen=True)
class SetpointTried:
    error: str | None


@dataclass(frozen=True)
class PricesArrived:
    series: PriceSeries
    live: bool = False  # sent just now, rather than retained or read from a file
    retained: bool = False


@dataclass(frozen=True)
class CommandArrived:
    source: Source
    payload: bytes
    retained: bool = False
    reply: Callable[[Ack], None] | None = None


@dataclass(frozen=True)
class ReportsDelivered:
    reports: tuple[EndedCommand, ...]


@dataclass(frozen=True)
class CalendarEntry:
    """An event that names a distance or, if it has `soc`, a percentage."""

    id: str  # the same after the event is edited; each occurrence has its own
    time: float
    title: str
    km: float = 0.0
    soc: float | None = None


@dataclass(frozen=True)
class CalendarRead:
    entries: tuple[CalendarEntry, ...]  # all from half a day ago to a week ahead


@dataclass(frozen=True)
class HouseRead:
    reading: HouseReading


@dataclass(frozen=True)
class HouseFailed:
    error: str  # why the meter gives no reading, for the alert


@dataclass(frozen=True)
class WeatherArrived:
    kw_by_start: dict[float, float]  # the roof's mean power in each coming quarter hour


@dataclass(frozen=True)
class PlanMade:
    plan: Plan | None
    error: str | None = None


@dataclass(frozen=True)
class HabitsLearnt:
    habits: Habits


@dataclass(frozen=True)
class Reconfigured:
    config: Config


@dataclass(frozen=True)
class SetAlert:
    """Raises an alert from outside the core or, with no text, ends it."""

    code: str
    text: str | None
    lasts_s: float = math.inf


Event = (
    Tick
    | NewHour
    | ClockJumped
    | DeviceRead
    | DeviceFailed
    | SetpointTried
    | PricesArrived
    | CommandArrived
    | ReportsDelivered
    | CalendarRead
    | HouseRead
    | HouseFailed
    | WeatherArrived
    | PlanMade
    | HabitsLearnt
    | Reconfigured
    | SetAlert
)


@dataclass(frozen=True)
class SetPower:
    kw: float
    fallback: Fallback | None = None


@dataclass(frozen=True)
class ResetCharger:
    """The last attempt to wake a car."""


@dataclass(frozen=True)
class Release:
    """Leave the charger to itself."""

    max_kw: float | None


@dataclass(frozen=True)
class Solve:
    request: PlanRequest


@dataclass(frozen=True)
class MakeQuote:
    request: PlanRequest
    proposed: Constraints
    ack: Ack


@dataclass(frozen=True)
class Refit:
    config: Config
    wall: float


@dataclass(frozen=True)
class Save:
    """The acks go out once the changes are on disk, so a power cut loses nothing acknowledged."""

    changes: Changes
    acks: list[Ack]


Effect = SetPower | ResetCharger | Release | Solve | MakeQuote | Refit | Save


class Outbox:
    def __init__(self) -> None:
        self.effects: list[Effect] = []
        self.changes = Changes()
        self.acks: list[Ack] = []

    def take(self) -> list[Effect]:
        effects, self.effects = self.effects, []
        if self.acks or self.changes:
            effects.append(Save(self.changes, self.acks))
            self.changes, self.acks = Changes(), []
        return effects
