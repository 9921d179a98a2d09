"""What the daemon would have recorded of the synthetic commuter."""

from datetime import tzinfo

from controller.habits.history import History, Session, Trip, Uptime
from controller.time import DAY_S
from hw.sim.commuter import commuter_drives

KWH_PER_KM = 0.2


def synthetic_history(end: float, days: int, zone: tzinfo) -> History:
    start = end - (days + 1) * DAY_S
    history = History(uptimes=[Uptime(start, end - 1)])
    arrived: float | None = None
    used_kwh = 0.0
    for drive in commuter_drives(start, days, zone, seed=1):
        if arrived:
            history.sessions.append(Session(arrived, drive.start, used_kwh))
            used_kwh = 0.0
        history.trips.append(Trip(drive.start, drive.end, drive.km, drive.km * KWH_PER_KM))
        used_kwh += drive.km * KWH_PER_KM
        arrived = drive.end if drive.plugs_in else None
    return history
