"""The local week, cut into quarter hours from Monday 00:00."""

from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from controller.instants import DAY_S, QUARTER_S
from controller.prices.series import Floats
from controller.prices.tariff import EPOCH_WEEKDAY
from controller.prices.tariff import _wall_time as wall_time

DAY_QUARTERS = DAY_S // QUARTER_S
WEEK_QUARTERS = 7 * DAY_QUARTERS
WORKDAYS = 5


def week_seconds(instants: Floats, zone: tzinfo) -> Floats:
    """Of sorted instants."""
    return (wall_time(instants, zone) + EPOCH_WEEKDAY * DAY_S) % (7 * DAY_S)


def week_quarter(instants: Floats, zone: tzinfo) -> NDArray[np.int64]:
    return week_seconds(instants, zone).astype(np.int64) // QUARTER_S
