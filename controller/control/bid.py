"""What a car tells a fleet's coordinator: the energy that it wants, when, and what that is worth.

A bid comes from the plan that the car would follow if the coordinator set it no limit. Under a
limit a car plans only what it may have, and so could never ask for more.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controller.arrays import Floats
from controller.control.car.state import Car
from controller.control.commands.active import ActiveCommands
from controller.control.constraints import Constraints
from controller.control.reasons import Reason
from controller.control.rollout import Span, roll_out
from controller.control.switch import Switch
from controller.planning.policy import Policy
from controller.time import DAY_S, HOUR_S

BID_HOURS = 24
LONGEST_BLOCK_S = 2 * HOUR_S  # a longer run is cut up, since its first kWh are worth more
MOST_BLOCKS = 8
LEAST_KWH = 0.05

# Most urgent first: below the reserve; asked for at once; for a ready_by or a journey; no price
# or state of charge to plan with; the car's own plan.
Need = Literal["reserve", "now", "target", "unplanned", "plan"]


@dataclass(frozen=True, slots=True)
class Block:
    """Energy that the car would draw in one go, at full power."""

    start: float  # when it would like to begin
    kwh: float
    need: Need
    worth_per_kwh: float = 0.0  # for "plan": the import price above which it would go without
    due: float | None = None  # for "target"


@dataclass(frozen=True, slots=True)
class Bid:
    """Power is as really drawn. The hourly lists begin with the hour that holds `time`."""

    time: float
    plugged: bool
    least_kw: float  # a lower limit means off
    top_kw: float  # within what the main fuse usually leaves
    blocks: tuple[Block, ...] = ()
    per_kwh: tuple[float, ...] = ()  # the driver's import price; empty if it has no plan
    home_chance: tuple[float, ...] = ()  # that it is still plugged in at the end of the hour
    rated_kw: float | None = None  # the most that it can ever draw, if that is above `top_kw`

    @property
    def below_reserve(self) -> bool:
        return any(block.need == "reserve" for block in self.blocks)


def make_bid(
    constraints: Constraints, car: Car, switch: Switch, wall: float, mono: float | None = None
) -> Bid:
    """`constraints` and its policy, if it has one, must leave out the coordinator's own limits."""
    rated_kw = constraints.top_kw
    if constraints.session.draw_factor > 1:
        rated_kw *= constraints.draw_factor
    least_kw = min(constraints.least_kw * constraints.draw_factor, rated_kw)
    beside_house = constraints.within_house(ActiveCommands().at(wall), constraints.load_kw)
    level_kw = constraints.permitted(constraints.top_kw, beside_house)
    top_kw = rated_kw
    if level_kw < constraints.top_kw:
        top_kw = min(max(level_kw * constraints.draw_factor, least_kw), rated_kw)
    plugged = bool(car.guest) or car.at_our_charger is not False
    bid = Bid(wall, plugged, least_kw, top_kw, rated_kw=rated_kw if rated_kw > top_kw else None)
    if not plugged or car.fault:
        return bid
    if car.guest or car.soc is None or car.wants_first_charge:
        in_force = constraints.commands.at(wall)
        if in_force.pause and not car.guest:
            return bid
        need: Need = "now" if in_force.charge_now or car.wants_first_charge else "unplanned"
        return replace(
            bid, blocks=(Block(wall, round(top_kw * LONGEST_BLOCK_S / HOUR_S, 2), need),)
        )

    spans = roll_out(constraints, car.soc, switch, wall, wall + DAY_S, mono).spans
    policy = constraints.policy
    if policy is None:
        return replace(bid, blocks=_blocks(constraints, spans, car.soc))
    hours = (wall // HOUR_S + np.arange(BID_HOURS + 1)) * HOUR_S
    leaves = policy.leave_chance(hours.clip(wall))
    home_chance = 1 - leaves.cumsum() / max(1 - _left_by(policy, wall), 1e-9)
    return replace(
        bid,
        blocks=_blocks(constraints, spans, car.soc),
        per_kwh=tuple(_hourly_prices(policy, hours.clip(policy.start)).round(4).tolist()),
        home_chance=tuple(home_chance.clip(0, 1).round(2).tolist()),
    )


def _blocks(constraints: Constraints, spans: list[Span], soc: float) -> tuple[Block, ...]:
    kwh_per_point = constraints.battery.capacity_kwh / 100 / constraints.battery.charge_efficiency
    blocks = []
    for start, need, due, low, high in _runs(constraints, spans, soc):
        kwh, worth = (high - low) * kwh_per_point, 0.0
        if need == "plan" and constraints.policy:
            worth = _worth_per_kwh(constraints.policy, start, low, high)
        if kwh >= LEAST_KWH:
            blocks.append(Block(round(start), round(kwh, 2), need, round(worth, 4), due))
    return tuple(blocks[:MOST_BLOCKS])


def _runs(
    constraints: Constraints, spans: list[Span], soc: float
) -> Iterator[tuple[float, Need, float | None, float, float]]:
    """Each stretch of charging for one need: its start, need, due time, and first and last SoC."""
    runs: list[tuple[float, float, Need, float | None, float, float]] = []
    for span in spans:
        low, soc = soc, span.soc
        if span.kw <= 0:
            continue
        need, due = _need(constraints, span, low)
        if runs and runs[-1][1:4] == (span.start, need, due):
            runs[-1] = runs[-1][0], span.end, need, due, runs[-1][4], soc
        else:
            runs.append((span.start, span.end, need, due, low, soc))
    for start, end, need, due, low, high in runs:
        parts = int(np.ceil((end - start) / LONGEST_BLOCK_S)) if need == "plan" else 1
        for part in range(parts):
            first, last = (low + (high - low) * edge / parts for edge in (part, part + 1))
            yield start + (end - start) * part / parts, need, due, first, last


def _need(constraints: Constraints, span: Span, soc: float) -> tuple[Need, float | None]:
    if soc < constraints.battery.reserve_soc - 1e-6:
        return "reserve", None
    if constraints.commands.at(span.start).charge_now:
        return "now", None
    for deadline in constraints.deadlines:
        pursued = deadline.due > span.start or span.reason is Reason.READY_BY
        if pursued and soc < deadline.soc and deadline.due < span.start + DAY_S:
            return "target", deadline.due
    return "plan" if constraints.policy else "unplanned", None


def _left_by(policy: Policy, wall: float) -> float:
    return float(policy.leave_chance(np.array([policy.start, wall]))[0])


def _hourly_prices(policy: Policy, hours: Floats) -> Floats:
    prices = policy.situation.prices
    paid = np.append(0, np.cumsum(prices.import_per_kwh * np.diff(prices.edges)))
    first = prices.import_per_kwh[0]
    lengths = np.diff(hours)
    sums = np.diff(np.interp(hours, prices.edges, paid))
    means: Floats = np.where(lengths > 0, sums / lengths.clip(1e-9), first)
    return means


def _worth_per_kwh(policy: Policy, start: float, low_soc: float, high_soc: float) -> float:
    """What the driver loses for each kWh of this block if the car leaves without it.

    The slope of the policy's cost alone understates that. It is never much above the price, since
    the planner counts on buying in the next step. So the risk of the next outing is added.
    """
    problem, storage = policy.problem, policy.problem.storage
    cells_per_soc = policy.situation.battery.capacity_kwh / 100 / storage.cell_kwh
    last = len(storage.accept_kw) - 1
    low = min(int(low_soc * cells_per_soc), last - 1)
    high = min(max(round(high_soc * cells_per_soc), low + 1), last)
    first = max(int(policy.edges.searchsorted(start, "right")) - 1, 0)
    steps = np.arange(first, int(policy.edges[:-1].searchsorted(start + DAY_S)))
    stays = problem.use.transitions[steps, 0, 0]
    leaves = np.append(1, stays[:-1].cumprod()) * (1 - stays) + 1e-12
    kept = policy.solution.after
    rows = (steps // problem.keep_every).clip(max=len(kept) - 1)
    lost = kept[rows, low] - kept[rows, high]
    if len(problem.outings.kind):
        kinds, short_cost = problem.outings.kind[steps, 0], problem.outings.short_cost
        lost = lost + short_cost[kinds, low] - short_cost[kinds, high]
    stored = float(leaves @ lost / leaves.sum()) / ((high - low) * storage.cell_kwh)
    return stored * storage.charge_efficiency
