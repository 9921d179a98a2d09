"""Runs the daemon's own decision forward on a car that stays plugged in."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from controller.control.car.state import Car
from controller.control.constraints import Constraints
from controller.control.decision import PolicyPower, decide, steady_until
from controller.control.house.state import House
from controller.control.reasons import Reason
from controller.control.switch import Switch
from controller.time import MINUTE_S, QUARTER_S


@dataclass(slots=True)
class Span:
    start: float
    end: float
    kw: float  # what flows
    soc: float  # at the end
    reason: Reason


class Rollout(NamedTuple):
    spans: list[Span]
    soc: float
    switch: Switch


def roll_out(
    constraints: Constraints,
    soc: float,
    switch: Switch,
    start: float,
    end: float,
    mono: float | None = None,
    surplus_kw_at: Callable[[float], float] | None = None,
) -> Rollout:
    """`mono` is the time at `start` on the clock of the switch's timers; by default `start`.

    The house's surplus, if there is one, may change only on the quarter hour. The result is that
    of deciding every minute, but minutes in which the answer cannot change are passed over.
    """
    skew, policy = 0.0 if mono is None else mono - start, constraints.policy
    policy_kw: PolicyPower = Reason.NO_PRICES
    spans: list[Span] = []
    max_soc, flowing_kw = constraints.battery.max_soc, constraints.flowing_kw
    house = decided_on = span = None
    last_kw = per_s = 0.0
    time = look_up_at = decide_at = until = start
    while time < end:
        if looks_up := time >= look_up_at:
            look_up_at = (time // MINUTE_S + 1) * MINUTE_S
            if policy:
                policy_kw = policy.power_kw(time, soc, switch.kw)
            if surplus_kw_at:
                house = _house(constraints, soc, switch, time, surplus_kw_at(time))
        inputs = policy_kw, house, soc >= max_soc
        if time >= decide_at or inputs != decided_on:
            before, decided_on, decide_at = switch, inputs, time
            car = Car(soc, True)
            switch = decide(constraints, car, switch, policy_kw, time, time + skew, house)
            until = min(end, _next_event(constraints, switch, time, skew, house))
            if switch is before:
                # A second early, as timers are rounded up.
                decide_at = min(until, steady_until(constraints, soc, switch, policy_kw, time)) - 1
        if looks_up and switch.kw == 0 and time < decide_at:
            idle_until = min(decide_at, policy.same_until(time, soc)) if policy else decide_at
            look_up_at = max(look_up_at, math.ceil(idle_until / MINUTE_S) * MINUTE_S)

        stop, kw = until if until < look_up_at else look_up_at, flowing_kw(switch.kw, soc)
        if kw != last_kw:
            last_kw, per_s = kw, constraints.soc_per_s(kw)
        reached = soc + per_s * (stop - time)
        if kw > 0 and reached >= max_soc:
            stop, reached = min(stop, time + (max_soc - soc) / per_s), max_soc
        if span and span.kw == kw and span.reason is switch.reason:
            span.end, span.soc = stop, reached
        elif stop > time:
            span = Span(time, stop, kw, reached, switch.reason)
            spans.append(span)
        time, soc = stop, reached
    return Rollout(spans, soc, switch)


def _next_event(
    constraints: Constraints, switch: Switch, time: float, skew: float, house: House | None
) -> float:
    """When the commands in force or the house's surplus next change, or a timer runs out."""
    until = constraints.commands.at(time).until
    for timer in (switch.held_until, switch.delayed_until):
        if timer is not None and timer > time + skew:
            until = min(until, max(math.ceil(timer - skew), time + 1))
    return min(until, (time // QUARTER_S + 1) * QUARTER_S) if house else until


def _house(
    constraints: Constraints, soc: float, switch: Switch, time: float, surplus_kw: float
) -> House:
    worth = constraints.policy.worth(time, soc, switch.kw) if constraints.policy else None
    return House(-surplus_kw, surplus_kw, worth)
