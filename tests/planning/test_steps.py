"""The arrays that compiled loops fill in, and the policy's look-up of many times at once."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from controller.planning.kernel import forward, induction, steps
from controller.planning.markov_chains import paper_chain
from controller.planning.planner import solve
from controller.planning.situation import ExpectedJourney, Goal, PowerBounds
from tests.support.planning import EVENING, HOUR, ZONE, cheap_night, config, prices, situation

NIGHT = prices(cheap_night)
both_models = pytest.mark.parametrize("model", ["outing", "paper"])


def test_the_papers_chance_of_leaving_follows_the_wall_clock_through_a_change():
    case = situation(NIGHT, settings=config(driver={"model": "paper"}))
    model = replace(case.habits.model, departure=np.random.default_rng(0).random((2, 1440)))
    friday = datetime(2026, 3, 27, 23, 7, tzinfo=ZONE).timestamp()
    edges = np.append(friday + 45, friday + 60 * np.arange(1, 3000))
    clocks = [datetime.fromtimestamp(edge, ZONE) for edge in edges[:-1]]
    expected = [model.departure[int(at.weekday() > 4), 60 * at.hour + at.minute] for at in clocks]
    expected[0] /= 4
    moves = paper_chain(model, case, edges).transitions
    assert moves[:, 0, 1] == pytest.approx(expected)
    assert moves.sum(axis=2) == pytest.approx(1)


@both_models
def test_no_plan_needs_a_kernel_that_was_not_compiled_in_advance(model):
    kernels = [induction.induct, forward.count_starts, steps.fill_supply]
    kernels += [steps.fill_paper_moves, steps.fill_outing_moves]
    settings = config(driver={"model": model})
    commands = {
        "plugged_since": int(EVENING - HOUR),
        "goals": (Goal(EVENING + 9 * HOUR, 80),),
        "windows": (PowerBounds(EVENING, EVENING + HOUR, 0, 0),),
        "journeys": (ExpectedJourney(EVENING + 30 * HOUR, 20),),
    }
    for more in ({}, commands):
        solve(situation(NIGHT, settings=settings, **more))
    assert [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)


@both_models
@pytest.mark.parametrize("running_kw", [0, 7.4, -7.4])
def test_many_times_at_once_give_the_powers_of_each(model, running_kw):
    settings = config({"discharge_kw": 7.4}, driver={"model": model})
    policy = solve(situation(prices(lambda hour: 0.2 + 0.15 * np.sin(hour)), settings=settings))
    times = np.arange(EVENING + 50, EVENING + 40 * HOUR, 440)
    for soc in (5, 20, 20.1, 55, 90, 100):
        each = [policy.power_kw(time, soc, running_kw) for time in times]
        assert policy.powers_kw(times, soc, running_kw).tolist() == each
