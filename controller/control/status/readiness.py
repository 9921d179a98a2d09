"""The readiness alert: the car is likely to be short when it leaves, and this is why.

One question covers every cause. What will the battery hold at the next target or the likely
departure, if things go on as they are?
"""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from controller.control.car.estimate import LEAVING_S
from controller.control.car.flow_check import NEARLY_FULL_SOC
from controller.control.car.identity import AGREE_S
from controller.control.car.soc_estimate import SocDoubt
from controller.control.commands.active import ActiveCommand
from controller.control.constraints import Constraints
from controller.control.core import Core
from controller.control.departure import next_departure
from controller.control.plan import MISS_POINTS, Plan
from controller.time import DAY_S, HOUR_S, MINUTE_S, spoken
from hw.backends import ON_A_PORT

PLUG_IN_NOTICE_S = 8 * HOUR_S  # before charging must begin, so that it is seen before bedtime
EVENING_BEFORE_S = 12 * HOUR_S
UNPACKING_S = 30 * MINUTE_S  # time to plug in after a trip
LONG_COMMAND_S = 4 * HOUR_S  # the plan works round a shorter one that is announced
ERRAND_S = 3 * HOUR_S  # a car that may be out is given this long to come back
NO_ROOM_S = 2 * HOUR_S  # longer than an oven runs
NEXT_REPORT_S = HOUR_S
SWAP_NOTICE_S = 30 * MINUTE_S
DAYTIME_H = range(7, 18)
OWN_LIMIT_POINTS = 1.5  # a car stops a little short of its limit
SLOW_POINTS = 3  # a slow car that loses less by its departure is not the cause
COMMAND_CAUSES = {
    "limit": "a grid limit holds charging back",
    "dispatch": "the aggregator's dispatch holds charging back",
    "pause": "charging is paused, as you asked",
    "price_offset": "the aggregator has raised the price",
}
NO_TIME = "there is not enough time"
FUSE = "the main fuse holds charging back"


class _Prospect(NamedTuple):
    soc: float
    cause: str | None  # None where nothing stands in the way
    ordinary: bool = False  # it happens on many nights


def readiness_alert(core: Core) -> tuple[str, str] | None:
    """Its code and text. The code is `ready_by` where the driver has set the target."""
    car = core.estimator.car
    if core.now.doubt or car.driving or car.away or car.dc:
        return None
    if car.out_of_range and (car.charging or car.power_kw):
        return None  # on some other charger
    if missed := next(_missed_targets(core), None):
        return "ready_by", missed
    text = _short_at_departure(core) or _displaced_car_is_short(core)
    return ("not_ready", text) if text else None


def leaves_soon(core: Core) -> bool:
    """Where no time of leaving stands out, any evening or night counts as soon."""
    constraints, wall = core.constraints, core.now.wall
    departure = next_departure(constraints.habits, wall, constraints.config.zone)
    if departure.usual:
        return departure.time - wall <= EVENING_BEFORE_S
    return not is_daytime(core)


def is_daytime(core: Core) -> bool:
    return datetime.fromtimestamp(core.now.wall, core.constraints.config.zone).hour in DAYTIME_H


def missed_deadline(plan: Plan, wall: float) -> str | None:
    """For a plan on its own, with no devices to go by."""
    constraints = plan.request.constraints
    for deadline, soc in plan.misses:
        return _missed(deadline.soc, soc, spoken(deadline.due, wall, constraints.config.zone), None)
    return None


def _missed_targets(core: Core) -> Iterator[str]:
    constraints, car, wall = core.constraints, core.estimator.car, core.now.wall
    soc = _cautious_soc(core) if car.soc is None and constraints.deadlines else car.soc
    if soc is None:
        return
    unplugged = car.at_our_charger is False
    for deadline in constraints.deadlines:
        ahead_s = deadline.due - wall
        if deadline.due <= core.switch.settled or (unplugged and ahead_s <= 0):
            continue
        if constraints.waits_for_its_day(deadline):
            continue
        if ahead_s > 2 * DAY_S or _too_early_to_ask(core, soc, deadline.soc, deadline.due):
            continue
        reached, cause, _ = _prospect(core, soc, deadline.soc, deadline.due)
        if reached >= soc - MISS_POINTS and _has_finished(core, soc, deadline.soc):
            continue
        if reached < deadline.soc - MISS_POINTS:
            time = spoken(deadline.due, wall, constraints.config.zone)
            if unplugged and not car.out_of_range:
                yield f"Plug the car in to reach {deadline.soc:g} % by {time}."
            if car.soc is not None:
                yield _missed(deadline.soc, reached, time, cause)
            elif cause not in (None, NO_TIME, FUSE) and ahead_s > 0:
                target = f"{deadline.soc:g} % by {time}"
                yield f"The state of charge is unknown, and {target} may be missed: {cause}."


def _short_at_departure(core: Core) -> str | None:
    constraints, car, wall = core.constraints, core.estimator.car, core.now.wall
    unknown = car.soc is None or _may_be_outdated(core)
    soc = _cautious_soc(core) if unknown else car.soc
    departure = next_departure(constraints.habits, wall, constraints.config.zone)
    needed = constraints.soc_to_leave_with(departure.long_day_kwh)
    if soc is None or departure.time - wall > DAY_S:
        return None
    if _too_early_to_ask(core, soc, needed, departure.time, EVENING_BEFORE_S):
        return None
    if car.at_our_charger is False and (not departure.usual or _may_yet_plug_in(core)):
        return None
    reached, cause, ordinary = _prospect(core, soc, needed, departure.time)
    if ordinary:  # such as a late return, so it must be short of an ordinary day too
        needed = constraints.soc_to_leave_with(departure.typical_kwh) * departure.usual
    if not cause or reached >= needed - MISS_POINTS or (cause in (NO_TIME, FUSE) and unknown):
        return None
    time = spoken(departure.time, wall, constraints.config.zone)
    if unknown:
        return (
            f"The state of charge is unknown, and the car may be short at {time}, "
            f"when it is likely to leave: {cause}."
        )
    return (
        f"The car will have about {reached:.0f} % at {time}, when it is likely to leave, "
        f"and may need {needed:.0f} %: {cause}."
    )


def _displaced_car_is_short(core: Core) -> str | None:
    """Two cars have swapped. Nothing will show which is ours, so this is said only for a while."""
    constraints, wall = core.constraints, core.now.wall
    soc, swapped_at = core.estimator.swap_check.displaced or (0.0, -math.inf)
    if not AGREE_S <= core.now.mono - swapped_at < SWAP_NOTICE_S:
        return None
    departure = next_departure(constraints.habits, wall, constraints.config.zone)
    needed = constraints.soc_to_leave_with(departure.long_day_kwh)
    if soc >= needed - MISS_POINTS:
        return None
    time = spoken(departure.time, wall, constraints.config.zone)
    return (
        f"A car with {soc:.0f} % was taken off the charger for another. If it is yours, plug it in "
        f"again: it may need {needed:.0f} % at {time}."
    )


def _may_be_outdated(core: Core) -> bool:
    """The car may have run unseen, and for longer than a cloud takes to report again."""
    estimate = core.estimator.soc_estimate
    reading = estimate.last_reading
    return estimate.may_have_run and (not reading or core.now.mono - reading[1] > NEXT_REPORT_S)


def _cautious_soc(core: Core) -> float | None:
    """For a car that cannot be read: it came home on its reserve. None if that is no guide."""
    estimator, reserve_soc = core.estimator, core.constraints.battery.reserve_soc
    if _is_unconfirmed(core) and (reading := estimator.soc_estimate.last_reading):
        return reading[0] if estimator.sees_plug or leaves_soon(core) else None
    if estimator.car.at_our_charger is False:
        return reserve_soc
    if estimator.car.at_our_charger is None:
        return None
    points = estimator.since_trip.points
    if points is None or core.flow_check.stopped_by_itself:
        return None  # it may have been charged before a restart, or it has finished
    return min(reserve_soc + points, 100)


def _is_unconfirmed(core: Core) -> bool:
    """Power has been offered since the last reading, and neither a plug nor a flow is seen."""
    estimator = core.estimator
    unseen = estimator.car.at_our_charger is None or not estimator.sees_plug
    return estimator.soc_estimate.doubt is SocDoubt.UNCONFIRMED and unseen


def _too_early_to_ask(
    core: Core, soc: float, target: float, due: float, notice_s: float = 0
) -> bool:
    if core.estimator.car.at_our_charger is not False:
        return False
    must_start = due - core.constraints.needed_s(soc, target)
    return core.now.wall < min(must_start - PLUG_IN_NOTICE_S, due - notice_s)


def _may_yet_plug_in(core: Core) -> bool:
    estimator, mono = core.estimator, core.now.mono
    since_trip_s, since_plug_s = mono - estimator.parked, mono - estimator.unplugged
    car = estimator.car
    if car.out_of_range and is_daytime(core):
        return True  # a working day is longer than an errand
    in_the_car = core.constraints.config.vehicle.backend in ON_A_PORT
    near_wallbox = in_the_car and estimator.reading("charger", mono).plugged is not None
    vehicle = estimator.reading("vehicle", mono)
    at_home = near_wallbox or vehicle.at_home
    seen_at_home = car.driving is False or at_home
    if car.out_of_range or not seen_at_home:
        return min(since_trip_s, since_plug_s) < ERRAND_S
    # A cloud that does not yet know of the unplugging does not know of a trip either.
    behind = not near_wallbox and car.driving is None and vehicle.plugged is None
    return since_trip_s < UNPACKING_S or since_plug_s < (NEXT_REPORT_S if behind else LEAVING_S)


def _has_finished(core: Core, soc: float, target: float) -> bool:
    """A full battery may read a little under its target, and no more will go in."""
    car = core.estimator.car
    if core.switch.full and target <= core.constraints.battery.max_soc:
        return True
    return soc >= NEARLY_FULL_SOC and core.switch.kw > 0 and not (car.power_kw or car.charging)


def _missed(target: float, reached: float, time: str, cause: str | None) -> str:
    why = f": {cause}" if cause else ""
    late = " It will carry on after that time." if cause in (None, NO_TIME, FUSE) else ""
    return f"{target:g} % by {time} is missed by about {target - reached:.0f} %{why}.{late}"


def _prospect(core: Core, soc: float, target: float, due: float) -> _Prospect:
    constraints, plan, wall = core.constraints, core.replanner.plan, core.now.wall
    if obstacle := _obstacle(core):
        return _Prospect(soc, obstacle)
    if plan and core.estimator.car.soc is not None and _plans_for(plan, constraints, wall, due):
        reached = float(plan.soc_at(due))
    else:
        reached = constraints.reachable_soc(soc, wall, due)
    own_limit = constraints.session.stopped_at_soc or constraints.calibration.own_limit_soc
    if own_limit and target > max(own_limit, soc) + OWN_LIMIT_POINTS:
        reached = min(reached, max(own_limit, soc))
        return _Prospect(
            reached, f"the car stops at {own_limit:.0f} %, which seems to be its own limit"
        )
    if own_limit and reached >= own_limit - OWN_LIMIT_POINTS:
        reached = max(reached, target)
    return _Prospect(reached, *_slowed_by(constraints, soc, target, wall, due))


def _plans_for(plan: Plan, constraints: Constraints, wall: float, due: float) -> bool:
    """Not for a target that was set after the plan was made."""
    known = plan.request.constraints.deadlines
    is_new = any(each.due == due and each not in known for each in constraints.deadlines)
    return wall < due <= plan.spans[-1].end and not is_new


def _obstacle(core: Core) -> str | None:
    """What stops all charging until somebody does something."""
    car = core.estimator.car
    if car.guest:
        return "another car is on the charger"
    if car.out_of_range:
        return "the charger cannot be reached; if the car is at home, check the charger"
    if car.at_our_charger is False:
        return "it is not plugged in"
    if car.fault:
        return "the charger reports a fault"
    if core.estimator.error("charger", core.now.mono) and not (car.charging or car.power_kw):
        return "the charger cannot be controlled"
    house = core.house
    if house and not house.dead and core.now.mono - house.fuse_left_room > NO_ROOM_S:
        return "the house leaves it no room under the main fuse"
    if _is_unconfirmed(core):
        return "nothing shows that it charges, so check that it is plugged in"
    return "the car draws no power" if core.flow_check.refusing else None


def _slowed_by(
    constraints: Constraints, soc: float, target: float, wall: float, due: float
) -> tuple[str | None, bool]:
    """The cause, and whether it is an ordinary one."""
    holding = [c for c in constraints.commands.items if _holds_back(c, constraints, wall, due)]
    if soc >= target:  # only a dispatch can take away what the car already holds
        holding = [command for command in holding if command.kind == "dispatch"]
    if holding:
        longest = max(holding, key=lambda command: command.window[1] - command.window[0])
        start, end = longest.window
        ordinary = end - start < LONG_COMMAND_S and constraints.session.rate_share == 1
        return COMMAND_CAUSES[longest.kind], ordinary
    reachable = constraints.reachable_soc(soc, wall, due)
    if reachable >= target:
        return None, False
    if constraints.load_kw is None and constraints.fuse_kw < math.inf:
        return "the house's meter is silent, so charging is held back for the main fuse", False
    if (reachable - soc) * (1 / constraints.session.rate_share - 1) >= SLOW_POINTS:
        kw = constraints.flowing_kw(constraints.top_kw, soc)
        return f"the car charges at only {kw:.1f} kW", False
    if constraints.fuse_kw - (constraints.load_kw or 0) < constraints.top_kw:
        return FUSE, True
    return NO_TIME, True


def _holds_back(command: ActiveCommand, constraints: Constraints, wall: float, due: float) -> bool:
    start, end = command.window
    by_kind = {
        "limit": command.max_kw is not None and command.max_kw < constraints.top_kw,
        "dispatch": command.kw < constraints.top_kw and not command.dropped,
        "pause": True,
        "price_offset": command.per_kwh > 0,
    }
    return start < due and end > wall and by_kind.get(command.kind, False)
