"""Sets up the demo, runs it and prints the result."""

import contextlib
import time
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from pathlib import Path

from controller.config import Config
from controller.config.sections import Battery
from controller.demo.simulation import Minute, Simulation
from controller.demo.synthetic_prices import synthetic_prices
from controller.demo.terminal import LEGEND, DayPrinter, comparison
from controller.errors import InputError
from controller.prices.reading import read_prices
from controller.prices.series import PriceSeries
from controller.service.web.server import serve_page
from controller.time import DAY_S, next_time
from hw.sim.commuter import commuter_drives

DEMO_CONFIG = Config(timezone="Europe/Copenhagen", battery=Battery(capacity_kwh=60))
FIRST_MONDAY = datetime(2026, 1, 5, tzinfo=DEMO_CONFIG.zone).timestamp()
SEED = 1
WATCHED_MINUTE_S = 0.1
LEAST_BASE_KWH = 5  # a percentage of a bill for less than this says nothing


def run_demo(
    config: Config, price_file: Path | None, days: int, watch: bool, narrate: bool
) -> dict[str, float]:
    prices, start = _prices(config, price_file, days)
    drives = commuter_drives(start, days, config.zone, SEED)
    simulation = Simulation(config, prices, drives, start, days)
    printer = DayPrinter(config) if narrate else None
    if printer:
        source = f"the prices of {price_file.name}" if price_file else "synthetic prices"
        printer.say(f"The real controller, with a synthetic commuter and {source}.", "bold")
    with (
        simulation.running() as daemon,
        serve_page(daemon) as address,
        contextlib.suppress(KeyboardInterrupt),
    ):
        if printer:
            if address:
                slower = "" if watch else " (--watch slows the demo to follow it there)"
                printer.say(f"Its page is at {address}{slower}")
            printer.say(LEGEND, "dim")
        minutes = _slowed(simulation.minutes()) if watch else simulation.minutes()
        if watch and printer:
            printer.say("A simulated hour takes about six seconds. Ctrl-C ends the demo.", "dim")
            minutes = printer.following(minutes)
        for _, day in groupby(
            minutes, lambda m: datetime.fromtimestamp(m.time, config.zone).date()
        ):
            if printer:
                printer.print_day(list(day))
    result = {
        "cost": round(simulation.bill.cost(simulation.mean_price), 4),
        "naive_cost": round(simulation.twin_bill.cost(simulation.mean_price), 4),
        "shortfalls": simulation.bill.car.shortfalls,
        "solves": daemon.view.solves,
    }
    if printer:
        _print_result(printer, simulation, result, config.currency)
    return result


def _prices(config: Config, file: Path | None, days: int) -> tuple[PriceSeries, float]:
    if file is None:
        return synthetic_prices(FIRST_MONDAY, days + 2, config.zone, SEED), FIRST_MONDAY
    prices = read_prices(file, config.price_format)
    start = next_time("00:00", float(prices.start[0]) - 1, config.zone)
    whole_days = max(int((prices.end[-1] - start) // DAY_S), 0)
    if whole_days < days:
        raise InputError(f"{file} has prices for {whole_days} whole days, and --days is {days}")
    return prices, start


def _slowed(minutes: Iterator[Minute]) -> Iterator[Minute]:
    for minute in minutes:
        time.sleep(WATCHED_MINUTE_S)
        yield minute


def _print_result(
    printer: DayPrinter, simulation: Simulation, result: dict[str, float], currency: str
) -> None:
    cost, naive = result["cost"], result["naive_cost"]
    saving = comparison(cost, naive, LEAST_BASE_KWH * abs(simulation.mean_price), currency)
    printer.say(f"\nchargetide          {cost:8.2f} {currency}  ({saving})", "bold green")
    printer.say(f"charging on arrival {naive:8.2f} {currency}", "bold")
    printer.say(f"{result['shortfalls']} shortfalls, {result['solves']} solves.")
    paid, twin_paid = simulation.bill.paid, simulation.twin_bill.paid
    printer.say(
        f"The energy bills were {paid:.2f} and {twin_paid:.2f}. The totals also count the change "
        "in the battery's energy, at the mean price.\nThis driver is unusually regular, so expect "
        "a smaller saving: see docs/results.md.",
        "dim",
    )
