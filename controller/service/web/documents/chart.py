"""The data for the page's 48-hour chart. Times are seconds since the epoch."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from controller.control.commands.active import InForce
from controller.control.plan import Plan
from controller.control.rollout import Span
from controller.control.status.summary import usual_departure
from controller.control.status.view import View
from controller.time import HOUR_S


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
    }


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
    """Each unbroken stretch of charging or of discharging, with its energy and its cost."""
    runs: list[dict[str, Any]] = []
    for span in spans:
        if not span.kw:
            continue
        since = max(span.start, start)
        hours = np.diff(plan.prices.edges.clip(since, span.end)) / HOUR_S
        per_kwh = plan.prices.import_per_kwh if span.kw > 0 else plan.prices.export_per_kwh
        if not runs or runs[-1]["end"] != since or runs[-1]["kwh"] * span.kw < 0:
            runs.append({"start": since, "kwh": 0.0, "cost": 0.0})
        run = runs[-1]
        run["end"] = span.end
        run["kwh"] += span.kw * (span.end - since) / HOUR_S
        run["cost"] += span.kw * float(hours @ per_kwh)
    return runs


def _holds(in_force: InForce) -> Iterator[dict[str, Any]]:
    caps = {"max_kw": in_force.max_kw, "max_export_kw": in_force.max_export_kw}
    if caps := {name: kw for name, kw in caps.items() if np.isfinite(kw)}:
        yield {"kind": "limit", **caps}
    if in_force.pause:
        yield {"kind": "pause"}


def _mark(plan: Plan, time: float) -> dict[str, float]:
    return {"time": time, "soc": round(float(plan.soc_at(time)), 1)}
