"""The sentences that tell the driver what is happening and whether the car will be ready."""

import math

import numpy as np

from controller.control.departure import likeliest_rush
from controller.control.plan import Plan
from controller.control.reasons import Reason
from controller.control.status.view import View
from controller.time import QUARTER_S, spoken

FAMILIAR_DEPARTURES = 5
SUN_POINTS = 1  # a promise that counts on more from the sun says so

PHRASES = {
    Reason.STARTING: "Starting up",
    Reason.FAULT: "Not charging: the charger reports a fault",
    Reason.DC: "On a DC charger, which is left alone",
    Reason.GUEST: "Charging another car, without a plan",
    Reason.FIRST_CHARGE: "Charging briefly after the plug-in, to check the car",
    Reason.AWAY: "Away from home, where charging is left alone",
    Reason.DRIVING: "Driving",
    Reason.UNPLUGGED: "Not plugged in",
    Reason.FULL: "Charged to the maximum",
    Reason.LIMIT: "Held back by a grid limit",
    Reason.RESERVE: "Charging at once: below the reserve",
    Reason.CHARGE_NOW: "Charging now, as you asked",
    Reason.PAUSE: "Paused, as you asked",
    Reason.READY_BY: "Charging flat out to be ready in time",
    Reason.DISPATCH: "Following the aggregator's dispatch",
    Reason.NO_SOC: "Charging to be safe: no state of charge",
    Reason.NO_CLOCK: "Charging to be safe: the clock is not set",
    Reason.NO_PRICES: "Charging to be safe: no prices",
    Reason.NO_PLAN: "Charging to be safe: no plan yet",
    Reason.PLANNING: "Working out a plan",
    Reason.CHARGING: "Charging: this is the best price before it is needed",
    Reason.DISCHARGING: "Feeding the grid while the price is high",
    Reason.WAITING: "Waiting for cheaper power",
    Reason.MIN_ON: "Staying on for the minimum on time",
    Reason.MIN_OFF: "Resting for the minimum off time",
    Reason.LAST_START: "Not switching again: the starts for this plug-in are used up",
    Reason.RANDOM_DELAY: "Starting after a short random delay",
    Reason.WAKING: "Trying to wake the car",
    Reason.SURPLUS: "Charging from the solar surplus",
    Reason.SUPPLYING: "Supplying the house while the price is high",
    Reason.FUSE: "Held back to keep the house within its main fuse",
}


def reason_of(view: View) -> str:
    wall, phrase = view.wall, PHRASES[view.reason]
    in_force = view.constraints.commands.at(wall)
    if view.reason is Reason.WAITING and view.plan:
        span = next((s for s in view.plan.spans if s.kw > 0 and s.end > wall), None)
        if view.switch.turning_since is not None and (view.surplus_kw or 0) > 0:
            return "Waiting to see whether the sun lasts"
        if span is None:
            return "Waiting: the battery holds enough for now"
        if span.reason is Reason.SURPLUS:
            later = span.start > wall + QUARTER_S
            return "Waiting for the sun" + later * f", expected at {_time(view, span.start)}"
        return f"{phrase} at {_time(view, max(span.start, wall))}"
    if view.reason is Reason.PAUSE and in_force.pause:
        return f"Paused until {_time(view, in_force.pause.window[1])}, as you asked"
    if view.constraints.session.stopped_at_soc and (view.reason is Reason.FULL or view.set_kw > 0):
        return "Charged to the car's own limit"
    if (
        view.reason is Reason.FULL
        and (view.constraints.ceiling_soc or 100) < view.config.battery.max_soc
    ):
        return "Not topping up: the car has been parked for over a week"
    if view.reason is Reason.AWAY and not view.car.away:
        return "Away from home, it seems: the charger is out of range"
    if view.reason is Reason.SURPLUS and view.switch.turning_since is not None:
        return "Charging slowly, in case the sun comes back"
    if view.reason is Reason.FUSE or view.held_by_site_limit:
        return _held_for_house(view)
    if view.reason is Reason.LIMIT:
        ends = [o.window[1] for o in view.constraints.commands.of_kind("limit") if o.covers(wall)]
        if view.set_kw:
            phrase = f"Held to {abs(view.set_kw):.1f} kW by a grid limit"
        return (
            f"{phrase} until {_time(view, min(ends))}" if ends else f"{phrase} that may have begun"
        )
    return phrase


def _held_for_house(view: View) -> str:
    held = f"Held to {abs(view.set_kw):.1f} kW" if view.set_kw else "Held back"
    cap = "the main fuse"
    if view.reason is Reason.LIMIT:
        limits = (c for c in view.constraints.commands.of_kind("limit") if c.site)
        end = min(
            (limit.window[1] for limit in limits if limit.covers(view.wall)), default=math.inf
        )
        until = f" until {_time(view, end)}" if end < math.inf else ""
        cap = f"a grid limit on the whole house{until}"
    return f"{held} by {cap}" + (view.house is None) * ", as the house's meter is silent"


def readiness_of(view: View) -> str | None:
    plan, wall = view.plan, view.wall
    if plan is None or view.car.at_our_charger is False or view.car.fault:
        return None
    if view.alerts.keys() & {"charger", "not_charging", "not_ready"}:
        return None  # the plan is not being carried out, so promise nothing
    for deadline in view.constraints.deadlines:
        if wall < deadline.due <= plan.spans[-1].end:
            promise = _promise(view, plan, deadline.due)
            if deadline.journey_km:
                return f"{promise}, for your journey of {deadline.journey_km:.0f} km"
            return f"{promise}, for the {deadline.soc:g} % that you asked for"
    if (departure := usual_departure(plan, wall)) is not None:
        familiar = view.constraints.habits.departures >= FAMILIAR_DEPARTURES
        when = "when you usually leave" if familiar else "a guess until your habits are learnt"
        return f"{_promise(view, plan, departure)}, {when}"
    charging = [span for span in plan.spans if span.kw > 0 and span.end > wall]
    return _promise(view, plan, charging[-1].end) if charging else None


def summary_of(view: View) -> str:
    return ". ".join(filter(None, (reason_of(view), readiness_of(view)))) + "."


def usual_departure(plan: Plan, wall: float) -> float | None:
    starts = plan.quarters[:-1]
    return likeliest_rush(starts, np.where(starts > wall, plan.leave_chance, 0))


def _promise(view: View, plan: Plan, time: float) -> str:
    # The plan goes a little past the car's own limit, to test it.
    own_limit = view.constraints.calibration.own_limit_soc or 100
    soc = min(float(plan.soc_at(time)), max(own_limit, view.car.soc or 0))
    from_sun = sum(
        view.constraints.soc_per_s(span.kw)
        * max(min(span.end, time) - max(span.start, view.wall), 0)
        for span in plan.spans
        if span.reason is Reason.SURPLUS
    )
    return (
        f"{soc:.0f} % by {_time(view, time)}" + (from_sun > SUN_POINTS) * " with the expected sun"
    )


def _time(view: View, instant: float) -> str:
    return spoken(instant, view.wall, view.config.zone)
