"""What a stretch of the plan is expected to cost, beside the house's surplus if there is one."""

from typing import NamedTuple

import numpy as np

from controller.control.house.following import FOLLOWING
from controller.control.plan import Plan
from controller.control.rollout import Span
from controller.time import HOUR_S


class PlannedEnergy(NamedTuple):
    cost: float
    solar_kwh: float = 0.0


def planned_energy(plan: Plan, span: Span, start: float, end: float) -> PlannedEnergy:
    """From `start` to `end` within the span, valued as the accounts will value it."""
    if not span.kw:
        return PlannedEnergy(0.0)
    prices, house = plan.prices, plan.policy.situation.house
    edges = prices.edges.clip(start, end)
    per_kwh = prices.import_per_kwh if span.kw > 0 else prices.export_per_kwh
    cost = span.kw * float(np.diff(edges) / HOUR_S @ per_kwh)
    if house is None:
        return PlannedEnergy(cost)

    edges = np.union1d(edges, plan.quarters.clip(start, end))
    surplus_kw = house.surplus.during(edges[:-1])
    if span.reason in FOLLOWING:
        # Its power was drawn from the median, and on another day would follow that day's sun.
        surplus_kw = np.median(surplus_kw, axis=0, keepdims=True)
    house_kw = (np.sign(span.kw) * surplus_kw).clip(0, abs(span.kw)).mean(axis=0)
    house_kwh = house_kw * np.diff(edges) / HOUR_S
    gap_per_kwh = prices.import_per_kwh - prices.export_per_kwh - house.wear_per_kwh
    cost -= float(house_kwh @ gap_per_kwh[[plan.price_index(time) for time in edges[:-1]]])
    return PlannedEnergy(cost, float(house_kwh.sum()) if span.kw > 0 else 0.0)
