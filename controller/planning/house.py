"""The car's choices beside a house whose surplus is not known in advance.

The charger will follow the real meter, so a step's choice is a rule and not a power. In each
direction there are three: take what the house has to spare (or supply what it lacks), do so also
where that covers only half of the least current, and run flat out. Each enters the problem with
its mean power and mean price over the forecast's scenarios.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from controller.arrays import Flags, Floats
from controller.planning.kernel.mdp import Problem, Supply
from controller.planning.markov_chains import AWAY, LATER_SESSION
from controller.planning.situation import HouseOutlook, Situation

LEAST_SHARES = (1.0, 0.5)  # of the least current, from which each rule of following runs
RULES = len(LEAST_SHARES) + 1
NEGLIGIBLE = 0.05  # of the least current
KW_SLACK = 1e-6


class _Side(NamedTuple):
    """Charging or discharging. Powers are positive in that direction, and arrays are by step."""

    levels_kw: Floats  # ascending from 0
    most_kw: Floats
    site_most_kw: Floats
    house_kw: Floats  # (scenarios, steps) what the house can give or take
    house_per_kwh: Floats
    grid_per_kwh: Floats


def supply_with_house(
    supply: Supply, situation: Situation, house: HouseOutlook, starts: Floats, tie_break: Floats
) -> Supply:
    """`supply` is the one that there would be with no house."""
    bounds = np.tile([-np.inf, np.inf, -np.inf, np.inf], (len(starts), 1))
    for w in situation.windows:
        steps = slice(*starts.searchsorted([w.start, w.end]))
        bounds[steps] = w.min_kw, w.max_kw, w.site_min_kw, w.site_max_kw
    min_kw, max_kw, site_min_kw, site_max_kw = bounds.T
    levels_kw, buy, sell = supply.levels_kw, supply.import_per_kwh, supply.export_per_kwh
    surplus_kw = house.surplus.during(starts)
    idle = int(levels_kw.searchsorted(0))
    may_rest = supply.allowed[:, idle]
    may_follow = may_rest & house.may_follow

    charging = _Side(
        levels_kw[idle:],
        max_kw * situation.habits.power.share,
        np.minimum(site_max_kw, house.max_import_kw),
        surplus_kw,
        sell + house.wear_per_kwh + tie_break,
        buy,
    )
    kw, per_kwh = _rules(charging, may_follow)
    kw, per_kwh = np.vstack([0 * buy, kw]), np.vstack([buy, per_kwh])
    signs = np.append(0, np.ones(RULES))
    if idle:
        discharging = _Side(
            -levels_kw[idle::-1], -min_kw, -site_min_kw, -surplus_kw, buy - house.wear_per_kwh, sell
        )
        out_kw, out_per_kwh = _rules(discharging, may_follow)
        out_kw[-1] *= supply.allowed[:, :idle].any(axis=1)  # nothing is sold at zero or less
        kw, per_kwh = np.vstack([-out_kw[::-1], kw]), np.vstack([out_per_kwh[::-1], per_kwh])
        signs = np.append(-np.ones(RULES), signs)
    allowed = kw != 0
    allowed[signs == 0] = may_rest | ~allowed.any(axis=0)
    return supply._replace(
        levels_kw=np.where(signs < 0, levels_kw[0], signs * levels_kw[-1]),
        allowed=allowed.T.copy(),
        step_kw=kw.T.copy(),
        step_per_kwh=per_kwh.T.copy(),
    )


def with_terminal_for_the_sun(problem: Problem) -> Problem:
    """Values energy at the horizon at the highest price that the car's use would have to pay.

    The usual value, the mean price, would fill the battery from the grid and leave no room for the
    sun of the days after. The paper's model keeps its own.
    """
    storage, supply, use, outings = problem.storage, problem.supply, problem.use, problem.outings
    kw, per_kwh = supply.step_kw[:, -RULES:], supply.step_per_kwh[:, -RULES:]
    more_kw = np.diff(kw, prepend=0)
    offered = more_kw > KW_SLACK
    if not (len(outings.kind) and offered.any()):
        return problem
    leaves, returns = (
        use.transitions[:, *move] for move in ((LATER_SESSION, AWAY), (AWAY, LATER_SESSION))
    )
    chances = accumulate(
        zip(leaves.tolist(), returns.tolist(), strict=True),
        lambda chance, moves: chance * (1 - moves[0]) + (1 - chance) * moves[1],
        initial=float(returns.sum() / (returns.sum() + leaves.sum())),
    )
    at_home = np.fromiter(chances, float, len(leaves))
    used_kwh = (outings.draws @ storage.grid_kwh)[outings.kind[:, LATER_SESSION]]
    needed_kwh = (at_home * leaves) @ used_kwh / storage.charge_efficiency
    prices = np.diff(kw * per_kwh, prepend=0)[offered] / more_kw[offered]
    offered_kwh = (more_kw * (at_home * supply.hours)[:, None])[offered]
    order = prices.argsort()
    price = float(np.interp(needed_kwh, offered_kwh[order].cumsum(), prices[order]))
    return problem._replace(terminal_per_kwh=max(price, 0.0) / storage.charge_efficiency)


def rule_setpoints(levels_kw: tuple[float, ...]) -> tuple[float, ...]:
    """For each choice of `supply_with_house`. Following is 0 here, since the meter sets it."""
    following = (0.0,) * len(LEAST_SHARES)
    discharging = (levels_kw[0], *following) if levels_kw[0] < 0 else ()
    return (*discharging, 0.0, *following, levels_kw[-1])


def _rules(side: _Side, may_follow: Flags) -> tuple[Floats, Floats]:
    """(rules, steps): the mean power, which is 0 where a rule cannot be used, and its price."""

    def level_within(kw: Floats) -> Floats:
        return np.take(side.levels_kw, side.levels_kw[1:].searchsorted(kw + KW_SLACK, "right"))

    least_kw = side.levels_kw[1]
    flat_out = level_within(np.minimum(side.most_kw, side.site_most_kw + side.house_kw))
    following = np.minimum(level_within(side.house_kw.clip(least_kw)), flat_out) * may_follow
    rules = [following * (side.house_kw >= share * least_kw) for share in LEAST_SHARES]
    kw = np.array([*rules, flat_out])
    mean_kw = kw.mean(axis=1)
    house_share = np.minimum(kw, side.house_kw.clip(0)).mean(axis=1) / mean_kw.clip(KW_SLACK)
    per_kwh = side.grid_per_kwh + house_share * (side.house_per_kwh - side.grid_per_kwh)
    return mean_kw * (mean_kw >= NEGLIGIBLE * least_kw), per_kwh
