"""Keeps a home battery's discharge from passing for solar surplus.

Such a battery holds the meter at zero, so whatever the car takes looks like surplus. If the battery
reports its power, that is subtracted. If not, it shows by its effect: the meter stays at zero
although the car has stepped down.
"""

import math

from controller.control.house.state import HouseReading
from controller.time import DAY_S, HOUR_S, MINUTE_S

BALANCED_KW = 0.08
DRAWING_KW = 0.5
DISCHARGING_KW = 0.2
STEP_DOWN_AFTER_S, STOP_AFTER_S = 2 * MINUTE_S, 4 * MINUTE_S
LONGEST_BALANCE_S = 30 * MINUTE_S  # for a car that cannot step down; the sun is never so steady
MARGIN_SHARE = 0.4  # of the least current, which is over two steps
EXPORT_SEEN_S = 3 * HOUR_S  # a surplus counts only this long after the meter last showed export


class HomeBatteryGuard:
    def __init__(self) -> None:
        self.plain_surplus_kw = 0.0
        self._exported = self._found = -math.inf
        self._feeding: tuple[float, float] | None = None  # since when, and the car's power then

    def surplus_kw(
        self, reading: HouseReading, load_kw: float, least_kw: float, mono: float
    ) -> float | None:
        """None while the car runs on the battery, and must stop."""
        grid_kw, solar_kw, battery_kw, _ = reading
        surplus_kw, car_kw = -load_kw - max(battery_kw or 0, 0), grid_kw - load_kw
        if grid_kw < -BALANCED_KW or (solar_kw, battery_kw) != (None, None):
            self._exported = mono
        if mono - self._exported > EXPORT_SEEN_S:
            surplus_kw = min(surplus_kw, 0)
        if solar_kw is not None:
            surplus_kw = min(surplus_kw, max(solar_kw, 0))
        self.plain_surplus_kw = surplus_kw

        feeding = abs(grid_kw) <= BALANCED_KW if battery_kw is None else battery_kw > DISCHARGING_KW
        self._feeding = (
            (self._feeding or (mono, car_kw)) if feeding and car_kw > DRAWING_KW else None
        )
        since, first_kw = self._feeding or (mono, car_kw)
        is_shown = battery_kw is not None or first_kw - car_kw > 2 * BALANCED_KW
        is_known = mono - self._found < DAY_S
        if mono - since >= (STOP_AFTER_S if is_shown or is_known else LONGEST_BALANCE_S):
            self._found, self.plain_surplus_kw = mono, min(surplus_kw, 0)
            return None
        if mono - since >= STEP_DOWN_AFTER_S or mono - self._exported > EXPORT_SEEN_S - HOUR_S / 4:
            surplus_kw -= MARGIN_SHARE * least_kw * (surplus_kw > least_kw)  # real sun then shows
        # Topping up to the least current would draw on the battery, and not on the grid.
        has_battery = is_known or battery_kw is not None
        return min(surplus_kw, 0) if has_battery and surplus_kw < least_kw else surplus_kw
