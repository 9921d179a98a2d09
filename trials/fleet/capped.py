"""Keeps real controllers under a cap, while the coordinator is killed and the broker restarted."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import typer
from numpy.typing import NDArray

from controller.cli.output import JsonOption
from controller.config.folders import cache_folder
from controller.demo.synthetic_prices import synthetic_prices
from controller.prices.series import PriceSeries
from controller.service.kernel_cache import prepare_cache, warm_up
from controller.service.mqtt.gateway import GROUP_ROOT
from controller.time import DAY_S, HOUR_S, MINUTE_S
from hw.sim.broker import Mosquitto
from trials.fleet.depot import GROUP, depots
from trials.fleet.launcher import CoordinatorProcess
from trials.fleet.street import RESERVE_SOC, START, TOP_KW, Sample, serve_street
from trials.harness.operator import Operator
from trials.harness.process import wait_for
from trials.harness.report import Report, progress
from trials.harness.synthetic import ZONE

CAP_KW_A_CAR = 2.6
TICK_S = 30
CHEAP = 0.25, 0.9  # as shares of the run, like the next two
DEAD = 0.5, 0.6
BROKER_DOWN = 0.75, 0.8
RESERVE_WAIT_S = 5 * MINUTE_S


def night(cars: int, hours: float, coordinated: bool, report: Report) -> Iterator[list[Sample]]:
    """Yields a sample of every car for each tick."""
    ticks = int(hours * HOUR_S / TICK_S)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto())
        ask = stack.enter_context(depots(serve_street, cars, broker.settings, hours))
        coordinator = CoordinatorProcess(
            folder, broker.settings, cap_kw=CAP_KW_A_CAR * cars, unknown_car_kw=TOP_KW
        )
        stack.callback(coordinator.kill)

        def sample(now: float) -> list[Sample]:
            return [car for depot in ask(now) for car in depot]

        def wait_for_cars(now: float) -> None:
            def connected() -> bool:
                time.sleep(0.5)
                return all(car.connected for car in sample(now))

            wait_for("the cars", connected)

        wait_for_cars(START)
        with Operator(broker.settings) as operator:
            start, end = (START + share * hours * HOUR_S for share in CHEAP)
            free = PriceSeries.of([(start // 900 * 900, end // 900 * 900, 0.0)])
            prices = synthetic_prices(START - DAY_S, 3, ZONE, seed=0).merged(free)
            operator.prices(prices, f"{GROUP_ROOT}/{GROUP}")
            wait_for("the prices", lambda: not operator.link.awaits_acknowledgement)
        for tick in range(ticks):
            now = START + tick * TICK_S
            coordinator.set_time(now)
            if coordinated and tick in (0, int(DEAD[1] * ticks)):
                coordinator.start()
            if tick == int(DEAD[0] * ticks):
                coordinator.kill()
            if tick == int(BROKER_DOWN[0] * ticks):
                broker.stop()
            if tick == int(BROKER_DOWN[1] * ticks):
                broker.start()
                wait_for_cars(now)
                if coordinated:
                    coordinator.wait_until_connected()
            yield sample(now)
        if coordinated:
            reports = coordinator.status()["reports"]
            report.note(
                "reports since the restart", ", ".join(f"{n} {w}" for w, n in reports.items())
            )


def judge(cars: int, hours: float, coordinated: bool, report: Report) -> None:
    samples = []
    for tick, fleet in enumerate(night(cars, hours, coordinated, report)):
        samples.append(fleet)
        if tick * TICK_S % (15 * MINUTE_S) == 0:
            progress(f"{tick * TICK_S // MINUTE_S} min: {sum(c.power_kw for c in fleet):.0f} kW")
    power_kw, soc, plugged, shares, _, starts, schedules = np.array(samples).transpose(2, 0, 1)
    cap_kw, share = CAP_KW_A_CAR * cars, np.arange(len(samples)) / len(samples)

    def during(span: tuple[float, float]) -> NDArray[np.bool_]:
        return (span[0] <= share) & (share < span[1])

    # A simulated car stops at once. Here it counts for a tick more, as a real one takes that long.
    load_kw = np.maximum(power_kw[1:], power_kw[:-1]).sum(axis=1)
    report.note("controllers", cars)
    report.note("cap, kW", cap_kw)
    report.below("highest load, kW", float(load_kw.max()), cap_kw + 0.001)
    for name, span in (("coordinator dead", DEAD), ("broker down", BROKER_DOWN), ("cheap", CHEAP)):
        used = float(power_kw[during(span)].sum(axis=1).mean() / cap_kw)
        report.note(f"mean share of the cap in use: {name}", used)
    report.require("the cap is used", used > 0.6, "the cars are held back with room to spare")

    is_up = ~(during(DEAD) | during(BROKER_DOWN))[:, None]
    waits = (soc < RESERVE_SOC) & (power_kw == 0) & (plugged * shares > 0) & is_up
    longest_s = float(waits.sum(axis=0).max() * TICK_S)
    report.below("longest wait below the reserve, s", longest_s, RESERVE_WAIT_S)
    report.note("cars that have charged", int(power_kw.any(axis=0).sum()))
    report.note("schedules a car, mean", float(schedules[-1].mean()))
    report.note("schedules a car, most", int(schedules[-1].max()))
    report.note("starts a car, mean", float(starts.max(axis=0).mean()))
    report.note("starts a car, most", int(starts.max()))


def main(
    cars: int = typer.Option(200, min=4),
    hours: float = typer.Option(5, min=2),
    coordinator: bool = typer.Option(True, help="Without it, the trial must fail."),
    as_json: JsonOption = False,
) -> None:
    """Judge a night under a cap by the simulated cars' true power."""
    prepare_cache(cache_folder())
    warm_up()  # or each process would compile the planner
    report = Report()
    judge(cars, hours, coordinator, report)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
