"""What the real process costs: start-up time, memory, idle CPU and writes to the card."""

import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import typer

from controller.cli.output import JsonOption
from controller.config import load_config
from controller.demo.price_publisher import PricePublisher
from controller.demo.synthetic_prices import synthetic_prices
from controller.prices.series import PriceSeries
from controller.service.kernel_cache import CACHE_VARIABLE
from controller.service.store import seed_history
from controller.time import DAY_S, HOUR_S, iso
from hw.clock import ScaledClock, SystemClock
from hw.sim.broker import Mosquitto
from hw.sim.car import SimulatedCar
from hw.sim.serial_line import LineEmulator
from hw.sim.wire import Wire
from trials.harness.card import counting_card
from trials.harness.operator import Operator
from trials.harness.process import (
    PATIENCE_S,
    Running,
    running,
    wait_for,
    write_config,
)
from trials.harness.report import Report, progress
from trials.harness.synthetic import ZONE, past_history

MAX_IDLE_PERCENT = 0.5
MAX_MEMORY_MB = 190
MAX_START_S = 3
MAX_WRITTEN_MB = 5
STARTS = 5
EXPENSIVE_PER_KWH = 2.0
DAY_SPEED = 480
MONDAY = 1_767_567_600
BYTES_A_LOG_LINE = 8 * 4096  # journald touches several blocks of its indexes for each entry


@dataclass
class Testbed:
    """A parked car on a serial line, with a year of history, in an hour too expensive to charge."""

    config: Path
    device: LineEmulator
    operator: Operator

    @contextlib.contextmanager
    def started(self, **environment: str) -> Iterator[Running]:
        self.device.reset()  # to charging, as a charger is left when it is released
        with running(self.config, {CACHE_VARIABLE: self.cache, **environment}) as controller:
            yield controller

    @property
    def cache(self) -> str:
        return str(self.config.with_name("cache"))

    def wait_for_off(self) -> None:
        wait_for("the planned output", lambda: self.device.set_kw == 0, 10 * PATIENCE_S)

    def send_prices(self, expensive_per_kwh: float) -> None:
        hour = time.time() // HOUR_S * HOUR_S
        expensive = PriceSeries.of([(hour, hour + 2 * HOUR_S, expensive_per_kwh)])
        self.operator.prices(synthetic_prices(hour - DAY_S, 3, ZONE, seed=0).merged(expensive))


@contextlib.contextmanager
def testbed_in(folder: Path) -> Iterator[Testbed]:
    with Mosquitto() as broker, Operator(broker.settings) as operator, Wire() as wire:
        port = {"backend": "serial", "port": wire.path}
        path = write_config(
            folder,
            vehicle=port,
            charger=port | {"min_on_s": 0},
            mqtt=broker.settings.model_dump(exclude_unset=True),
            web={"port": 0},
        )
        config = load_config(path)
        seed_history(config.state_dir, past_history(time.time(), 365))
        car = SimulatedCar(config.battery.rating, SystemClock(), soc=80)
        with LineEmulator(car, wire, checksum=False) as device:
            testbed = Testbed(path, device, operator)
            testbed.send_prices(EXPENSIVE_PER_KWH)
            yield testbed


def measure_cold(testbed: Testbed, report: Report, name: str, **environment: str) -> None:
    progress(f"starting with {name}")
    with testbed.started(**environment) as controller:
        wait_for("a first decision", lambda: _decided(controller))
        status = controller.status()
        safe = status["set_kw"] > 0 or status["price_per_kwh"] is not None
        report.require(f"{name}: it charges until it has a plan", safe, str(status))
        testbed.wait_for_off()
        report.note(f"{name}: to the planned output, s", controller.age_s)
        wait_for("a refit", controller.has_learnt, 10 * PATIENCE_S)
        time.sleep(5)  # for the solve that follows it
        report.below(f"{name}: peak memory, MB", controller.megabytes("VmHWM"), MAX_MEMORY_MB)


def _decided(controller: Running) -> bool:
    time.sleep(0.1)
    return controller.status().get("reason_code") not in (None, "starting", "planning")


def measure_start(testbed: Testbed, report: Report) -> None:
    progress("starting with a warm cache")
    times = []
    for _ in range(STARTS):
        with testbed.started() as controller:
            testbed.wait_for_off()
            times.append((controller.age_s, controller.cpu_s))
    median_s, cpu_s = sorted(times)[STARTS // 2]
    report.below("warm cache: to the planned output, s", median_s, MAX_START_S)
    report.note("warm cache: CPU time of that, s", cpu_s)


def measure_idle(testbed: Testbed, report: Report, idle_s: float) -> None:
    progress(f"idling for {idle_s:g} s")
    with testbed.started() as controller:
        testbed.wait_for_off()
        time.sleep(30)  # past the refit that follows every start
        before_s, since = controller.cpu_s, time.monotonic()
        time.sleep(idle_s)
        share = (controller.cpu_s - before_s) / (time.monotonic() - since)
        before_s = controller.cpu_s
        testbed.send_prices(EXPENSIVE_PER_KWH + 0.1)
        time.sleep(5)
        solve_s = controller.cpu_s - before_s
        report.note("CPU time of new prices and a solve, s", solve_s)
        percent = 100 * (share + solve_s / HOUR_S)
        report.below("idle CPU with a solve an hour, % of a core", percent, MAX_IDLE_PERCENT)
        report.note("idle memory, MB", controller.megabytes("VmRSS"))
        report.below("warm cache: peak memory, MB", controller.megabytes("VmHWM"), MAX_MEMORY_MB)


def measure_writes(folder: Path, cache: str, report: Report) -> None:
    """A working day on a fast clock: a commute, tomorrow's prices, a grid limit and a refit."""
    progress("simulating a day")
    with (
        Mosquitto() as broker,
        Operator(broker.settings) as operator,
        counting_card(folder / "state") as written,
    ):
        path = write_config(folder, mqtt=broker.settings.model_dump(exclude_unset=True))
        config, clock = load_config(path), ScaledClock(MONDAY, DAY_SPEED, time.monotonic())
        seed_history(config.state_dir, past_history(MONDAY, 365))
        publisher = PricePublisher(synthetic_prices(MONDAY, 9, ZONE, seed=0), config)
        with running(path, clock.environment() | {CACHE_VARIABLE: cache}) as controller:
            operator.prices(publisher.news(clock.now()) or PriceSeries.of([]))
            controller.wait_for_plan()
            before, logged = written(), controller.log.read_text()
            end = clock.now() + DAY_S
            window = {"start": iso(end - 8 * HOUR_S), "end": iso(end - 6 * HOUR_S)}
            operator.ask("grid", {"id": "evening", "type": "limit", "max_kw": 0, **window})
            while clock.now() < end:
                if news := publisher.news(clock.now()):
                    operator.prices(news)
                written()  # syncs; on the fast clock, the file system would batch hours of writes
                time.sleep(0.2)
            stored = written() - before
            lines = controller.log.read_text().removeprefix(logged).count("\n")
    report.note("written for the store in a day, MB", stored / 1e6)
    report.note("log lines in a day", lines)
    total = stored + lines * BYTES_A_LOG_LINE
    report.below("written in a day with logs, MB", total / 1e6, MAX_WRITTEN_MB)


def main(idle_s: float = 300, as_json: JsonOption = False) -> None:
    """Measure the real process. It takes about ten minutes, on a quiet machine."""
    if os.geteuid():
        sys.exit("this trial counts the writes to a loop device, so run it with sudo")
    report = Report()
    with tempfile.TemporaryDirectory() as parked, tempfile.TemporaryDirectory() as commuting:
        with testbed_in(Path(parked)) as testbed:
            measure_cold(testbed, report, "cold cache")
            nowhere = str(testbed.config / "cache")  # below a file, so even root cannot write
            folders = {CACHE_VARIABLE: nowhere, "CACHE_DIRECTORY": nowhere, "TMPDIR": parked}
            measure_cold(testbed, report, "unwritable cache", **folders)
            measure_start(testbed, report)
            measure_idle(testbed, report, idle_s)
        measure_writes(Path(commuting), testbed.cache, report)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
