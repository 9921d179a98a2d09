"""How often the evening question is asked of a synthetic commuter who never answers it.

    python -m trials.evening_question [WEEKS]

The real daemon runs on a moved clock, after half a year of history. Nothing is sent.
"""

import sys
import tempfile
from datetime import datetime
from pathlib import Path
from unittest.mock import patch

from controller.config import Config
from controller.control.events import NewHour, PricesArrived
from controller.demo.synthetic_prices import synthetic_prices
from controller.service.daemon import Daemon
from controller.service.devices import Devices
from controller.service.notifications import evening_question
from controller.service.store import seed_history
from controller.service.workers import InlineWorker
from controller.time import DAY_S, HOUR_S, MINUTE_S
from hw.backends import charger_capabilities
from hw.clock import ManualClock
from hw.sim.car import SimulatedCar
from hw.sim.commuter import commuter_drives
from hw.sim.direct import SimulatedCharger, SimulatedVehicle
from trials.harness.synthetic import ZONE, past_history

START = datetime(2026, 1, 5, tzinfo=ZONE).timestamp()
STEP_S = 5 * MINUTE_S


def count(state_dir: Path, capacity_kwh: float, days: int) -> tuple[int, int]:
    """The questions asked, and how many there would have been without the weekly limit."""
    battery = {"capacity_kwh": capacity_kwh}
    config = Config.model_validate(
        {"timezone": ZONE.key, "state_dir": state_dir, "trust_clock": True, "battery": battery}
    )
    seed_history(state_dir, past_history(START, 182))
    clock, rating = ManualClock(START), config.battery.rating
    car = SimulatedCar(rating, clock, drives=commuter_drives(START, days, ZONE, seed=2))
    charger = SimulatedCharger(car, charger_capabilities(config.charger, rating))
    prices, evenings = synthetic_prices(START, days + 2, ZONE, seed=0), set()
    with (
        patch.object(evening_question, "deliver") as deliver,
        Daemon(config, clock, Devices(SimulatedVehicle(car), charger), threaded=False) as daemon,
    ):
        daemon.watch(evening_question.EveningQuestion(config, InlineWorker()).show)
        for elapsed_s in range(0, days * DAY_S, STEP_S):
            now = clock.now()
            if elapsed_s % DAY_S == 13 * HOUR_S or not elapsed_s:
                known = prices.between(
                    now, now - elapsed_s % DAY_S + (2 if elapsed_s else 1) * DAY_S
                )
                daemon.post(PricesArrived(known))
            elif elapsed_s % HOUR_S == 0:
                daemon.post(NewHour())
            daemon.step()
            local = datetime.fromtimestamp(now, ZONE)
            evening = local.hour in evening_question.EVENING_HOURS
            if evening and evening_question.question_for(daemon.view):
                evenings.add(local.date())
            clock.advance(STEP_S)
    return deliver.call_count, len(evenings)


if __name__ == "__main__":
    weeks = int(sys.argv[1]) if sys.argv[1:] else 8
    for capacity_kwh in (24, 60):
        with tempfile.TemporaryDirectory() as folder:
            asked, evenings = count(Path(folder), capacity_kwh, 7 * weeks)
        print(f"{capacity_kwh} kWh: asked {asked} times in {weeks} weeks; {evenings} with no limit")
