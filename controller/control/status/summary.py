"""The sentences that tell the driver what is happening and whether the car will be ready."""

from typing import SupportsFloat

import numpy as np

from controller.control.departure import likeliest_rush
from controller.control.plan import Plan
from controller.control.reasons import Reason
from controller.control.status.view import View
from controller.time import spoken

FAMILIAR_DEPARTURES = 5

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
        start = next((s.start for s in view.plan.spans if s.kw > 0 and s.end > wall), None)
        if start is None:
            return "Waiting: the battery holds enough for now"
        return f"{phrase} at {_time(view, max(start, wall))}"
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
    if view.reason is Reason.LIMIT:
        ends = [o.window[1] for o in view.constraints.commands.of_kind("limit") if o.covers(wall)]
        if view.set_kw:
            phrase = f"Held to {abs(view.set_kw):.1f} kW by a grid limit"
        return (
            f"{phrase} until {_time(view, min(ends))}" if ends else f"{phrase} that may have begun"
        )
    return phrase


def readiness_of(view: View) -> str | None:
    plan, wall = view.plan, view.wall
    if plan is None or view.car.at_our_charger is False or view.car.fault:
        return None
    if view.alerts.keys() & {"charger", "not_charging", "not_ready"}:
        return None  # the plan is not being carried out, so promise nothing
    for deadline in view.constraints.deadlines:
        if wall < deadline.due <= plan.spans[-1].end:
            soc, time = _promised(view, plan.soc_at(deadline.due)), _time(view, deadline.due)
            if deadline.journey_km:
                return f"{soc:.0f} % by {time}, for your journey of {deadline.journey_km:.0f} km"
            return f"{soc:.0f} % by {time}, for the {deadline.soc:g} % that you asked for"
    if (departure := usual_departure(plan, wall)) is not None:
        familiar = view.constraints.habits.departures >= FAMILIAR_DEPARTURES
        when = "when you usually leave" if familiar else "a guess until your habits are learnt"
        return (
            f"{_promised(view, plan.soc_at(departure)):.0f} % by {_time(view, departure)}, {when}"
        )
    charging = [span for span in plan.spans if span.kw > 0 and span.end > wall]
    return (
        f"{_promised(view, charging[-1].soc):.0f} % by {_time(view, charging[-1].end)}"
        if charging
        else None
    )


def summary_of(view: View) -> str:
    return ". ".join(filter(None, (reason_of(view), readiness_of(view)))) + "."


def usual_departure(plan: Plan, wall: float) -> float | None:
    starts = plan.quarters[:-1]
    return likeliest_rush(starts, np.where(starts > wall, plan.leave_chance, 0))


def _promised(view: View, planned_soc: SupportsFloat) -> float:
    """The plan goes a little past the car's own limit, to test it."""
    own_limit = view.constraints.calibration.own_limit_soc or 100
    return min(float(planned_soc), max(own_limit, view.car.soc or 0))


def _time(view: View, instant: float) -> str:
    return spoken(instant, view.wall, view.config.zone)
