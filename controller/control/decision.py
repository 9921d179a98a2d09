"""Who wins. The daemon, the published plan and the backtest all switch through `decide`.

Highest first: faults; away from home or on DC; a grid limit; the reserve; the driver; a
dispatch; the policy. Whatever is chosen then passes `_guard`.
"""

import math
from dataclasses import replace

from controller.control.car.state import Car
from controller.control.commands.active import Deadline, InForce
from controller.control.constraints import OVERDUE_S, Constraints
from controller.control.reasons import Reason
from controller.control.switch import Switch, delay_start, out_of_starts, restrain
from controller.time import HOUR_S, MINUTE_S

REFILL_BELOW_POINTS = 2  # a resting battery reads a little lower, which must not restart it
TOP_UP_POINTS = 5  # with this much room a charge may begin, even if max_soc will cut it short
AT_ONCE = frozenset({Reason.RESERVE, Reason.CHARGE_NOW, Reason.PAUSE, Reason.READY_BY})

PolicyPower = float | Reason  # the policy's power, or why there is none
Choice = tuple[float, Reason]


def decide(
    constraints: Constraints,
    car: Car,
    switch: Switch,
    policy_kw: PolicyPower,
    wall: float,
    mono: float,
) -> Switch:
    settings = constraints.config.charger
    if reason := _out_of_reach(car):
        return switch.set_to(0.0, reason, mono, settings)

    in_force = constraints.commands.at(wall)
    switch = _note_progress(constraints, car.soc, switch, wall)
    wish, wisher = _wish(constraints, car.soc, switch, policy_kw, in_force, wall)
    kw, reason = _guard(constraints, car.soc, switch, in_force, wish, wisher)
    if wisher not in AT_ONCE:
        if held := restrain(switch, kw, mono, settings):
            held_kw, held_reason = _guard(constraints, car.soc, switch, in_force, *held)
            if held_kw != kw:
                kw, reason = held_kw, held_reason
        rises = abs(kw) > abs(switch.kw) and kw * switch.kw >= 0
        if rises and settings.random_delay_s > 0 and wisher is not Reason.DISPATCH:
            return delay_start(switch, mono, settings, constraints.seed) or switch.set_to(
                kw, reason, mono, settings
            )
    return switch.set_to(kw, reason, mono, settings)


def dispatch_obstacle(
    constraints: Constraints, car: Car, switch: Switch, kw: float, wall: float
) -> str | None:
    """Why a dispatch cannot be followed now. The words must not tell where the car is."""
    if _out_of_reach(car) or car.soc is None:
        return "the car is not available"
    return _obstacle(constraints, car.soc, switch, constraints.level_within(kw), wall)


def _obstacle(
    constraints: Constraints, soc: float, switch: Switch, kw: float, wall: float
) -> str | None:
    in_force, flat_out = constraints.commands.at(wall), kw >= constraints.top_kw
    if (soc < constraints.config.battery.reserve_soc and not flat_out) or _drains_reserve(
        constraints, soc, kw
    ):
        return "it would break the driver's reserve"
    hurried = in_force.charge_now or _pressing_deadline(constraints, soc, switch, wall)
    if (in_force.pause and kw != 0) or (hurried and not flat_out):
        return "it would break a command of the driver"
    if kw > 0 and switch.full:
        return "the battery is full"
    if out_of_starts(switch, kw, constraints.config.charger):
        return "the car has been started as often as is allowed"
    return None


def _out_of_reach(car: Car) -> Reason | None:
    if car.fault:
        return Reason.FAULT
    if car.dc:
        return Reason.DC
    if car.driving:
        return Reason.DRIVING
    if car.away:
        return Reason.AWAY
    return Reason.UNPLUGGED if car.plugged is False else None


def _note_progress(
    constraints: Constraints, soc: float | None, switch: Switch, wall: float
) -> Switch:
    slack = REFILL_BELOW_POINTS if switch.full else 0
    full = soc is not None and soc >= constraints.config.battery.max_soc - slack
    if full != switch.full:
        switch = replace(switch, full=full)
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
    soc: float | None,
    switch: Switch,
    policy_kw: PolicyPower,
    in_force: InForce,
    wall: float,
) -> Choice:
    if soc is not None and soc < constraints.config.battery.reserve_soc:
        return constraints.top_kw, Reason.RESERVE
    if in_force.charge_now:
        return constraints.top_kw, Reason.CHARGE_NOW
    if in_force.pause:
        return 0.0, Reason.PAUSE
    if soc is None:
        return constraints.top_kw, Reason.NO_SOC
    if constraints.deadlines and _pressing_deadline(constraints, soc, switch, wall):
        return constraints.top_kw, Reason.READY_BY
    if in_force.dispatch:
        kw = constraints.level_within(in_force.dispatch.kw)
        if not _obstacle(constraints, soc, switch, kw, wall):
            return kw, Reason.DISPATCH
    if policy_kw is Reason.NO_CLOCK:
        # With the clock behind by an unknown time, any limit that is announced may have begun.
        caps = (stretch.max_kw for *_, stretch in constraints.commands.between(wall, math.inf))
        if (kw := constraints.level_within(min(caps))) < constraints.top_kw:
            return kw, Reason.LIMIT
    if isinstance(policy_kw, Reason):
        return switch.kw if policy_kw is Reason.PLANNING else constraints.top_kw, policy_kw
    return _follow_policy(constraints, soc, switch, policy_kw, in_force)


def _follow_policy(
    constraints: Constraints, soc: float, switch: Switch, kw: float, in_force: InForce
) -> Choice:
    if kw != 0 and kw * switch.kw <= 0:
        battery = constraints.config.battery
        shortest_run = constraints.soc_per_s(kw) * constraints.config.charger.min_on_s
        if not battery.reserve_soc <= soc + min(shortest_run, TOP_UP_POINTS) <= battery.max_soc:
            kw = 0.0
    if kw < 0:
        return kw, Reason.DISCHARGING
    if switch.full:
        return 0.0, Reason.FULL
    if kw > 0:
        return kw, Reason.CHARGING
    barred = constraints.permitted(constraints.top_kw, in_force) == 0
    return 0.0, Reason.LIMIT if barred else Reason.WAITING


def _pressing_deadline(
    constraints: Constraints, soc: float, switch: Switch, wall: float
) -> Deadline | None:
    """The net under the policy: a ready_by that only charging flat out from now can still meet."""
    # Once begun, go on: charging quicker than allowed for must not turn it off and on again.
    slack_s = HOUR_S if switch.reason is Reason.READY_BY else 2 * MINUTE_S
    for deadline in constraints.deadlines:
        if deadline.due > switch.settled and soc < deadline.soc:
            needed_s = constraints.needed_s(soc, deadline.soc)
            if needed_s + slack_s >= constraints.available_s(wall, deadline.due):
                return deadline
    return None


def _guard(
    constraints: Constraints,
    soc: float | None,
    switch: Switch,
    in_force: InForce,
    kw: float,
    reason: Reason,
) -> Choice:
    """The last word: never past max_soc, never below the reserve, never above a limit."""
    if kw > 0 and switch.full:
        return 0.0, Reason.FULL
    if _drains_reserve(constraints, soc, kw):
        return 0.0, Reason.WAITING
    permitted = constraints.permitted(kw, in_force)
    return (kw, reason) if permitted == kw else (permitted, Reason.LIMIT)


def _drains_reserve(constraints: Constraints, soc: float | None, kw: float) -> bool:
    """Looks a minute ahead, as that is the longest wait for the next decision."""
    return kw < 0 and (
        soc is None
        or soc + constraints.soc_per_s(kw) * MINUTE_S < constraints.config.battery.reserve_soc
    )
