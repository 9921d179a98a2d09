"""The data for the page's 48-hour chart. Times are seconds since the epoch."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from controller.control.commands.active import InForce
from controller.control.house.following import FOLLOWING
from controller.control.plan import Plan
from controller.control.rollout import Span
from controller.control.status.planned_energy import planned_energy
from controller.control.status.summary import usual_departure
from controller.control.status.view import View
from controller.time import HOUR_S

LEAST_SURPLUS_KW = 0.2


def chart_of(view: View) -> dict[str, Any] | None:
    plan, start = view.plan, view.wall
    if plan is None or not plan.spans or (end := plan.spans[-1].end) <= start:
        return None
    spans = [span for span in plan.spans if span.end > start]
    times = [start, *(span.end for span in spans)]
    departure = usual_departure(plan, start)
    return {
        "start": start,
        "end": end,
        "prices": _prices(plan, start, end),
        "runs": _runs(plan, spans, start),
        "soc": list(zip(times, plan.soc_at(times).round(1).tolist(), strict=True)),
        "leaving": [
            {"start": max(since, start), "end": until, "chance": round(chance, 4)}
            for (since, until), chance in zip(
                pairwise(plan.quarters.tolist()), plan.leave_chance.tolist(), strict=True
            )
            if until > start
        ],
        "holds": [
            {"start": since, "end": until, **hold}
            for since, until, in_force in view.constraints.commands.between(start, end)
            for hold in _holds(in_force)
        ],
        "deadlines": [
            _mark(plan, deadline.due) | {"journey_km": deadline.journey_km}
            for deadline in view.constraints.deadlines
            if start < deadline.due <= end
        ],
        "departure": departure and _mark(plan, departure),
        "surplus": _surplus(plan, start),
    }


def _surplus(plan: Plan, start: float) -> list[dict[str, float]]:
    """By quarter hour: the median, and a sunny day's. Empty if there is none to speak of."""
    if (house := plan.policy.situation.house) is None:
        return []
    scenarios_kw = house.surplus.during(plan.quarters[:-1]).clip(0)
    likely_kw, sunny_kw = np.quantile(scenarios_kw, [0.5, 0.9], axis=0).round(2).tolist()
    if max(sunny_kw) < LEAST_SURPLUS_KW:
        return []
    quarters = zip(pairwise(plan.quarters.tolist()), likely_kw, sunny_kw, strict=True)
    return [
        {"start": max(since, start), "end": until, "kw": kw, "sunny_kw": most_kw}
        for (since, until), kw, most_kw in quarters
        if until > start
    ]


def _prices(plan: Plan, start: float, end: float) -> list[dict[str, Any]]:
    prices = plan.prices
    return [
        {
            "start": max(since, start),
            "end": min(until, end),
            "per_kwh": round(float(prices.import_per_kwh[index]), 5),
            "estimated": bool(prices.estimated[index]),
        }
        for index, (since, until) in enumerate(pairwise(prices.edges.tolist()))
        if until > start and since < end
    ]


def _runs(plan: Plan, spans: list[Span], start: float) -> list[dict[str, Any]]:
    """Each unbroken stretch of charging or of discharging, with its energy and its cost.

    One that follows the house's meter is a run of its own.
    """
    runs: list[dict[str, Any]] = []
    for span in spans:
        if not span.kw:
            continue
        since = max(span.start, start)
        kind = "charging" if span.kw > 0 else "discharging"
        kind = span.reason.value if span.reason in FOLLOWING else kind
        if not runs or (runs[-1]["end"], runs[-1]["kind"]) != (since, kind):
            runs.append({"start": since, "kind": kind, "kwh": 0.0, "solar_kwh": 0.0, "cost": 0.0})
        run, energy = runs[-1], planned_energy(plan, span, since, span.end)
        run["end"] = span.end
        run["kwh"] += span.kw * (span.end - since) / HOUR_S
        run["solar_kwh"] += energy.solar_kwh
        run["cost"] += energy.cost
    return runs


def _holds(in_force: InForce) -> Iterator[dict[str, Any]]:
    for scope, limits_kw in (
        ({}, (in_force.max_kw, in_force.max_export_kw)),
        ({"scope": "site"}, (in_force.site_max_kw, in_force.site_max_export_kw)),
    ):
        named = zip(("max_kw", "max_export_kw"), limits_kw, strict=True)
        if caps := {name: kw for name, kw in named if np.isfinite(kw)}:
            yield {"kind": "limit", **caps, **scope}
    if in_force.pause:
        yield {"kind": "pause"}


def _mark(plan: Plan, time: float) -> dict[str, float]:
    return {"time": time, "soc": round(float(plan.soc_at(time)), 1)}
