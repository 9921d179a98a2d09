import contextlib
import time
from collections.abc import Callable, Iterator
from itertools import pairwise

import typer

from controller.cli.output import JsonOption
from controller.config.folders import cache_folder
from controller.demo.synthetic_prices import synthetic_prices
from controller.prices.series import PriceSeries
from controller.service.kernel_cache import prepare_cache
from controller.service.mqtt.gateway import GROUP_ROOT
from controller.time import DAY_S, HOUR_S, MINUTE_S, iso
from hw.device_settings import BrokerSettings
from hw.sim.broker import Mosquitto
from trials.fleet.depot import GROUP, NIGHT, depots, serve
from trials.harness.operator import Operator
from trials.harness.process import wait_for
from trials.harness.report import Report, progress
from trials.harness.synthetic import ZONE

ROOT = f"{GROUP_ROOT}/{GROUP}"
DELAY_S = 600
LEAD_S = 12 * MINUTE_S  # long enough for every car to have started
LIMIT_S = 15 * MINUTE_S
SAMPLE_S = 10


@contextlib.contextmanager
def fleet(broker: BrokerSettings, cars: int, delay_s: float) -> Iterator[Callable[[float], float]]:
    """Gives a function that moves every clock on, and returns the fleet's power."""
    with depots(serve, cars, broker, delay_s) as ask:
        yield lambda seconds: float(sum(ask(seconds)))


def obey(cars: int, delay_s: float, name: str, report: Report) -> float:
    """Returns the largest rise of the fleet's power from one sample to the next."""
    with (
        Mosquitto() as broker,
        Operator(broker.settings) as operator,
        fleet(broker.settings, cars, delay_s) as advance,
    ):
        free = PriceSeries.of([(NIGHT, NIGHT + 2 * HOUR_S, 0.0)])  # so that every car wants it
        operator.prices(synthetic_prices(NIGHT - DAY_S, 3, ZONE, seed=0).merged(free), ROOT)
        advance(0)
        before_kw = [advance(MINUTE_S) for _ in range(LEAD_S // MINUTE_S)][-1]
        progress(f"{name}: {before_kw:.0f} kW before the limit")

        limit = {"id": "cap", "type": "limit", "max_kw": 0, "end": iso(NIGHT + LEAD_S + LIMIT_S)}
        sent = time.monotonic()
        operator.command("grid", limit, ROOT)
        wait_for("every answer", lambda: len(operator.answers) >= cars)
        last_s = max(answer.heard for answer in operator.answers) - sent
        accepted = len({answer.topic for answer in operator.answers if answer.accepted})

        steps_s = [0, *[MINUTE_S] * (LIMIT_S // MINUTE_S - 1), MINUTE_S - SAMPLE_S]
        during_kw = max(advance(seconds) for seconds in steps_s)
        after_kw = [0.0, *(advance(SAMPLE_S) for _ in range(LEAD_S // SAMPLE_S))]

    report.require(f"{name}: all were charging", before_kw > 7 * cars, f"{before_kw:.0f} kW")
    report.require(f"{name}: all accepted", accepted == cars, f"{accepted} of {cars}")
    report.note(f"{name}: to the last acknowledgement, s", last_s)
    report.below(f"{name}: most power under the limit, kW", during_kw, 0.001)
    report.note(
        f"{name}: rebound peak in the first minute, kW", max(after_kw[: 1 + 60 // SAMPLE_S])
    )
    report.note(f"{name}: rebound peak, kW", max(after_kw))
    step_kw = max(later - earlier for earlier, later in pairwise(after_kw))
    report.note(f"{name}: largest rise in {SAMPLE_S} s, kW", step_kw)
    return step_kw


def main(cars: int = typer.Option(200, min=4), as_json: JsonOption = False) -> None:
    """Send one limit to a fleet, with and without the random delay."""
    prepare_cache(cache_folder())
    report = Report()
    report.note("controllers", cars)
    sudden_kw = obey(cars, 0, "no delay", report)
    spread_kw = obey(cars, DELAY_S, f"{DELAY_S} s delay", report)
    report.require("the delay spreads the rebound", spread_kw < sudden_kw * 0.6, "it does not")
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
