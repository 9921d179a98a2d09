"""Replays real households through the daemon's loop and a simulated car, beside their backtests.

The backtest calls the planner directly. This shows that the whole controller, which must notice
each arrival, measure each absence and keep its own history, comes to the same bill.
"""

import os
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from controller.backtest.case import Case, prepare_all
from controller.backtest.household import load_households
from controller.backtest.policies.optimal import Optimal
from controller.backtest.replay import replay
from controller.cli.output import JsonOption
from controller.config.sections import Web
from controller.control.events import PricesArrived
from controller.prices.forecast import RECENT_S
from controller.service.daemon import Daemon
from controller.service.devices import Devices
from controller.service.kernel_cache import warm_up
from controller.service.store.history_export import seed_history
from controller.time import HOUR_S, MINUTE_S, iso
from hw.backends import charger_capabilities
from hw.clock import ManualClock
from hw.sim.car import Drive, SimulatedCar
from hw.sim.direct import SimulatedCharger, SimulatedVehicle
from trials.harness.report import Report, progress

MAX_DIFFERENCE_PERCENT = 3
SPEED_KMH = 60


def drives(case: Case) -> Iterator[Drive]:
    """A plug log shows no driving, so each absence is a drive out, a wait and a drive back."""
    for (before, after), kwh in zip(pairwise(case.sessions), case.used_kwh[1:], strict=True):
        km = kwh / case.config.driver.kwh_per_km / 2
        away_s = max(after.start - before.end, 2)
        each_s = min(max(km / SPEED_KMH * HOUR_S, 1), away_s / 2)
        yield Drive(before.end, before.end + each_s, km, plugs_in=False)
        yield Drive(before.end + away_s - each_s, before.end + away_s, km, plugs_in=True)


def through_daemon(case: Case, state_dir: Path) -> tuple[float, set[float]]:
    """The cost, as the backtest counts it, and the arrivals at which the car had been short."""
    own = {"state_dir": state_dir, "web": Web(enabled=False), "trust_clock": True}
    config, clock = case.config.model_copy(update=own), ManualClock(case.start)
    rating, max_soc = config.battery.rating, config.battery.max_soc
    car = SimulatedCar(rating, clock, max_soc, list(drives(case)), config.driver.kwh_per_km)
    charger = SimulatedCharger(car, charger_capabilities(config.charger, rating))
    seed_history(state_dir, case.household.known_at(case.start - 1))
    arrivals = [session.start for session in case.sessions]
    edges = np.append(np.arange(case.start, case.end, MINUTE_S), case.end)
    imported_kwh, short_at, shortfalls, publication = [0.0], set(), 0, case.start
    with Daemon(config, clock, Devices(SimulatedVehicle(car), charger), threaded=False) as daemon:
        for now, then in pairwise(edges.tolist()):
            if now >= publication:
                daemon.post(PricesArrived(case.prices.published(now - RECENT_S, now), live=True))
                publication = case.prices.next_publication(now)
            daemon.step()
            clock.advance(then - now)
            imported_kwh.append(car.imported_kwh)
            if car.shortfalls > shortfalls:
                shortfalls = car.shortfalls
                short_at.add(next(arrival for arrival in arrivals if arrival > now))
    grid_kw = np.diff(imported_kwh) * HOUR_S / np.diff(edges)
    lacking_kwh = case.full_kwh - car.soc / 100 * rating.capacity_kwh
    paid = case.prices.bill(edges[:-1], edges[1:], grid_kw)
    return paid + lacking_kwh * case.refill_per_kwh, short_at


def main(
    plug_logs: Path,
    prices: Path,
    only: Annotated[list[str], typer.Argument(help="Names of logs, such as h01.")],
    as_json: JsonOption = False,
) -> None:
    """Compare the daemon with the backtest. It takes some minutes a household."""
    warm_up()
    report, households = Report(), load_households(plug_logs, "plug-log", None, only)
    for case in prepare_all(households, prices, "day-ahead", None, None):
        name, backtest = case.household.name, replay(case, Optimal(case))
        with tempfile.TemporaryDirectory() as state_dir:
            cost, short_at = through_daemon(case, Path(state_dir))
        progress(f"{name}: {cost:.2f} against {backtest.score.cost:.2f}")
        report.note(f"{name}: days", round(case.days))
        report.note(f"{name}: cost in the backtest", backtest.score.cost)
        report.note(f"{name}: cost in the daemon", cost)
        difference = 100 * abs(cost / backtest.score.cost - 1)
        report.below(f"{name}: difference, %", difference, MAX_DIFFERENCE_PERCENT)
        for where, times in (("backtest", backtest.short_at), ("daemon", sorted(short_at))):
            spelt = ", ".join(iso(time, case.config.zone)[:16] for time in times)
            report.note(f"{name}: came home short in the {where}", spelt or "never")
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
