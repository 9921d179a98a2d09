"""Everything that is wrong right now, in words for the driver. The most serious comes first."""

import math
from collections.abc import Iterator

from controller.control.car.soc_estimate import SocDoubt
from controller.control.core import Core
from controller.control.reasons import Reason
from controller.control.status.readiness import (
    ERRAND_S,
    NEXT_REPORT_S,
    is_daytime,
    leaves_soon,
    readiness_alert,
)
from controller.time import MINUTE_S
from hw.backends import ON_A_PORT

FIRST_READING_S = 10 * MINUTE_S  # many cars report only once they charge
FIRST_POINTS = 1  # and a limit may put that off
DC_START_S = 5 * MINUTE_S  # a DC charger reads the car once it has got power flowing
NO_RISE = "The state of charge does not rise: the car takes no power, or its reading is stuck."
UNPLANNED = {
    Reason.NO_PRICES: "There are no prices, so the car charges without a plan.",
    Reason.NO_PLAN: "No plan is ready, so the car charges without one.",
}


def alerts_of(core: Core) -> dict[str, str]:
    readiness = readiness_alert(core)
    others = {code: text for code, (text, until) in core.alerts.items() if core.now.mono < until}
    alerts = dict([*filter(None, [readiness]), *_devices(core), *_planning(core)]) | others
    for code in _left_behind(core) if "broker" in alerts else ():
        alerts.pop(code, None)
    return alerts


def _left_behind(core: Core) -> tuple[str, ...]:
    """What a computer in the car loses with the home's network, which it leaves on every trip."""
    backend, estimator = core.constraints.config.vehicle.backend, core.estimator
    car, mono = estimator.car, core.now.mono
    if backend not in ON_A_PORT or estimator.reading("vehicle", mono).at_home:
        return ()
    may_be_out = estimator.may_be_out(mono) or not estimator.sees_plug
    unplaced = backend == "obd" and car.at_our_charger is None and car.plugged is None
    if (may_be_out and car.at_our_charger is False) or (unplaced and not _is_likely_home(core)):
        return "broker", "charger", "estimated_prices", "unwanted_power"
    if not estimator.sees_plug:  # a relay cannot tell a public charger from its own stuck contact
        return "broker", "unwanted_power"
    return ("broker",) if may_be_out else ()


def _is_likely_home(core: Core) -> bool:
    """For a car that nothing places."""
    estimator = core.estimator
    may_have_set_off = core.now.mono - estimator.ran_unseen < ERRAND_S
    started_out_of_reach = not estimator.charger_heard and is_daytime(core)
    return leaves_soon(core) and not (may_have_set_off or started_out_of_reach)


def _devices(core: Core) -> Iterator[tuple[str, str]]:
    car, flow, mono = core.estimator.car, core.flow_check, core.now.mono
    if car.fault:
        yield "fault", f"The charger reports a fault: {car.fault}."
    # A wallbox is out of range whenever a computer in the car is on the road.
    at_home = not (
        car.driving or car.away or car.out_of_range or core.estimator.may_be_leaving(mono)
    )
    if (error := core.estimator.error("charger", mono)) and at_home:
        yield "charger", f"The charger cannot be controlled: {error}."
    if error := core.estimator.error("vehicle", mono):
        yield "vehicle", f"The car cannot be read: {error}."
    # If it has not filled up and will be short, the readiness alert says so.
    may_be_full = core.estimator.may_have_filled_unseen(core.constraints)
    if flow.refusing and core.switch.kw > 0 and not may_be_full:
        unmetered = car.power_kw is None and car.charging is None
        what = NO_RISE if unmetered else "The car draws no power, and could not be woken."
        yield "not_charging", f"{what} Check the cable, and the car's own timer and charge limit."
    if flow.unwanted_power:
        yield "unwanted_power", flow.unwanted_power
    if text := _unknown_soc(core):
        yield "no_soc", text


def _unknown_soc(core: Core) -> str | None:
    estimator, doubt = core.estimator, core.estimator.soc_estimate.doubt
    if estimator.car.soc is not None:
        return None
    if core.flow_check.refusing and estimator.swap_check.anonymous:
        return None  # the charger reads a car only while it charges, so not_charging says it all
    if doubt in (None, SocDoubt.MAY_HAVE_RUN) or estimator.swap_check.due:
        # A cloud repeats the value from before the trip until it has a new one.
        repeats = estimator.reading("vehicle", core.now.mono).soc is not None
        patience_s = NEXT_REPORT_S if repeats else FIRST_READING_S
        just_arrived = core.now.mono - estimator.arrived < patience_s
        if core.switch.reason is Reason.STARTING or estimator.car.at_our_charger is False:
            return None
        if core.constraints.levels_kw[0] < 0 and core.now.mono - estimator.started < DC_START_S:
            return None
        barely_charged = estimator.points_since_arrival < FIRST_POINTS
        metered = estimator.car.power_kw is not None and not core.flow_check.refusing
        if math.isfinite(estimator.arrived) and (just_arrived or (barely_charged and metered)):
            return None
    if doubt is SocDoubt.FROZEN_CHARGING and estimator.car.at_our_charger is False:
        return None
    if doubt is SocDoubt.UNCONFIRMED and not estimator.sees_plug and not leaves_soon(core):
        return None  # nothing sees the plug, so it may well be parked elsewhere
    because = f" because {doubt}" if doubt else ""
    return f"The state of charge is unknown{because}, so the car charges without a plan."


def _planning(core: Core) -> Iterator[tuple[str, str]]:
    car, reason, plan = core.estimator.car, core.switch.reason, core.replanner.plan
    below_reserve = car.soc is not None and car.soc < core.constraints.battery.reserve_soc
    if below_reserve and reason is Reason.LIMIT and core.switch.kw == 0 and not car.guest:
        yield "reserve", "The battery is below the reserve, but a grid limit forbids charging."
    if core.now.doubt:
        yield "clock", f"The clock cannot be trusted: {core.now.doubt}."
    if core.replanner.error and car.soc is not None:  # without one, no solve is tried
        yield "no_plan", f"Planning failed: {core.replanner.error}."
    elif reason in UNPLANNED:
        yield reason.value, UNPLANNED[reason]
    if core.prices.warning:
        yield "price_scale", f"The {core.prices.warning}."
    if plan and plan.prices.estimated[plan.price_index(core.now.wall)]:
        yield "estimated_prices", "Today's prices have not arrived, so the plan uses estimates."
