"""What the core is told, and what it asks for in return."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from controller.config import Config
from controller.control.car.tracker import Device
from controller.control.commands.models import Source
from controller.control.plan import Plan, PlanRequest, Quote
from controller.control.records.memory import Changes
from controller.control.rules import Rules
from controller.habits.learning import Habits
from controller.instants import DAY_S
from controller.prices.series import PriceSeries
from hw.devices import Reading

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


@dataclass(frozen=True)
class Tick:
    pass


@dataclass(frozen=True)
class HourStruck:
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
class Trouble:
    """Raises an alert from outside the core or, with no text, ends it."""

    code: str
    text: str | None
    lasts_s: float = math.inf


Event = (
    Tick
    | HourStruck
    | ClockJumped
    | DeviceRead
    | DeviceFailed
    | SetpointTried
    | PricesArrived
    | CommandArrived
    | PlanMade
    | HabitsLearnt
    | Reconfigured
    | Trouble
)


@dataclass(frozen=True)
class SetPower:
    kw: float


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
    proposed: Rules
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


Effect = SetPower | Release | Solve | MakeQuote | Refit | Save
