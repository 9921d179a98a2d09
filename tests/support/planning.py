"""Situations for the planner, and a car that follows the policy alone."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.config import Config
from controller.habits.history import History
from controller.habits.learning import learn
from controller.planning.planner import solve
from controller.planning.situation import Situation
from controller.prices.forecast import price_forecast
from controller.prices.series import PriceSeries

ZONE = ZoneInfo("Europe/Copenhagen")
HOUR, DAY = 3600, 86400
MONDAY = datetime(2026, 1, 5, tzinfo=ZONE).timestamp()
EVENING = MONDAY + 18 * HOUR


def config(battery=None, **sections):
    battery = {"capacity_kwh": 60, "reserve_soc": 0} | (battery or {})
    return Config(timezone=ZONE.key, battery=battery, **sections)


def prices(by_hour, days=2, slot_s=HOUR, start=MONDAY):
    starts = np.arange(start, start + days * DAY, slot_s)
    return PriceSeries.of((at, at + slot_s, by_hour((at - MONDAY) / HOUR)) for at in starts)


def cheap_night(hour):
    return 0.05 if 1 <= hour % 24 < 6 else 0.30


def situation(known, soc=40, settings=None, now=EVENING, habits=None, **more):
    settings = settings or config()
    battery = settings.battery
    levels = (-battery.discharge_kw,) * bool(battery.discharge_kw) + (0.0, battery.charge_kw)
    return Situation(
        now=now,
        soc=soc,
        prices=price_forecast(known, now, settings.tariff, ZONE),
        habits=habits or learn(History(), now, settings),
        battery=battery,
        driver=settings.driver,
        zone=ZONE,
        **{"levels_kw": levels, "starts_left": 8} | more,
    )


@dataclass
class Followed:
    hour: np.ndarray  # since MONDAY, at the start of each minute
    kw: np.ndarray
    soc: np.ndarray  # at its end

    def kwh(self, since, until):
        return self.kw[(self.hour >= since) & (self.hour < until)].sum() / 60

    def soc_at(self, hour):
        return self.soc[self.hour < hour][-1]

    @property
    def starts(self):
        return int(((self.kw != 0) & (self.kw * np.append(0, self.kw[:-1]) <= 0)).sum())


def follow(case, hours=14):
    policy, battery, soc, kw, rows = solve(case), case.battery, case.soc, 0, []
    for time in np.arange(case.now, case.now + hours * HOUR, 60):
        kw = case.habits.grid_kw(policy.power_kw(time, soc, kw), soc)
        efficiency = battery.charge_efficiency if kw > 0 else 1 / battery.discharge_efficiency
        soc = min(max(soc + kw * efficiency / 60 / battery.capacity_kwh * 100, 0), 100)
        rows.append(((time - MONDAY) / HOUR, kw, soc))
    return Followed(*np.array(rows).T)


def marginal_value(policy, time, soc):
    """What one more stored kWh is worth: the median slope of the cost over three grid steps."""
    problem, costs = policy.problem, policy.solution.after
    step = policy.edges[1:-1].searchsorted(time, "right")
    point = int(soc / 100 * policy.situation.battery.capacity_kwh / problem.storage.cell_kwh)
    first = max(min(point - 1, costs.shape[1] - 4), 0)
    slopes = -np.diff(costs[step // problem.keep_every, first : first + 4].astype(float))
    return float(np.median(slopes)) / problem.storage.cell_kwh
