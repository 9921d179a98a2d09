"""Follows the meter where the plan would otherwise wait: takes the surplus, or supplies the house.

It picks the level that gains most, given what a stored kWh is worth. That tops up from the grid to
reach the least current only where the mix still pays. The rest of the file spares the hardware.
"""

import math
from bisect import bisect_left
from dataclasses import replace

from controller.control.commands.active import InForce
from controller.control.constraints import Constraints
from controller.control.reasons import Reason
from controller.control.switch import SPARE_STARTS, Switch
from controller.planning.policy import Worth
from controller.time import HOUR_S, MINUTE_S

FOLLOWING = (Reason.SURPLUS, Reason.SUPPLYING)
# Both double with each start, so that a day of clouds ends up being ridden through.
START_AFTER_S, STOP_AFTER_S = MINUTE_S, 4 * MINUTE_S
LONGEST_START_S, LONGEST_STOP_S = 10 * MINUTE_S, HOUR_S
CHANGE_BURST = 10
CHANGE_EVERY_S, STORED_CHANGE_EVERY_S = 20, 5 * MINUTE_S  # on average
SMALL_SHARE = 0.25  # of the least current; a smaller change waits for a quiet moment


def follow_house(
    constraints: Constraints,
    soc: float,
    switch: Switch,
    surplus_kw: float,
    worth: Worth,
    in_force: InForce,
    mono: float,
) -> tuple[Switch, float]:
    """The switch with its timers brought up to date, and the power."""
    sign = math.copysign(1, switch.kw or surplus_kw)
    kw, gain = _best_level(constraints, soc, switch, sign, surplus_kw, worth, in_force)
    running, patience = switch.kw != 0, 2 ** min(switch.starts, 10)
    if not running and constraints.config.charger.max_starts - switch.starts <= SPARE_STARTS:
        return switch.not_turning(), 0.0
    if kw == 0 or (gain <= 0 and switch.reason not in FOLLOWING):
        return switch.not_turning(), 0.0
    if gain > 0 and running:
        return _paced(constraints, switch.not_turning(), kw, mono)

    since = mono if switch.turning_since is None else switch.turning_since
    switch, waited_s = replace(switch, turning_since=since), mono - since
    if not running:
        return switch, kw if waited_s >= min(START_AFTER_S * patience, LONGEST_START_S) else 0.0
    if waited_s >= min(STOP_AFTER_S * patience / 2, LONGEST_STOP_S):
        return switch, 0.0
    return _paced(constraints, switch, kw, mono)


def _best_level(
    constraints: Constraints,
    soc: float,
    switch: Switch,
    sign: float,
    surplus_kw: float,
    worth: Worth,
    in_force: InForce,
) -> tuple[float, float]:
    """The best level of that sign, if there is one, and what it gains in an hour."""
    levels_kw = constraints.levels_kw
    if switch.full if sign > 0 else levels_kw[0] == 0:
        return 0.0, 0.0
    value = worth.charge_below_per_kwh if sign > 0 else worth.discharge_above_per_kwh

    def bill(import_kw: float) -> float:
        return import_kw * (worth.import_per_kwh if import_kw > 0 else worth.export_per_kwh)

    def gain(level_kw: float) -> float:
        kw = constraints.flowing_kw(level_kw, soc)
        return value * kw - bill(kw - surplus_kw) + bill(-surplus_kw)

    # The gain is linear on either side of the surplus, so the best level is beside it or the least.
    above = bisect_left(levels_kw, surplus_kw, key=lambda kw: constraints.flowing_kw(kw, soc))
    near = [levels_kw[levels_kw.index(0) + int(sign)], *levels_kw[max(above - 1, 0) : above + 1]]
    permitted = (constraints.permitted(kw, in_force) for kw in near if kw * sign > 0)
    kw = max((kw for kw in permitted if kw), key=gain, default=0.0)
    return kw, gain(kw)


def _paced(
    constraints: Constraints, switch: Switch, kw: float, mono: float
) -> tuple[Switch, float]:
    """A few changes may come at once, but not many in an hour: a wallbox may store each one."""
    if kw == switch.kw or switch.reason not in FOLLOWING:
        return switch, kw
    every_s = STORED_CHANGE_EVERY_S if constraints.stores_setpoint else CHANGE_EVERY_S
    is_small = abs(kw - switch.kw) < SMALL_SHARE * constraints.least_kw
    # The last change of a burst is kept for going down, as a setpoint left too high costs more.
    burst = 0 if is_small else CHANGE_BURST - (abs(kw) > abs(switch.kw))
    if switch.changes_until - mono > burst * every_s:
        return switch, switch.kw
    return replace(switch, changes_until=max(switch.changes_until, mono) + every_s), kw
