"""The `hindsight` policy: the lowest possible cost, with every price and trip known in advance.

A linear programme over the plugged-in intervals i, in hours of charging c and discharging d:

    minimise  sum (import_i P_c c_i - export_i P_d d_i) - refill price x e_last
    e_i = e_(i-1) - used_i + eta_c P_c c_i - P_d d_i / eta_d
    c_i + d_i <= length_i        used_(i+1) <= e_i <= full

Energy that not even charging at once could have supplied is taken out of `used` first.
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
    start, end, imports, exports, used_kwh = _intervals(case).T
    charge_s, discharge_s = _solve(case, (end - start) / HOUR_S, imports, exports, used_kwh)
    flows: list[Flow] = []
    for since, until, charging, discharging in zip(start, end, charge_s, discharge_s, strict=True):
        if charging > NOISE_S:
            stop = until if since + charging > until - NOISE_S else since + charging
            flows.append(Flow(float(since), float(stop), battery.charge_kw))
        if discharging > NOISE_S:
            begin = since if until - discharging < since + NOISE_S else until - discharging
            flows.append(Flow(float(begin), float(until), -battery.discharge_kw))
    starts = np.array([flow.start for flow in flows])
    return lambda since, until, _: flows[starts.searchsorted(since) : starts.searchsorted(until)]


def _intervals(case: Case) -> Floats:
    """Rows of start, end, import price, export price and the kWh used just before."""
    battery = case.config.battery
    rows: list[list[float]] = []
    most_kwh = case.full_kwh
    for session, wanted_kwh in zip(case.sessions, case.used_kwh, strict=True):
        used_kwh = min(wanted_kwh, most_kwh)
        chargeable_kwh = (
            stored_kw(battery.charge_kw, battery) * (session.end - session.start) / HOUR_S
        )
        most_kwh = min(most_kwh - used_kwh + chargeable_kwh, case.full_kwh)
        rows.append([session.start, session.start, 0, 0, used_kwh])  # the arrival
        for index, since, until in case.prices.intervals(session.start, session.end):
            prices = [case.prices.import_per_kwh[index], case.prices.export_per_kwh[index]]
            if prices == rows[-1][2:4]:
                rows[-1][1] = until
            else:
                rows.append([since, until, *prices, 0])
    return np.array(rows)


def _solve(
    case: Case, hours: Floats, imports: Floats, exports: Floats, used_kwh: Floats
) -> tuple[Floats, Floats]:
    battery, count, full = case.config.battery, len(hours), case.full_kwh
    each, before = sparse.eye_array(count), sparse.eye_array(count, k=-1)
    gain_kw, loss_kw = (stored_kw(kw, battery) for kw in (battery.charge_kw, -battery.discharge_kw))
    change_kwh = -used_kwh
    change_kwh[0] += full
    worth = np.zeros(count)
    worth[-1] = case.refill_per_kwh
    lower = np.concatenate([np.zeros(2 * count), used_kwh[1:], [0]])
    upper = np.concatenate([hours, hours * bool(battery.discharge_kw), np.full(count, full)])
    found = linprog(
        np.concatenate([imports * battery.charge_kw, -exports * battery.discharge_kw, -worth]),
        A_ub=sparse.hstack([each, each, 0 * each]),
        b_ub=hours,
        A_eq=sparse.hstack([-gain_kw * each, -loss_kw * each, each - before]),
        b_eq=change_kwh,
        bounds=np.column_stack([lower, upper]),
        method="highs",
    )
    if not found.success:
        raise RuntimeError(f"the hindsight programme could not be solved: {found.message}")
    return found.x[:count] * HOUR_S, found.x[count : 2 * count] * HOUR_S
