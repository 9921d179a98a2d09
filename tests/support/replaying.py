"""Synthetic logs and prices for backtests. Times are hours from midnight on a Monday."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.backtest.case import prepare
from controller.backtest.household import Household
from controller.backtest.runner import run_backtest
from controller.backtest.variants import Variant
from controller.config import Config
from controller.habits.history import Session, Trip
from controller.prices.series import PriceSeries
from controller.time import iso

ZONE = ZoneInfo("Europe/Copenhagen")
MONDAY = datetime(2024, 1, 8, tzinfo=ZONE)
CAR_TOML = """timezone = "Europe/Copenhagen"
[battery]
capacity_kwh = 20
charge_kw = 4
reserve_soc = 0
"""


def at(hours):
    return (MONDAY + timedelta(hours=hours)).timestamp()


def car(driver=(), tariff=(), charger=(), **battery):
    """20 kWh and 4 kW without losses, so that answers can be worked by hand."""
    plain = {"capacity_kwh": 20, "charge_kw": 4, "reserve_soc": 0}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    sections = {"driver": dict(driver), "tariff": dict(tariff), "charger": dict(charger)}
    return Config(timezone=ZONE.key, battery=plain | lossless | battery, **sections)


def hourly(prices, first_hour=0):
    start = at(first_hour)
    return PriceSeries.of(
        (start + 3600 * n, start + 3600 * (n + 1), p) for n, p in enumerate(prices)
    )


def wavy_prices(days, seed=0):
    hours = np.arange(24 * days)
    noise = np.random.default_rng(seed).normal(0, 0.02, len(hours))
    return (0.1 - 0.06 * np.cos((hours - 3) * np.pi / 12) + noise).round(5)


def commutes(days, seed=0):
    """Sessions from each evening to the next morning: plug-in, plug-out, kWh used before."""
    rng = np.random.default_rng(seed)
    return [
        (24 * day + rng.uniform(16, 18), 24 * day + rng.uniform(30.5, 32), rng.uniform(3, 9))
        for day in range(days)
    ]


def plug_household(sessions, config=None):
    return Household(
        "home", config or car(), [Session(at(a), at(b), kwh) for a, b, kwh in sessions], []
    )


def trip_household(trips, config=None):
    return Household.of_trips(
        "car", config or car(), [Trip(at(a), at(b), *r) for a, b, *r in trips]
    )


def outcome(policy, household, prices, since_hour=0, forecast="day-ahead"):
    since = datetime.fromtimestamp(at(since_hour), ZONE)
    backtest = run_backtest(
        [prepare(household, prices, forecast, since)], [Variant(policy)], jobs=1
    )
    return backtest.runs[Variant(policy)][0].outcome


def hours_of(flows):
    return [(round((a - at(0)) / 3600, 3), round((b - at(0)) / 3600, 3), kw) for a, b, kw in flows]


def write_plug_log(path, sessions):
    rows = [f"{iso(at(a), ZONE)},{iso(at(b), ZONE)},{kwh:.2f}" for a, b, kwh in sessions]
    path.write_text("\n".join(["plug_in,plug_out,energy_kwh", *rows]))
    return path


def write_trip_log(path, trips):
    rows = [f"{iso(at(a), ZONE)},{iso(at(b), ZONE)}" for a, b in trips]
    path.write_text("\n".join(["start,end", *rows]))
    return path


def write_prices(path, series):
    rows = [f"{iso(start)},{1000 * price:.2f}" for start, _, price in series]
    path.write_text("\n".join(["start,price_eur_per_mwh", *rows]))
    return path
