"""Who wins. The daemon, the published plan and the backtest all switch through `decide`.

Highest first: faults; away from home or on DC; a grid limit; the reserve; the driver; a
dispatch; the policy; the house's meter. Whatever is chosen then passes `_enforce_bounds`.
"""

import math
from dataclasses import replace

from controller.control.car.state import Car
from controller.control.commands.active import OVERDUE_S, InForce
from controller.control.constraints import UNKNOWN_TAPER_SOC, Constraints
from controller.control.house.following import FOLLOWING, follow_house
from controller.control.house.state import House
from controller.control.reasons import Reason
from controller.control.switch import Switch, delay_start, must_rest, out_of_starts, restrain
from controller.time import HOUR_S, MINUTE_S

REFILL_BELOW_POINTS = 2  # a resting battery reads a little lower, which must not restart it
MOST_REFILL_POINTS = 6  # some read much lower, so each refill widens the gap, up to this
ABOVE_RESERVE_POINTS = 2  # in a pause, so that a load on the battery does not restart it at once
TOP_UP_POINTS = 5  # with this much room a charge may begin, even if max_soc will cut it short
# These do not wait for the minimum times or the random delay.
AT_ONCE = frozenset(
    {
        Reason.RESERVE,
        Reason.CHARGE_NOW,
        Reason.PAUSE,
        Reason.READY_BY,
        Reason.GUEST,
        Reason.FIRST_CHARGE,
    }
)
NOT_DELAYED = frozenset({Reason.DISPATCH, *FOLLOWING})
BREAKS_RESERVE = "it would break the driver's reserve"
BREAKS_COMMAND = "it would break a command of the driver"
NOT_AVAILABLE = "the car is not available"

PolicyPower = float | Reason  # the policy's power, or why there is none
Choice = tuple[float, Reason]


def decide(
    constraints: Constraints,
    car: Car,
    switch: Switch,
    policy_kw: PolicyPower,
    wall: float,
    mono: float,
    house: House | None = None,
) -> Switch:
    settings = constraints.config.charger
    if reason := _out_of_reach(car):
        return switch.set_to(0.0, reason, mono, settings)
    in_force = constraints.commands.at(wall)
    in_force = constraints.within_house(in_force, house.load_kw if house else constraints.load_kw)
    if car.guest:
        wish, wisher = constraints.top_kw, Reason.GUEST
    else:
        switch = _note_progress(constraints, car.soc, switch, wall)
        wish, wisher = _wish(constraints, car, switch, policy_kw, in_force, wall)
    if house:
        switch, (wish, wisher) = _with_house(
            constraints, car, switch, house, (wish, wisher), in_force, mono
        )
    kw, reason = _enforce_bounds(constraints, car, switch, in_force, wish, wisher)
    if wisher in AT_ONCE or switch.reason is Reason.FIRST_CHARGE:
        if must_rest(switch, kw, mono):
            kw, reason = 0.0, Reason.MIN_OFF
    else:
        if held := restrain(switch, kw, mono, settings):
            held_kw, held_reason = _enforce_bounds(constraints, car, switch, in_force, *held)
            if held_kw != kw:
                kw, reason = held_kw, held_reason
        rises = abs(kw) > abs(switch.kw) and kw * switch.kw >= 0
        if rises and settings.random_delay_s > 0 and wisher not in NOT_DELAYED:
            return delay_start(switch, mono, settings, constraints.seed) or switch.set_to(
                kw, reason, mono, settings
            )
    return switch.set_to(kw, reason, mono, settings)


def steady_until(
    constraints: Constraints, soc: float, switch: Switch, policy_kw: PolicyPower, wall: float
) -> float:
    """For a switch that `decide` has just left unchanged: until when it is sure to do so again.

    That assumes the same policy power, house and commands, no timer running out, and a state of
    charge that changes only by this switch's power and does not reach max_soc.
    """
    if switch.turning_since is not None:
        return wall
    if switch.kw != 0:
        if isinstance(policy_kw, Reason) or policy_kw * switch.kw <= 0 or switch.full:
            return wall
        spare_points = soc - constraints.battery.reserve_soc - ABOVE_RESERVE_POINTS
        if spare_points < 0 or constraints.deadlines or constraints.commands.at(wall).dispatch:
            return wall
        if switch.kw > 0:
            return math.inf
        return wall + spare_points / -constraints.soc_per_s(min(policy_kw, switch.kw)) - MINUTE_S
    # Time to spare runs out no faster than the clock.
    spare_s = _spare_s(constraints, soc, switch, wall)
    times = [deadline.due + late for deadline in constraints.deadlines for late in (0, OVERDUE_S)]
    return min((time for time in (*times, wall + spare_s) if time > wall), default=math.inf)


def dispatch_obstacle(
    constraints: Constraints, car: Car, switch: Switch, kw: float, wall: float
) -> str | None:
    """Why a dispatch of `kw` cannot be followed now."""
    if _out_of_reach(car) or car.guest or car.soc is None:
        return NOT_AVAILABLE
    soc, kw = car.soc, constraints.level_within(kw)
    in_force, flat_out = constraints.commands.at(wall), kw >= constraints.top_kw
    below_reserve = soc < constraints.battery.reserve_soc
    if (below_reserve and not flat_out) or _drains_reserve(constraints, soc, kw):
        return BREAKS_RESERVE
    hurried = in_force.charge_now or _deadline_presses(constraints, soc, switch, wall)
    if (in_force.pause and kw != 0) or (hurried and not flat_out):
        return BREAKS_COMMAND
    if kw > 0 and switch.full:
        return "the battery is full"
    if out_of_starts(switch, kw, constraints.config.charger):
        return "the car has been started as often as is allowed"
    return None


def _out_of_reach(car: Car) -> Reason | None:
    if car.fault:
        return Reason.FAULT
    if car.guest:
        return None
    if car.dc:
        return Reason.DC
    if car.driving:
        return Reason.DRIVING
    if car.away or car.out_of_range:
        return Reason.AWAY
    return Reason.UNPLUGGED if car.plugged is False else None


def _note_progress(
    constraints: Constraints, soc: float | None, switch: Switch, wall: float
) -> Switch:
    gap = min(REFILL_BELOW_POINTS * max(switch.fills, 1), MOST_REFILL_POINTS)
    slack = gap if switch.full else 0
    full = soc is not None and soc >= constraints.battery.max_soc - slack
    if full != switch.full:
        switch = replace(switch, full=full, fills=switch.fills + (full and switch.kw > 0))
    for deadline in constraints.deadlines:
        if deadline.due > wall:
            break
        if deadline.due > switch.settled:
            if (soc is None or soc < deadline.soc) and not full and wall < deadline.due + OVERDUE_S:
                break
            switch = replace(switch, settled=deadline.due)
    return switch


def _wish(
    constraints: Constraints,
    car: Car,
    switch: Switch,
    policy_kw: PolicyPower,
    in_force: InForce,
    wall: float,
) -> Choice:
    soc, top_kw = car.soc, constraints.top_kw
    topping_up = in_force.pause is not None and switch.reason is Reason.RESERVE
    if (
        soc is not None
        and soc < constraints.battery.reserve_soc + ABOVE_RESERVE_POINTS * topping_up
    ):
        return top_kw, Reason.RESERVE
    if in_force.charge_now:
        return top_kw, Reason.CHARGE_NOW
    if in_force.pause:
        return 0.0, Reason.PAUSE
    if soc is None:
        return top_kw, Reason.NO_SOC
    if car.wants_first_charge:
        return top_kw, Reason.FIRST_CHARGE
    if constraints.deadlines and _deadline_presses(constraints, soc, switch, wall):
        return top_kw, Reason.READY_BY
    dispatch = in_force.dispatch
    if dispatch and not dispatch_obstacle(constraints, car, switch, dispatch.kw, wall):
        return constraints.level_to_draw(dispatch.kw), Reason.DISPATCH
    if policy_kw is Reason.NO_CLOCK:
        # With the clock behind by an unknown time, any limit that is announced may have begun.
        stretches = constraints.commands.between(wall, math.inf)
        caps = (min(stretch.max_kw, stretch.site_max_kw) for *_, stretch in stretches)
        if (kw := constraints.level_to_draw(min(caps))) < top_kw:
            return kw, Reason.LIMIT
    if isinstance(policy_kw, Reason):
        return switch.kw if policy_kw is Reason.PLANNING else top_kw, policy_kw
    return _follow_policy(constraints, soc, switch, policy_kw, in_force)


def _follow_policy(
    constraints: Constraints, soc: float, switch: Switch, kw: float, in_force: InForce
) -> Choice:
    if kw != 0 and not _has_room_to_run(constraints, soc, switch, kw):
        kw = 0.0
    if kw < 0:
        return kw, Reason.DISCHARGING
    if switch.full:
        return 0.0, Reason.FULL
    most_kw = constraints.permitted(constraints.top_kw, in_force)
    if kw >= most_kw < constraints.top_kw:
        return kw, _limited_by(in_force)
    return kw, Reason.CHARGING if kw > 0 else Reason.WAITING


def _has_room_to_run(constraints: Constraints, soc: float, switch: Switch, kw: float) -> bool:
    if kw * switch.kw > 0:
        return True
    battery = constraints.battery
    shortest_run = constraints.soc_per_s(kw) * constraints.config.charger.min_on_s
    return battery.reserve_soc <= soc + min(shortest_run, TOP_UP_POINTS) <= battery.max_soc


def _with_house(
    constraints: Constraints,
    car: Car,
    switch: Switch,
    house: House,
    wish: Choice,
    in_force: InForce,
    mono: float,
) -> tuple[Switch, Choice]:
    """Where the plan asks for nothing, the meter may."""
    _, surplus_kw, worth = house
    idle = wish[0] == 0 and wish[1] in (Reason.WAITING, Reason.FULL, Reason.LIMIT, Reason.FUSE)
    if not idle or car.soc is None or surplus_kw is None or worth is None:
        return switch.not_turning(), wish
    switch, kw = follow_house(constraints, car.soc, switch, surplus_kw, worth, in_force, mono)
    if kw == 0 or not _has_room_to_run(constraints, car.soc, switch, kw):
        return switch, wish
    return switch, (kw, Reason.SURPLUS if kw > 0 else Reason.SUPPLYING)


def _limited_by(in_force: InForce) -> Reason:
    return Reason.FUSE if in_force.by_fuse else Reason.LIMIT


def _deadline_presses(constraints: Constraints, soc: float, switch: Switch, wall: float) -> bool:
    """A safety net under the policy: only charging flat out from now can still meet a ready_by."""
    return _spare_s(constraints, soc, switch, wall) <= 0


def _spare_s(constraints: Constraints, soc: float, switch: Switch, wall: float) -> float:
    """The charging time that can still be passed up before the tightest ready_by presses."""
    # Once begun, go on: charging quicker than allowed for must not turn it off and on again.
    in_new_taper = switch.kw > 0 and soc >= UNKNOWN_TAPER_SOC and not constraints.habits.taper_known
    slack_s = HOUR_S if switch.reason is Reason.READY_BY or in_new_taper else 2 * MINUTE_S
    spare_s, highest = math.inf, soc
    for deadline in constraints.deadlines:
        target = min(deadline.soc, constraints.battery.max_soc)
        if deadline.due > switch.settled and highest < target:  # else an earlier one is tighter
            needed_s, highest = constraints.needed_s(soc, target) + slack_s, target
            spare_s = min(spare_s, constraints.available_s(wall, deadline.due) - needed_s)
    return spare_s


def _enforce_bounds(
    constraints: Constraints, car: Car, switch: Switch, in_force: InForce, kw: float, reason: Reason
) -> Choice:
    """Never past max_soc, below the reserve or above a limit, and never out of an unknown car."""
    if kw > 0 and switch.full and reason not in (Reason.GUEST, Reason.FIRST_CHARGE):
        return 0.0, Reason.FULL
    if kw < 0 and (not car.identified or _drains_reserve(constraints, car.soc, kw)):
        return 0.0, Reason.WAITING
    permitted = constraints.permitted(kw, in_force)
    return (kw, reason) if permitted == kw else (permitted, _limited_by(in_force))


def _drains_reserve(constraints: Constraints, soc: float | None, kw: float) -> bool:
    """Looks a minute ahead, as that is the longest wait for the next decision."""
    return kw < 0 and (
        soc is None or soc + constraints.soc_per_s(kw) * MINUTE_S < constraints.battery.reserve_soc
    )
