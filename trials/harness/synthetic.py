"""A synthetic commuter's past, for a controller that has been in the car for a while."""

from zoneinfo import ZoneInfo

from controller.demo.synthetic_history import KWH_PER_KM, synthetic_history
from controller.habits.history import History

__all__ = ["KWH_PER_KM", "ZONE", "past_history"]

ZONE = ZoneInfo("Europe/Copenhagen")


def past_history(end: float, days: int) -> History:
    return synthetic_history(end, days, ZONE)
