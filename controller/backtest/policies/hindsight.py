"""The `hindsight` policy: the lowest possible cost, with every price and trip known in advance.

A linear programme over the plugged-in intervals i, in hours of charging c and discharging d:

    minimise  sum (import_i P_c c_i - export_i P_d d_i) - refill price x e_last
    e_i = e_(i-1) - used_i + eta_c P_c c_i - P_d d_i / eta_d
    c_i + d_i <= length_i        used_(i+1) <= e_i <= full

Energy that not even charging at once could have supplied is taken out of `used` first.

Beside a house, part of c (or d) in each interval goes at the house's price, and the energy flows
evenly. That ignores the charger's least current, so no real charger can quite reach it.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from controller.arrays import Floats
from controller.backtest.case import Case
from controller.backtest.replay import Flow, Strategy, stored_kw
from controller.time import HOUR_S

NOISE_S = 1e-4


def hindsight(case: Case) -> Strategy:
    battery = case.config.battery
    intervals = _intervals(case)
    charge_s, discharge_s = _solve(case, intervals)
    flows: list[Flow] = []
    for (since, until), charging, discharging in zip(
        intervals[:, :2], charge_s, discharge_s, strict=True
    ):
        if case.house:
            kw_s = charging * battery.charge_kw - discharging * battery.discharge_kw
            if abs(kw_s) > NOISE_S:
                flows.append(Flow(float(since), float(until), float(kw_s / (until - since))))
            continue
        if charging > NOISE_S:
            stop = until if since + charging > until - NOISE_S else since + charging
            flows.append(Flow(float(since), float(stop), battery.charge_kw))
        if discharging > NOISE_S:
            begin = since if until - discharging < since + NOISE_S else until - discharging
            flows.append(Flow(float(begin), float(until), -battery.discharge_kw))
    starts = np.array([flow.start for flow in flows])
    return lambda since, until, _: flows[starts.searchsorted(since) : starts.searchsorted(until)]


def _intervals(case: Case) -> Floats:
    """Rows of start, end, kWh used just before, import and export price, surplus and most kW."""
    battery = case.config.battery
    rows: list[list[float]] = []
    most_kwh = case.full_kwh
    for session, wanted_kwh in zip(case.sessions, case.used_kwh, strict=True):
        used_kwh = min(wanted_kwh, most_kwh)
        most_kwh -= used_kwh
        rows.append([session.start, session.start, used_kwh, 0, 0, 0, 0])  # the arrival
        for index, since, until in case.prices.intervals(session.start, session.end):
            prices = [case.prices.import_per_kwh[index], case.prices.export_per_kwh[index]]
            powers = [case.house.surplus_kw(since) if case.house else 0, case.most_kw(since)]
            chargeable_kwh = stored_kw(powers[1], battery) * (until - since) / HOUR_S
            most_kwh = min(most_kwh + chargeable_kwh, case.full_kwh)
            if prices + powers == rows[-1][3:]:
                rows[-1][1] = until
            else:
                rows.append([since, until, 0, *prices, *powers])
    return np.array(rows)


def _solve(case: Case, intervals: Floats) -> tuple[Floats, Floats]:
    """The seconds at full power of charging, and of discharging."""
    start, end, used_kwh, imports, exports, surplus_kw, most_kw = intervals.T
    battery, count, full = case.config.battery, len(start), case.full_kwh
    hours, wear = (end - start) / HOUR_S, case.config.tariff.wear_per_kwh
    solar_kw = surplus_kw.clip(0, most_kw)
    supplied_kw = (-surplus_kw).clip(0, battery.discharge_kw)
    # Each way to run: its full power, the most that it can take of that, and its price.
    ways = [
        (battery.charge_kw, most_kw - solar_kw, imports),
        (-battery.discharge_kw, battery.discharge_kw - supplied_kw, exports),
    ]
    if case.house:
        ways.append((battery.charge_kw, solar_kw, exports + wear))
        ways.append((-battery.discharge_kw, supplied_kw, imports - wear))
    each, before = sparse.eye_array(count), sparse.eye_array(count, k=-1)
    change_kwh = -used_kwh
    change_kwh[0] += full
    worth = np.zeros(count)
    worth[-1] = case.refill_per_kwh
    lower = np.concatenate([np.zeros(len(ways) * count), used_kwh[1:], [0]])
    upper = [hours * most / (abs(kw) or 1) for kw, most, _ in ways]
    found = linprog(
        np.concatenate([*(per_kwh * kw for kw, _, per_kwh in ways), -worth]),
        A_ub=sparse.hstack([*[each] * len(ways), 0 * each]),
        b_ub=hours,
        A_eq=sparse.hstack([*(-stored_kw(kw, battery) * each for kw, *_ in ways), each - before]),
        b_eq=change_kwh,
        bounds=np.column_stack([lower, np.concatenate([*upper, np.full(count, full)])]),
        method="highs",
    )
    if not found.success:
        raise RuntimeError(f"the hindsight programme could not be solved: {found.message}")
    seconds = found.x[:-count].reshape(-1, 2, count).sum(axis=0) * HOUR_S
    return seconds[0], seconds[1]
