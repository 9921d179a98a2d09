"""What the controller publishes. The JSON Schemas in the manual are made from these models."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated

from pydantic import BaseModel, Field

from controller.config import Config
from controller.control.car.state import Calibration
from controller.control.commands.active import ActiveCommand
from controller.control.commands.audit import EndedCommand
from controller.control.events import Ack
from controller.control.history.savings import solar_share
from controller.control.plan import Plan
from controller.control.reasons import Reason
from controller.control.status.planned_energy import planned_energy
from controller.control.status.summary import reason_of, summary_of
from controller.control.status.view import View
from controller.time import DAY_S, HOUR_S, iso, local_date

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]

SHARE_DAYS = 30


def _is_none(value: object) -> bool:
    return value is None


class StandingCommand(BaseModel):
    source: str
    id: str
    type: str
    start: Time | None
    end: Time | None
    details: dict[str, float | str | list[str]]


class Measured(BaseModel):
    """Where the car differs from the configuration. Null means that no difference is known."""

    capacity_kwh: float | None
    own_limit_soc: float | None = Field(description="Where the car stops charging by itself.")
    phases: int | None


class HeldFallback(BaseModel):
    start: Time = Field(description="When the charger will end the pause by itself.")
    tested: bool = Field(description="Whether `check --test-fallback` has seen it do so.")


class HouseStatus(BaseModel):
    """The powers are null while the meter is silent, or if it does not report them."""

    grid_kw: float | None = Field(description="The whole house with the car; import is positive.")
    surplus_kw: float | None = Field(description="What it would export without the car.")
    solar_kw: float | None
    battery_kw: float | None = Field(description="Of a home battery; discharge is positive.")
    max_import_kw: float | None = Field(description="The main fuse, as configured.")
    limit_kw: float | None = Field(description="The grid's cap on the whole house's import.")
    solar_kwh: float = Field(description="Charged from the surplus, in all.")
    solar_share: float | None = Field(description="Of what was charged in the last 30 days.")


class Status(BaseModel):
    time: Time
    soc: float | None
    soc_estimated: bool = Field(description="Carried forward from the last reading.")
    plugged: bool | None
    driving: bool | None
    set_kw: float
    power_kw: float | None = Field(description="Metered, if there is a meter.")
    reason: str
    reason_code: Reason
    summary: str = Field(description="The reason, and whether the car will be ready.")
    price_per_kwh: float | None = Field(description="What the driver pays now.")
    currency: str
    caution: str
    limit_kw: float | None = Field(description="The grid's cap on import that is in force.")
    commands: list[StandingCommand]
    alerts: dict[str, str] = Field(description="A sentence for each code.")
    range_km: float | None = Field(None, description="At the learnt consumption.")
    guest: bool = Field(False, description="Another car is on the charger.")
    measured: Measured | None = None
    fallback: HeldFallback | None = Field(None, description="Null while none is in force.")
    house: HouseStatus | None = Field(None, exclude_if=_is_none, description="With `[house]`.")


class PlanSlot(BaseModel):
    start: Time
    end: Time
    kw: float
    soc: float = Field(description="At the end of the slot.")
    price_per_kwh: float = Field(description="What the driver pays.")
    estimated: bool = Field(description="Whether that price is an estimate.")
    reason_code: Reason
    solar_kw: float | None = Field(
        None,
        exclude_if=_is_none,
        description="With a house's meter: the expected solar part of kw.",
    )
    cost: float | None = Field(
        None, exclude_if=_is_none, description="Likewise: the slot's cost, with forgone export."
    )


class PlanReport(BaseModel):
    """What happens if the car stays plugged in. There are no slots while there is no plan."""

    time: Time
    currency: str
    slots: list[PlanSlot]


class FlexibilitySlot(BaseModel):
    start: Time
    end: Time
    plugged_chance: float
    expected_kw: float = Field(description="With departures taken into account.")
    up_kw: float = Field(description="The expected room to draw more.")
    down_kw: float = Field(description="The expected room to draw less, or to discharge.")
    charge_below_per_kwh: float | None = Field(description="It charges below this import price.")
    discharge_above_per_kwh: float | None = Field(description="It sells above this export price.")


class Flexibility(BaseModel):
    """By quarter hour. There are no slots while the car is out or has no plan."""

    time: Time
    currency: str
    slots: list[FlexibilitySlot]


class QuoteReport(BaseModel):
    cost: float = Field(description="What the driver can expect to lose; negative is a gain.")
    currency: str
    shortfall_chance: float = Field(description="Of running short while the plan lasts.")
    added_shortfall_chance: float = Field(description="The part of it due to the command.")


class AckReport(BaseModel):
    id: str | None = Field(description="Null if the command had none that could be read.")
    accepted: bool
    reason: str
    quote: QuoteReport | None = Field(None, exclude_if=_is_none)


class GridReport(BaseModel):
    """The outcome of a grid command. The same `id` and `time` may come twice."""

    id: str
    kept: bool | None = Field(description="By the meter. Null if too little was metered to tell.")
    imported_kwh: float | None = Field(description="In the observed time; null if there was none.")
    exported_kwh: float | None
    peak_kw: float | None = Field(description="Once the charger has had time to react.")
    time: Time = Field(description="When the controller ended it.")
    reason: str
    duration_s: int = Field(description="For how long it was in force.")
    unobserved_s: int = Field(description="The part of that with the controller not running.")
    unmetered_s: int = Field(description="The part in which power was estimated.")
    broken_s: int | None = Field(
        description="The part in which power was not as asked. Null for a limit on the whole site."
    )


def status_of(view: View) -> Status:
    car, plan, wall = view.car, view.plan, view.wall
    return Status(
        time=iso(wall, view.config.zone),
        soc=_rounded(car.soc, 1),
        soc_estimated=car.soc_estimated,
        plugged=car.plugged,
        driving=car.driving,
        set_kw=view.set_kw,
        power_kw=_rounded(car.power_kw, 2),
        reason=reason_of(view),
        reason_code=view.reason,
        summary=summary_of(view),
        price_per_kwh=_price(plan, wall) if plan else None,
        currency=view.config.currency,
        caution=view.caution,
        limit_kw=_rounded(view.constraints.commands.at(wall).max_kw, 3),
        commands=[_standing(command, view.config) for command in view.commands],
        alerts=view.alerts,
        range_km=None if car.soc is None else round(view.constraints.range_km(car.soc)),
        guest=car.guest,
        measured=_measured(view.constraints.calibration),
        fallback=_held_fallback(view),
        house=_house(view) if view.config.house else None,
    )


def _house(view: View) -> HouseStatus:
    reading, constraints = view.house, view.constraints
    before = local_date(max(view.wall - SHARE_DAYS * DAY_S, 0), view.config.zone)
    return HouseStatus(
        grid_kw=_rounded(reading.grid_kw if reading else None, 2),
        surplus_kw=_rounded(view.surplus_kw, 2),
        solar_kw=_rounded(reading.solar_kw if reading else None, 2),
        battery_kw=_rounded(reading.battery_kw if reading else None, 2),
        max_import_kw=_rounded(constraints.fuse_kw, 3),
        limit_kw=_rounded(constraints.commands.at(view.wall).site_max_kw, 3),
        solar_kwh=round(sum(day.solar_kwh for day in view.days), 2),
        solar_share=_rounded(solar_share([day for day in view.days if day.date > before]), 3),
    )


def _measured(known: Calibration) -> Measured:
    return Measured(
        capacity_kwh=known.capacity_kwh, own_limit_soc=known.own_limit_soc, phases=known.phases
    )


def _held_fallback(view: View) -> HeldFallback | None:
    if view.fallback_start is None:
        return None
    start = iso(view.fallback_start, view.config.zone)
    return HeldFallback(start=start, tested=view.fallback_tested)


def plan_of(plan: Plan | None, config: Config, wall: float) -> PlanReport:
    slots = list(_plan_slots(plan, config)) if plan else []
    return PlanReport(time=iso(wall, config.zone), currency=config.currency, slots=slots)


def flexibility_of(view: View) -> Flexibility:
    plan, zone, slots = view.plan, view.config.zone, []
    if plan and (room := plan.flexibility) and view.car.at_our_charger is not False:
        slots = [
            FlexibilitySlot(
                start=iso(start, zone),
                end=iso(end, zone),
                plugged_chance=round(room.plugged[index], 3),
                expected_kw=round(room.load_kw[index], 3),
                up_kw=round(room.up_kw[index], 3),
                down_kw=round(room.down_kw[index], 3),
                charge_below_per_kwh=_rounded(room.charge_below_per_kwh[index], 5),
                discharge_above_per_kwh=_rounded(room.discharge_above_per_kwh[index], 5),
            )
            for index, (start, end) in enumerate(pairwise(plan.quarters.tolist()))
        ]
    return Flexibility(time=iso(view.wall, zone), currency=view.config.currency, slots=slots)


def ack_of(ack: Ack, config: Config) -> AckReport:
    quote = ack.quote and QuoteReport(
        cost=round(ack.quote.cost, 4) + 0.0,  # never -0.0
        currency=config.currency,
        shortfall_chance=round(ack.quote.shortfall_chance, 5),
        added_shortfall_chance=round(ack.quote.added_shortfall_chance, 5) + 0.0,
    )
    return AckReport(id=ack.id, accepted=ack.accepted, reason=ack.reason, quote=quote)


def report_of(outcome: EndedCommand, config: Config) -> GridReport:
    flowed = outcome.response
    is_unknown = outcome.duration_s > 0 and flowed.observed_s == 0
    return GridReport(
        id=outcome.id,
        kept=outcome.kept,
        imported_kwh=None if is_unknown else round(flowed.imported_kwh, 3),
        exported_kwh=None if is_unknown else round(flowed.exported_kwh, 3),
        peak_kw=None if is_unknown else round(flowed.peak_kw, 2),
        time=iso(outcome.time, config.zone),
        reason=outcome.reason,
        duration_s=round(outcome.duration_s),
        unobserved_s=round(outcome.duration_s - flowed.observed_s),
        unmetered_s=round(flowed.observed_s - flowed.metered_s - flowed.absent_s),
        broken_s=None if outcome.site else math.ceil(flowed.broken_s),  # it would tell of the house
    )


def _plan_slots(plan: Plan, config: Config) -> Iterator[PlanSlot]:
    """Cut wherever the power or the price slot changes."""
    edges = plan.prices.edges
    for span in plan.spans:
        inside = edges[(edges > span.start) & (edges < span.end)].tolist()
        cuts = sorted({math.floor(cut) for cut in (span.start, *inside, span.end)})
        for (start, end), soc in zip(pairwise(cuts), plan.soc_at(cuts[1:]).tolist(), strict=True):
            energy = planned_energy(plan, span, start, end) if plan.policy.situation.house else None
            yield PlanSlot(
                start=iso(start, config.zone),
                end=iso(end, config.zone),
                kw=round(span.kw, 3),
                soc=round(soc, 1),
                price_per_kwh=_price(plan, start),
                estimated=bool(plan.prices.estimated[plan.price_index(start)]),
                reason_code=span.reason,
                solar_kw=round(energy.solar_kwh * HOUR_S / (end - start), 3) if energy else None,
                cost=round(energy.cost, 4) + 0.0 if energy else None,
            )


def _standing(command: ActiveCommand, config: Config) -> StandingCommand:
    details: dict[str, float | str | list[str] | None] = {}
    match command.kind:
        case "limit":
            details = {"max_kw": command.max_kw, "max_export_kw": command.max_export_kw}
            details["scope"] = "site" if command.site else None
        case "dispatch":
            details = {"kw": command.kw}
        case "price_offset":
            details = {"per_kwh": command.per_kwh}
        case "ready_by":
            time = command.time_of_day if command.days else iso(command.due, config.zone)
            details = {"soc": command.soc, "time": time, "days": list(command.days)}
        case "journey":
            details = {"km": command.km, "time": iso(command.due, config.zone)}
        case "caution":
            details = {"level": command.level}
    details["calendar"] = command.title
    return StandingCommand(
        source=command.source,
        id=command.id,
        type=command.kind,
        start=None if command.start is None else iso(command.start, config.zone),
        end=None if command.end is None else iso(command.end, config.zone),
        details={key: value for key, value in details.items() if value is not None},
    )


def _price(plan: Plan, instant: float) -> float:
    return round(float(plan.prices.import_per_kwh[plan.price_index(instant)]), 6)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None or not math.isfinite(value) else round(float(value), digits)
