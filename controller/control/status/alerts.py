"""Everything that is wrong right now, in words for the driver. Gravest first."""

from collections.abc import Iterator

from controller.control.constraints import Constraints
from controller.control.core import Core
from controller.control.plan import Plan
from controller.control.reasons import Reason
from controller.time import HOUR_S, spoken

PLUG_IN_NOTICE_S = 8 * HOUR_S  # early enough to be seen before bedtime
BLIND = {
    Reason.NO_SOC: "The state of charge is unknown, so the car charges without a plan.",
    Reason.NO_PRICES: "There are no prices, so the car charges without a plan.",
    Reason.NO_PLAN: "No plan is ready, so the car charges without one.",
}


def alerts_of(core: Core) -> dict[str, str]:
    others = {code: text for code, (text, until) in core.alerts.items() if core.now.mono < until}
    return dict(_devices(core)) | core.flow_check.alerts | dict(_planning(core)) | others


def _devices(core: Core) -> Iterator[tuple[str, str]]:
    car, mono = core.estimator.car, core.now.mono
    if car.fault:
        yield "fault", f"The charger reports a fault: {car.fault}."
    # A wallbox is out of range whenever the car is on the road.
    if (error := core.estimator.error("charger", mono)) and not (car.driving or car.away):
        yield "charger", f"The charger cannot be controlled: {error}."
    if error := core.estimator.error("vehicle", mono):
        yield "vehicle", f"The car cannot be read: {error}."


def _planning(core: Core) -> Iterator[tuple[str, str]]:
    car, reason, plan, wall = (
        core.estimator.car,
        core.switch.reason,
        core.replanner.plan,
        core.now.wall,
    )
    below_reserve = car.soc is not None and car.soc < core.constraints.config.battery.reserve_soc
    if below_reserve and reason is Reason.LIMIT and core.switch.kw == 0:
        yield "reserve", "The charge is below the reserve, but a grid limit forbids charging."
    if core.now.doubt:
        yield "clock", f"The clock cannot be trusted: {core.now.doubt}."
    if core.replanner.error:
        yield "no_plan", f"Planning failed: {core.replanner.error}."
    elif reason in BLIND:
        yield reason.value, BLIND[reason]
    expected = plan if car.at_our_charger is not False else None
    if expected and (miss := missed_deadline(expected, core.switch.settled, wall)):
        yield "ready_by", miss
    if car.plugged is False and not (car.driving or car.away) and car.soc is not None:
        yield from _needs_plugging_in(core.constraints, car.soc, wall)
    if core.prices.warning:
        yield "price_scale", f"The {core.prices.warning}."
    if plan and plan.prices.estimated[plan.price_index(wall)]:
        yield "estimated_prices", "Today's prices have not arrived, so the plan uses estimates."


def _needs_plugging_in(
    constraints: Constraints, soc: float, wall: float
) -> Iterator[tuple[str, str]]:
    for deadline in constraints.deadlines:
        latest_start = deadline.due - constraints.needed_s(soc, deadline.soc)
        if soc < deadline.soc and latest_start - PLUG_IN_NOTICE_S < wall < deadline.due:
            time = spoken(deadline.due, wall, constraints.config.zone)
            yield "ready_by", f"Plug the car in to reach {deadline.soc:g} % by {time}."


def missed_deadline(plan: Plan, settled: float, wall: float) -> str | None:
    for deadline, soc in plan.misses:
        if deadline.due > settled:
            time = spoken(deadline.due, wall, plan.request.constraints.config.zone)
            return (
                f"{deadline.soc:g} % by {time} is missed by about {deadline.soc - soc:.0f} %. "
                "It will carry on after that time."
            )
    return None
