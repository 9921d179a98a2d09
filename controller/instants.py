"""Instants are seconds since the epoch. These write them for programs and for people."""

from datetime import UTC, datetime, tzinfo

MINUTE_S = 60
QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86400


def iso(instant: float, zone: tzinfo = UTC) -> str:
    return datetime.fromtimestamp(instant, zone).isoformat(timespec="seconds")


def spoken(instant: float, now: float, zone: tzinfo) -> str:
    """02:15 within a day of now, and Tue 02:15 further off."""
    pattern = "%H:%M" if abs(instant - now) < DAY_S - HOUR_S else "%a %H:%M"
    return datetime.fromtimestamp(instant, zone).strftime(pattern)
