"""The baseline policies: the paper's five rules of thumb, a deadline charger and a solar charger.

Each rule returns the kWh that the battery should hold now; `follow` moves there at full power.
"""

from collections.abc import Callable
from datetime import datetime, time
from functools import partial

from controller.backtest.case import Case
from controller.backtest.replay import ROUNDING_KWH, Flow, Strategy, stored_kw
from controller.time import DAY_S, HOUR_S, next_time

NIGHT_FROM, NIGHT_TO = time(22), time(6)
AT_ONCE_BELOW = 0.5  # of the capacity, for the night and low-price rules
LOW_PRICE_QUANTILE = 0.2
V2G_BUY_QUANTILE, V2G_SELL_QUANTILE = 0.3, 0.9
V2G_BOUND = 0.25
DEADLINE, DEADLINE_FLOOR = "07:00", 0.2
SURPLUS_TARGET = 0.6

# (case, index of the present price, time, kWh in the battery) -> kWh wanted
Rule = Callable[[Case, int, float, float], float]


def naive(case: Case, index: int, now: float, kwh: float) -> float:
    return case.full_kwh


def night(case: Case, index: int, now: float, kwh: float) -> float:
    by_day = NIGHT_TO <= datetime.fromtimestamp(now, case.prices.zone).time() < NIGHT_FROM
    return _at_least(AT_ONCE_BELOW, case, kwh) if by_day else case.full_kwh


def low_price(case: Case, index: int, now: float, kwh: float) -> float:
    if _share_of_day_cheaper(case, index, now) < LOW_PRICE_QUANTILE:
        return case.full_kwh
    return _at_least(AT_ONCE_BELOW, case, kwh)


def v2g(bound: float, case: Case, index: int, now: float, kwh: float) -> float:
    cheaper = _share_of_day_cheaper(case, index, now)
    if cheaper < V2G_BUY_QUANTILE:
        return case.full_kwh
    if cheaper >= V2G_SELL_QUANTILE:
        return min(kwh, bound * case.config.battery.capacity_kwh)
    return kwh


def deadline(case: Case, index: int, now: float, kwh: float) -> float:
    wanted = _by_deadline(case.full_kwh, case, index, now)
    return max(wanted, _at_least(DEADLINE_FLOOR, case, kwh))


def surplus(case: Case, index: int, now: float, kwh: float) -> float:
    """Its part from the grid. `follow` adds the sun."""
    return max(_by_deadline(_at_least(SURPLUS_TARGET, case, 0), case, index, now), kwh)


def _by_deadline(target_kwh: float, case: Case, index: int, now: float) -> float:
    """Charges now only what cannot wait for time that is as cheap, or has no price yet."""
    battery = case.config.battery
    due = next_time(DEADLINE, now, case.prices.zone)
    prices, lengths_s = case.prices.ahead(index, min(due, case.prices.known_until(now)))
    unpriced_s = max(due - case.prices.edges[index + len(prices)], 0)
    better_s = float(unpriced_s + lengths_s[1:] @ (prices[1:] <= prices[0]))
    return target_kwh - stored_kw(battery.charge_kw, battery) * better_s / HOUR_S


RULES: dict[str, Rule] = {
    "naive": naive,
    "night": night,
    "low_price": low_price,
    "deadline": deadline,
    "surplus": surplus,
    "v2g_bounded": partial(v2g, V2G_BOUND),
    "v2g_unbounded": partial(v2g, 0),
}


def follow(rule: Rule, case: Case) -> Strategy:
    battery = case.config.battery

    def during_session(start: float, end: float, kwh: float) -> list[Flow]:
        flows = []
        for index, since, until in case.prices.intervals(start, end):
            wanted_kwh = rule(case, index, since, kwh)
            moves = [
                (wanted_kwh, case.most_kw(since) if wanted_kwh > kwh else -battery.discharge_kw)
            ]
            if rule is surplus and case.house:
                moves.append((case.full_kwh, case.level_within(case.house.surplus_kw(since))))
            for target_kwh, grid_kw in moves:
                if grid_kw and since < until and abs(target_kwh - kwh) > ROUNDING_KWH / 100:
                    kwh_per_s = stored_kw(grid_kw, battery) / HOUR_S
                    stop = min(until, since + (target_kwh - kwh) / kwh_per_s)
                    flows.append(Flow(since, stop, grid_kw))
                    kwh, since = kwh + kwh_per_s * (stop - since), stop
        return flows

    return during_session


def _at_least(share: float, case: Case, kwh: float) -> float:
    return max(kwh, min(share * case.config.battery.capacity_kwh, case.full_kwh))


def _share_of_day_cheaper(case: Case, index: int, now: float) -> float:
    """The share of the next 24 hours, as far as prices are known, that is cheaper than now."""
    until = min(case.prices.edges[index] + DAY_S, case.prices.known_until(now))
    prices, lengths_s = case.prices.ahead(index, until)
    return float(lengths_s @ (prices < prices[0]) / lengths_s.sum())
