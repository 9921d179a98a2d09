"""Measures start-up time, memory, idle CPU and writes to the card."""

import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import typer

from controller.cli.output import JsonOption
from controller.demo.synthetic_prices import synthetic_prices
from controller.prices.series import PriceSeries
from controller.service.kernel_cache import CACHE_VARIABLE
from controller.time import DAY_S, HOUR_S, QUARTER_S, iso
from hw.clock import ScaledClock, SystemClock
from hw.sim.commuter import commuter_drives
from trials.footprint import MAX_MEMORY_MB
from trials.footprint.group_memory import watching_group
from trials.footprint.home import Home, home_in
from trials.harness.card import counting_card
from trials.harness.process import PATIENCE_S, Running, wait_for
from trials.harness.report import Report, progress
from trials.harness.synthetic import ZONE

MAX_IDLE_PERCENT = 0.5
MAX_GROUP_MB = 416 - 70  # what a Pi Zero 2 W gives to Linux, less what the OS takes
MAX_START_S = 3
MAX_WRITTEN_MB = 5
STARTS = 5
PAGE_VISITS = 10
SYNC_EVERY_S = 90
EXPENSIVE_PER_KWH = 2.0
DAY_SPEED = 240
MONDAY = 1_767_567_600
BYTES_A_LOG_LINE = 8 * 4096  # journald touches several blocks of its indexes for each entry
SERVICES = ("/price", "/calendar", "/heartbeat", "/v1/forecast")


def expensive_now(per_kwh: float) -> PriceSeries:
    """So that only a plan can give a parked car its setpoint, which is 0."""
    hour = time.time() // HOUR_S * HOUR_S
    starts = (hour + quarter * QUARTER_S for quarter in range(8))
    expensive = PriceSeries.of((start, start + QUARTER_S, per_kwh) for start in starts)
    return synthetic_prices(hour - 2 * DAY_S, 6, ZONE, seed=0).merged(expensive)


def wait_for_off(home: Home) -> None:
    wait_for("the planned output", lambda: home.car.offered_kw == 0, 10 * PATIENCE_S)


def measure_memory(home: Home, report: Report, name: str, model: str, **environment: str) -> None:
    """Through a start, a refit, a visit to the page and a changed calendar."""
    progress(f"starting with {name}")
    with (
        home.started(model, **environment) as controller,
        watching_group(controller.process.pid) as group,
    ):
        wait_for("a first decision", lambda: _decided(controller))
        status = controller.status()
        safe = status["set_kw"] > 0 or status["price_per_kwh"] is not None
        report.require(f"{name}: it charges until it has a plan", safe, str(status))
        wait_for_off(home)
        report.note(f"{name}: to the planned output, s", controller.age_s)
        wait_for("a refit", lambda: group.ended["refit"], 10 * PATIENCE_S)
        time.sleep(3)  # for the solve that follows it
        for _ in range(PAGE_VISITS):
            home.browse()
        read = group.ended["calendar"]
        home.internet.calendar += "\r\n"
        controller.process.send_signal(signal.SIGHUP)
        wait_for("the calendar", lambda: group.ended["calendar"] > read)
        report.below(f"{name}: the daemon's peak, MB", controller.megabytes("VmHWM"), MAX_MEMORY_MB)
    report.require(f"{name}: one child at a time", group.most_children == 1, "several ran")
    for job, pss_mb in group.pss_mb.items():
        report.note(f"{name}, {job}: the group's PSS, MB", pss_mb)
        report.below(f"{name}, {job}: its resident sum, MB", group.resident_mb[job], MAX_GROUP_MB)


def _decided(controller: Running) -> bool:
    time.sleep(0.1)
    return controller.status().get("reason_code") not in (None, "starting", "planning")


def measure_start(home: Home, report: Report) -> None:
    progress("timing starts with a warm cache")
    times = []
    for _ in range(STARTS):
        with home.started() as controller:
            wait_for_off(home)
            times.append((controller.age_s, controller.cpu_s))
    median_s, cpu_s = sorted(times)[STARTS // 2]
    report.below("warm cache: to the planned output, s", median_s, MAX_START_S)
    report.note("warm cache: CPU time of that, s", cpu_s)


def measure_idle(home: Home, report: Report, idle_s: float) -> None:
    progress(f"idling for {idle_s:g} s")
    with home.started() as controller:
        wait_for_off(home)
        time.sleep(30)  # past the refit that follows every start
        before_s, since = controller.cpu_s, time.monotonic()
        time.sleep(idle_s)
        share = (controller.cpu_s - before_s) / (time.monotonic() - since)
        before_s = controller.cpu_s
        home.operator.prices(expensive_now(EXPENSIVE_PER_KWH + 0.1))
        time.sleep(2)
        solve_s = controller.cpu_s - before_s
        report.note("CPU time of new prices and a solve, s", solve_s)
        percent = 100 * (share + solve_s / HOUR_S)
        report.below("idle CPU with a solve an hour, % of a core", percent, MAX_IDLE_PERCENT)
        report.note("idle memory, MB", controller.megabytes("VmRSS"))
        status = controller.status()
        report.none("alerts while idle", list(status["alerts"].values()))
        report.none("services never asked", [s for s in SERVICES if not home.internet.asked[s]])


def measure_day(folder: Path, report: Report, name: str, commutes: bool) -> None:
    """A sunny day on a fast clock, with new prices, a grid limit and a refit."""
    progress(f"simulating {name}")
    start = MONDAY if commutes else MONDAY + 6 * HOUR_S
    clock = ScaledClock(start, DAY_SPEED, time.monotonic())
    prices = synthetic_prices(MONDAY - 2 * DAY_S, 9, ZONE, seed=0)
    drives = commuter_drives(MONDAY, 2, ZONE, seed=0) if commutes else []
    folder.mkdir()
    with (
        counting_card(folder / "state") as written,
        home_in(folder, clock, prices, drives, soc=80 if commutes else 40, sunny=True) as home,
        home.started(**clock.environment()) as controller,
    ):
        controller.wait_for_plan()
        wait_for("the refit that follows a start", controller.has_learnt)
        before, logged = written(), controller.log.read_text()
        end = clock.now() + DAY_S
        window = {"start": iso(end - 8 * HOUR_S), "end": iso(end - 6 * HOUR_S)}
        home.operator.ask("grid", {"id": "evening", "type": "limit", "max_kw": 0, **window})
        while clock.now() < end:
            written()  # syncs; on the fast clock, the file system would batch hours of writes
            time.sleep(SYNC_EVERY_S / DAY_SPEED)
        stored = written() - before
        lines = controller.log.read_text().removeprefix(logged).count("\n")
        report.note(f"{name}: charged, kWh", home.car.imported_kwh)
        report.below(f"{name}: the daemon's peak, MB", controller.megabytes("VmHWM"), MAX_MEMORY_MB)
    report.note(f"{name}: written to the state folder, MB", stored / 1e6)
    report.note(f"{name}: log lines", lines)
    total = stored + lines * BYTES_A_LOG_LINE
    report.below(f"{name}: written with logs, MB", total / 1e6, MAX_WRITTEN_MB)


def main(idle_s: float = 300, as_json: JsonOption = False) -> None:
    """Measure the real process. It takes about twenty minutes, on a quiet machine."""
    if os.geteuid():
        sys.exit("this trial counts the writes to a loop device, so run it with sudo")
    report = Report()
    with tempfile.TemporaryDirectory() as parked, tempfile.TemporaryDirectory() as days:
        os.environ[CACHE_VARIABLE] = f"{parked}/cache"
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an install has its bytecode
        with home_in(Path(parked), SystemClock(), expensive_now(EXPENSIVE_PER_KWH)) as home:
            measure_memory(home, report, "a cold cache", "outing")
            nowhere = f"{parked}/config.toml/cache"  # below a file, so even root cannot write
            folders = {CACHE_VARIABLE: nowhere, "CACHE_DIRECTORY": nowhere, "TMPDIR": parked}
            measure_memory(home, report, "an unwritable cache", "outing", **folders)
            measure_memory(home, report, "the paper's model", "paper")
            measure_start(home, report)
            measure_idle(home, report, idle_s)
        measure_day(Path(days, "working"), report, "a working day", commutes=True)
        measure_day(Path(days, "home"), report, "a day at home", commutes=False)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
