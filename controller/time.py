"""Units of time, and single instants, which are seconds since the epoch."""

from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Literal, get_args

MINUTE_S = 60
QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86400

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


def iso(instant: float, zone: tzinfo = UTC) -> str:
    return datetime.fromtimestamp(instant, zone).isoformat(timespec="seconds")


def local_date(instant: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(instant, zone).date().isoformat()


def spoken(instant: float, now: float, zone: tzinfo) -> str:
    """02:15 within a day of now, and Tue 02:15 further off."""
    pattern = "%H:%M" if abs(instant - now) < DAY_S - HOUR_S else "%a %H:%M"
    return datetime.fromtimestamp(instant, zone).strftime(pattern)


def next_time(
    time_of_day: str, after: float, zone: tzinfo, days: tuple[Weekday, ...] = ()
) -> float:
    """The first instant past `after` at which the local clock shows HH:MM on one of `days`."""
    hour, minute = map(int, time_of_day.split(":"))
    day = datetime.fromtimestamp(after - DAY_S, zone).date()
    while True:
        instant = datetime.combine(day, time(hour, minute), zone).timestamp()
        if instant > after and (not days or WEEKDAYS[day.weekday()] in days):
            return instant
        day += timedelta(days=1)
