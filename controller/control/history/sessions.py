"""Turns the stream of readings into trips, charging sessions and rates to learn from."""

from dataclasses import dataclass, replace

from controller.config.sections import Battery
from controller.control.car.state import Car
from controller.control.history.charge_curve import ChargeSampler
from controller.habits.history import History, Session, Trip, Uptime
from controller.time import MINUTE_S

STOP_S = 5 * MINUTE_S  # a shorter stop is a red light or a queue
ARRIVAL_S = 10 * MINUTE_S  # a reading this soon after plugging in still shows what the absence used
RESEAT_S = 2 * MINUTE_S  # a plug that is back this soon was only reseated
SIGHT_S = 10 * MINUTE_S  # a plug that changed while unseen for longer did so at an unknown time


@dataclass
class _Drive:
    start: float
    first: Car
    last_moved: float


class SessionRecorder:
    """Covers one stretch of uptime. A record with the start of an earlier one replaces it."""

    def __init__(self, wall: float, left_soc: float | None = None) -> None:
        self.left_soc = left_soc  # at the last departure, while that absence lasts
        self.session: Session | None = None
        self._kwh_per_point = 0.0
        self._just_ended: Session | None = None
        self._uptime = Uptime(wall, wall)
        self._lowest_soc: float | None = None
        self._session_soc: float | None = None
        self._seen_out: float | None = None
        self._drive: _Drive | None = None
        self._sampler = ChargeSampler()
        self._new = History()

    def observe(self, car: Car, battery: Battery, set_kw: float, wall: float) -> bool:
        """True if the car has arrived or left, which is worth saving at once."""
        self._uptime = Uptime(self._uptime.start, wall)
        self._kwh_per_point = battery.capacity_kwh / 100
        self._follow_trip(car, wall)
        if charge := self._sampler.observe(car, battery, set_kw, wall):
            self._new.charges.append(charge)
        return self._follow_session(car, wall)

    def drain(self) -> History:
        """What is new since the last call. What is under way is included as far as it has got."""
        new, self._new = self._new, History()
        if self.session:
            new.sessions.append(self.session)
        if self._uptime.end > self._uptime.start:
            new.uptimes.append(self._uptime)
        return new

    def _follow_trip(self, car: Car, wall: float) -> None:
        drive = self._drive
        if car.driving:
            self._drive = drive or _Drive(wall, car, wall)
            self._drive.last_moved = wall
        elif drive and (car.at_our_charger or car.dc or wall - drive.last_moved >= STOP_S):
            self._drive = None
            km = _rise(drive.first.odometer_km, car.odometer_km)
            points = _rise(car.soc, drive.first.soc)
            kwh = None if points is None else points * self._kwh_per_point
            if drive.last_moved > drive.start:
                self._new.trips.append(Trip(drive.start, drive.last_moved, km, kwh))

    def _follow_session(self, car: Car, wall: float) -> bool:
        session, home = self.session, car.at_our_charger
        if session and home is False:
            # A guest that was taken for our car says nothing of when ours leaves.
            seen = wall - session.end <= SIGHT_S and not car.guest
            self._just_ended = session
            self._new.sessions.append(
                replace(session, end=wall if seen else session.end, departure_seen=seen)
            )
            self.session, self.left_soc, self._lowest_soc = None, self._session_soc, None
        elif home and self._just_ended and wall - self._just_ended.end <= RESEAT_S:
            self.session, self.left_soc = replace(self._just_ended, end=wall), None
            self._just_ended = None
        elif home:
            arrival_seen = self._seen_out is not None and wall - self._seen_out <= SIGHT_S
            self.session = session or Session(wall, wall, None, arrival_seen, departure_seen=False)
            self.session = replace(self.session, end=wall)
            self._session_soc = car.soc
        if home is False:
            self._seen_out = wall
        if car.driving:
            self._just_ended = None
        self._measure_absence(car, wall)
        return (session is None) != (self.session is None)

    def _measure_absence(self, car: Car, wall: float) -> None:
        """Down to the lowest point, since the car needed that much when it left."""
        if self.left_soc is None:
            return
        if car.soc is not None and not car.soc_estimated:
            self._lowest_soc = min(car.soc, 100 if self._lowest_soc is None else self._lowest_soc)
        if self.session is None:
            return
        if car.soc is not None and self._lowest_soc is not None:
            used_kwh = max(self.left_soc - self._lowest_soc, 0) * self._kwh_per_point
            self.session = replace(self.session, used_kwh=used_kwh)
        if wall - self.session.start > ARRIVAL_S:
            self.left_soc = None


def _rise(before: float | None, after: float | None) -> float | None:
    return None if before is None or after is None or after < before else after - before
