"""The rollout passes over minutes. That must never change what it says."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from controller.control import rollout
from controller.control.car.state import Car
from controller.control.commands.active import ActiveCommand, ActiveCommands
from controller.control.constraints import Constraints
from controller.control.decision import decide
from controller.control.house.state import House
from controller.control.reasons import Reason
from controller.control.rollout import roll_out
from controller.control.switch import Switch
from controller.habits.charge_curve import ChargeCurve
from controller.habits.history import History
from controller.habits.learning import learn
from controller.habits.surplus import QuarterSeries, forecast_surplus
from controller.planning.planner import solve
from controller.prices.forecast import price_forecast
from tests.support.planning import DAY, EVENING, HOUR, ZONE, cheap_night, config, prices

TAPER = ChargeCurve(0.95, (7.0,) * 80 + tuple(np.linspace(7, 1.5, 21).tolist()))


def every_minute(constraints, soc, switch, time, end, mono, surplus_kw_at):
    """Decides on every minute and at every event, and gives each change of power or reason."""
    policy, skew, changes = constraints.policy, mono - time, []
    policy_kw, house, look_up_at = Reason.NO_PRICES, None, time
    while time < end:
        if time >= look_up_at:
            look_up_at = (time // 60 + 1) * 60
            policy_kw = policy.power_kw(time, soc, switch.kw) if policy else policy_kw
            if surplus_kw_at:
                worth = policy and policy.worth(time, soc, switch.kw)
                house = House(-surplus_kw_at(time), surplus_kw_at(time), worth)
        switch = decide(constraints, Car(soc, True), switch, policy_kw, time, time + skew, house)
        timers = [t for t in (switch.held_until, switch.delayed_until) if t and t > time + skew]
        wakes = [max(math.ceil(timer - skew), time + 1) for timer in timers]
        until = min(end, look_up_at, constraints.commands.at(time).until, *wakes)
        kw, max_soc = constraints.flowing_kw(switch.kw, soc), constraints.battery.max_soc
        per_s = constraints.soc_per_s(kw)
        reached = soc + per_s * (until - time)
        if kw > 0 and reached >= max_soc:
            until, reached = min(until, time + (max_soc - soc) / per_s), max_soc
        if until > time and (not changes or changes[-1][1:] != (kw, switch.reason)):
            changes.append((time, kw, switch.reason))
        time, soc = until, reached
    return changes, soc, switch


def some_commands(chance, now):
    def command(number):
        start = now + chance.uniform(-HOUR, 20 * HOUR)
        window = {"start": start, "end": start + chance.uniform(60, 5 * HOUR)}
        kind, fields = chance.choice(
            [
                ("limit", window | {"max_kw": chance.choice([0, 0, 2, 4])}),
                ("limit", window | {"max_kw": 5, "max_export_kw": 0, "site": True}),
                ("dispatch", window | {"kw": chance.choice([-7.4, 0, 3.7, 7.4])}),
                ("limit", {"start": now, "end": now + DAY, "max_kw": 0}),
                ("pause", window),
                ("charge_now", window | {"end": start + 1000}),
                ("ready_by", {"due": start, "soc": chance.uniform(30, 100)}),
                ("journey", {"due": start, "km": chance.uniform(50, 300)}),
            ]
        )
        return ActiveCommand("driver", str(number), kind, **fields)

    return ActiveCommands(tuple(map(command, range(chance.choice([0, 1, 3, 8])))))


def some_case(seed):
    chance = random.Random(seed)
    pick = chance.choice
    now, soc = EVENING + chance.uniform(0, HOUR), chance.uniform(5, 100)
    settings = config(
        {"reserve_soc": pick([0, 30]), "max_soc": pick([80, 100]), "discharge_kw": pick([0, 7.4])},
        driver={"model": pick(["outing", "outing", "paper"])},
        charger={
            "min_on_s": pick([0, 300, 2000]),
            "min_off_s": pick([0, 300, 2000]),
            "max_starts": pick([2, 8]),
            "random_delay_s": pick([0, 600]),
        },
        house=pick([None, None, {}, {"max_import_kw": 6}]),
        tariff={"fee_per_kwh": pick([0, 0.2])},
    )
    levels_kw = (-7.4, -1.4) * bool(settings.battery.discharge_kw) + (0.0, 1.4, 3.7, 7.4)
    habits = replace(learn(History(), now, settings), power=pick([ChargeCurve(), TAPER]))
    constraints = Constraints(settings, levels_kw, habits, plugged_at=now, seed=seed)
    constraints = constraints.following(some_commands(chance, now), now)
    surplus = surplus_kw_at = None
    if settings.house:
        kw = np.repeat([chance.uniform(-3, 5) for _ in range(12 * 24)], 4)
        metered = QuarterSeries(int((now - 10 * DAY) // 900), kw)
        surplus = forecast_surplus(metered, None, now)

        def surplus_kw_at(time):
            return kw.item(int(time // 900) - metered.first)

    known = prices(lambda hour: chance.uniform(-0.05, 0.5), days=3, slot_s=pick([900, HOUR]))
    forecast = price_forecast(known, now, settings.tariff, ZONE)
    if chance.random() < 0.9:
        # Solved for other commands at times, so that the safety net has to act.
        told = pick([constraints, constraints.following(ActiveCommands(), now)])
        policy = solve(told.situation(now, soc, forecast, Switch(), now, surplus))
        if chance.random() < 0.5:  # a wild policy meets rules that a sensible one stays clear of
            choice, step = policy.solution.choice, 0
            while step < len(choice):
                choice[step:] = chance.randrange(len(policy.problem.supply.levels_kw))
                step += chance.randint(1, len(choice) // 20)
        constraints = replace(constraints, policy=policy)
    return constraints, soc, Switch(), now, now + DAY, chance.uniform(0, 1e5), surplus_kw_at


RARE_SEEDS = (100, 267)  # a run that the policy does not ask for, and an overdue ready_by
SEEDS = [*(range(first, first + 25) for first in (0, 25, 50, 75)), RARE_SEEDS]


@pytest.mark.parametrize("seeds", SEEDS, ids=str)
def test_it_gives_what_deciding_every_minute_gives(seeds):
    for seed in seeds:
        case = some_case(seed)
        rolled = roll_out(*case)
        changes = [(span.start, span.kw, span.reason) for span in rolled.spans]
        assert (changes, rolled.soc, rolled.switch) == every_minute(*case), f"seed {seed}"


def test_a_plain_night_takes_few_decisions(monkeypatch):
    settings, decisions = config(), []
    constraints = Constraints(settings, (0.0, 7.4), learn(History(), EVENING, settings))
    forecast = price_forecast(prices(cheap_night), EVENING, settings.tariff, ZONE)
    policy = solve(constraints.situation(EVENING, 60, forecast, Switch(), EVENING))
    monkeypatch.setattr(rollout, "decide", lambda *given: decisions.append(1) or decide(*given))
    rolled = roll_out(replace(constraints, policy=policy), 60, Switch(), EVENING, EVENING + DAY)
    assert rolled.soc > 85
    assert len(decisions) < 30


def test_the_time_available_is_the_sum_over_the_stretches():
    settings = config(house={"max_import_kw": 6})
    plain = Constraints(settings, (0.0, 1.4, 3.7, 7.4), learn(History(), EVENING, settings))
    for seed in range(200):
        chance = random.Random(seed)
        constraints = replace(plain, commands=some_commands(chance, EVENING))
        start, end = (EVENING + chance.uniform(-5, 30) * HOUR for _ in range(2))
        stretches = constraints.commands.between(start, end)
        summed = sum((b - a) * constraints.share_left(in_force) for a, b, in_force in stretches)
        assert constraints.available_s(start, end) == pytest.approx(summed, abs=1e-6)
