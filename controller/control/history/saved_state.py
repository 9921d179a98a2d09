"""What the core needs back after a restart, and the changes to it that it asks to have saved."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from controller.control.car.state import Calibration
from controller.control.commands.active import ActiveCommands
from controller.control.commands.audit import AuditEntry, EndedCommand, Response
from controller.control.history.savings import Day, Deferred
from controller.habits.history import History, Session
from controller.habits.learning import Habits
from controller.habits.surplus import HouseQuarter
from controller.prices.series import PriceSeries


@dataclass(frozen=True)
class Snapshot:
    """The small part that changes all the time. It is stored, so its field names are format."""

    time: float  # on a trusted clock
    soc: float | None = None
    session: Annotated[Session | None, Field(alias="stay")] = None
    doubted_soc: float | None = None
    left_soc: float | None = None
    starts: int = 0
    settled: float = 0.0
    lead: Deferred = field(default_factory=Deferred)
    responses: dict[str, Response] = field(default_factory=dict)
    price_digests: tuple[str, ...] = ()
    calibration: Calibration | None = None
    stopped_at_soc: float | None = None  # the car has reached its own limit in this session
    left: bool = False  # the car has driven since the charger last answered


@dataclass(frozen=True)
class SavedState:
    snapshot: Snapshot | None = None
    commands: ActiveCommands = field(default_factory=ActiveCommands)
    habits: Habits | None = None
    prices: PriceSeries = field(default_factory=lambda: PriceSeries.of([]))
    accepted: list[AuditEntry] = field(default_factory=list)
    days: list[Day] = field(default_factory=list)
    reports: tuple[EndedCommand, ...] = ()
    house: list[HouseQuarter] = field(default_factory=list)


@dataclass
class Changes:
    """Saved together or not at all."""

    snapshot: Snapshot | None = None
    commands: ActiveCommands | None = None
    reports: tuple[EndedCommand, ...] | None = None  # all that have yet to be delivered
    habits: Habits | None = None
    prices: list[PriceSeries] = field(default_factory=list)  # each replaces the time it spans
    history: list[History] = field(default_factory=list)
    days: list[Day] = field(default_factory=list)
    audit: list[AuditEntry] = field(default_factory=list)
    house: list[HouseQuarter] = field(default_factory=list)
    forget_since: float | None = None  # history from then on was stamped by a wrong clock

    def __bool__(self) -> bool:
        return any(value is not None and value != [] for value in vars(self).values())

    def absorb(self, later: "Changes", limit: int) -> None:
        """Add later changes to these, keeping at most `limit` of each kind."""
        if later.forget_since is not None:
            self.history, self.house = [], []
        for name, value in vars(later).items():
            if isinstance(value, list):
                setattr(self, name, (getattr(self, name) + value)[-limit:])
            elif value is not None:
                setattr(self, name, value)
