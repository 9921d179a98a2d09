"""The recorded history of the car. Instants are seconds since the epoch; records are in order."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Trip:
    start: float
    end: float
    km: float | None = None
    kwh: float | None = None  # taken from the battery


@dataclass(frozen=True, slots=True)
class Session:
    """A charging session: the time from plugging in at home to unplugging."""

    start: float
    end: float
    used_kwh: float | None = None  # taken from the battery in the absence before it
    arrival_seen: bool = True  # False if the car was already plugged in when recording began
    departure_seen: bool = True  # False if it was still plugged in when recording ended


@dataclass(frozen=True, slots=True)
class Uptime:
    """Time in which the computer was on and its clock was right."""

    start: float
    end: float


@dataclass(frozen=True, slots=True)
class Charge:
    """A stretch of charging at one setpoint, and the power that really flowed from the grid."""

    start: float
    end: float
    soc: float  # halfway through
    set_kw: float
    grid_kw: float


@dataclass(frozen=True, slots=True)
class Announcement:
    """A journey that the driver announced. It starts and ends at the announced time."""

    start: float
    end: float
    km: float
    told: float  # when it was announced


@dataclass(frozen=True)
class History:
    """Time outside `uptimes` is unobserved, not parked. A log may lack trips or sessions."""

    trips: list[Trip] = field(default_factory=list)
    sessions: list[Session] = field(default_factory=list)
    uptimes: list[Uptime] = field(default_factory=list)
    charges: list[Charge] = field(default_factory=list)
    announcements: list[Announcement] = field(default_factory=list)
