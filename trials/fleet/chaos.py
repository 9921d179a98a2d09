"""Plays random arrivals, losses, delays and deaths against the coordinator's core."""

import random

import numpy as np
import typer

from controller.cli.output import JsonOption
from controller.time import DAY_S, HOUR_S, MINUTE_S, QUARTER_S, iso
from trials.fleet.model import TICK_S, ModelCar, ModelFleet
from trials.harness.report import Report

CHARGERS_KW = ((7.4, 7.4), (1.38, 7.36), (4.14, 11.0), (3.7, 3.7))
NEEDS = ("reserve", "now", "target", "plan", "plan")
ASSURED_MINUTES = 3 * DAY_S // MINUTE_S
LONGEST_WAIT_MINUTES = 2 * DAY_S // MINUTE_S
CALM_S = 20 * MINUTE_S
SLACK_KW = 1e-6


def play(seed: int, hours: float) -> list[str]:
    """Returns what went wrong."""
    chance = random.Random(seed)
    cars = [
        ModelCar(f"car{number}", *chance.choice(CHARGERS_KW), shares=chance.random() < 0.8)
        for number in range(chance.randint(2, 10))
    ]
    cap_kw = max(11.0, chance.uniform(0.1, 0.6) * sum(car.top_kw for car in cars))
    dip = {"kw": chance.choice([0, cap_kw / 2]), "hours": "17:45-18:00"}
    listed = {car.name: car.top_kw for car in cars if chance.random() < 0.5}
    fleet = ModelFleet(cars, seed, cap_kw=cap_kw, cap=[dip], cars=listed)
    fleet.run(5 * MINUTE_S)  # a car is bound only once it has had a schedule

    fleet.loss, fleet.longest_delay_s = chance.choice([0, 0.1, 0.4]), chance.choice([0, 60, 900])
    for tick in range(int(hours * HOUR_S / TICK_S)):
        over_kw = fleet.tick(dies_before_sending=chance.random() < 0.003)
        _disturb(fleet, chance.choice(cars), chance)
        problem = f"{over_kw:.2f} kW over the cap" if over_kw > SLACK_KW else None
        if problem := problem or (_judge_promises(fleet) if tick % 8 == 0 else None):
            return [f"seed {seed}, {iso(fleet.now)}: {problem}"]

    fleet.loss = fleet.longest_delay_s = 0
    for car in cars:
        car.online = True
    fleet.start_coordinator()
    fleet.set_broker(True)
    cars[0].plug_in(50, "reserve")
    over_kw = fleet.run(CALM_S + (5 * MINUTE_S - fleet.now - CALM_S) % QUARTER_S)
    problem = f"{over_kw:.2f} kW over the cap" if over_kw > SLACK_KW else _judge_reserve(fleet)
    return [f"seed {seed}, once all was well again: {problem}"] if problem else []


def _disturb(fleet: ModelFleet, car: ModelCar, chance: random.Random) -> None:
    def happens(every_minutes: float) -> bool:
        return chance.random() < TICK_S / MINUTE_S / every_minutes

    if happens(2):
        car.plug_in(chance.uniform(0.5, 30), chance.choice(NEEDS))
        car.worth_per_kwh = chance.uniform(0.1, 1)
    if happens(6):
        car.plugged = False
    if happens(15 if car.online else 3):
        fleet.set_online(car, not car.online)
    if happens(90 if fleet.broker_is_up else 5):
        fleet.set_broker(not fleet.broker_is_up)
    if fleet.coordinator is None and happens(8):
        fleet.start_coordinator()


def _judge_promises(fleet: ModelFleet) -> str | None:
    """What would happen if no further message were ever delivered."""
    allowed = np.array([fleet.allowed_kw(car, ASSURED_MINUTES) for car in fleet.cars.values()])
    cap_kw = fleet.cap_kw(fleet.now, ASSURED_MINUTES // 15).repeat(15)
    passed = int(fleet.now % QUARTER_S // MINUTE_S)
    over = np.flatnonzero((allowed.sum(axis=0) > cap_kw + SLACK_KW)[passed:])
    if len(over):
        return f"the cars may exceed the cap in {over[0]} minutes"
    if not allowed[:, passed:LONGEST_WAIT_MINUTES].any(axis=1).all():
        return "a car may not charge for two days"
    return None


def _judge_reserve(fleet: ModelFleet) -> str | None:
    """Where several are below their reserve, those that the cap has room for charge first."""
    cars = fleet.cars.values()
    low = [car for car in cars if car.shares and car.plugged and car.wanted_kwh > 1]
    low = [car for car in low if car.need == "reserve"]
    left_kw = fleet.cap_kw(fleet.now)[0] - sum(
        car.power_kw for car in cars if car.shares and car.need == "reserve"
    )
    starved = [car.name for car in low if not car.power_kw and car.least_kw <= left_kw]
    return f"{starved} are below their reserve, with no power" if starved else None


def main(seeds: int = 50, hours: float = 4, as_json: JsonOption = False) -> None:
    """Check the cap, what the cars hold, and the reserve, in random fleets."""
    report = Report()
    report.note("fleets", seeds)
    report.none("broken promises", [text for seed in range(seeds) for text in play(seed, hours)])
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
