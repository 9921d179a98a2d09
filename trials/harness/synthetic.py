"""A synthetic commuter's past, for a controller that has been in the car for a while."""

from zoneinfo import ZoneInfo

from controller.habits.history import History, Session, Trip, Uptime
from controller.time import DAY_S
from hw.sim.commuter import commuter_drives

ZONE = ZoneInfo("Europe/Copenhagen")
KWH_PER_KM = 0.2


def past_history(end: float, days: int) -> History:
    start = end - (days + 1) * DAY_S
    history = History(uptimes=[Uptime(start, end - 1)])
    arrived: float | None = None
    used_kwh = 0.0
    for drive in commuter_drives(start, days, ZONE, seed=1):
        if arrived:
            history.sessions.append(Session(arrived, drive.start, used_kwh))
            used_kwh = 0.0
        history.trips.append(Trip(drive.start, drive.end, drive.km, drive.km * KWH_PER_KM))
        used_kwh += drive.km * KWH_PER_KM
        arrived = drive.end if drive.plugs_in else None
    return history
