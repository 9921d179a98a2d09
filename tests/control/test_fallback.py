"""A pause carries its own end, so that the car is ready if the computer dies."""

import pytest

from controller.time import iso
from tests.support.rig import Port, local


class SchedulingPort(Port):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.fallbacks = [None]

    def set_fallback(self, fallback):
        if fallback != self.fallbacks[-1]:
            self.fallbacks.append(fallback)
        self.says["fallback_start"] = fallback and fallback.start


@pytest.fixture
def car(rig):
    return rig(soc=40, port=SchedulingPort, charger={"current_steps": True}).prices()


def soc_if_the_computer_dies(car, until):
    fallback = car.charger.fallbacks[-1]
    if fallback and fallback.start < local(until):
        car.wait(fallback.start - car.now)
        car.car.offer(fallback.kw)
    car.wait(local(until) - car.now)
    return car.car.soc


@pytest.mark.parametrize("dies", ["2026-01-05 18:30", "2026-01-06 00:50", "2026-01-06 05:20"])
def test_whenever_the_computer_dies_a_target_is_still_met(car, dies):
    car.command("driver", "ready_by", soc=95, time="07:30")
    assert soc_if_the_computer_dies(car.run_until(dies), "2026-01-06 07:30") >= 95


def test_with_no_target_the_car_gets_what_the_plan_promised(car):
    promised = next(slot.soc for slot in car.plan.slots if slot.end >= "2026-01-06T07:00")
    assert soc_if_the_computer_dies(car, "2026-01-06 07:30") >= promised - 1


def test_a_night_needs_few_writes_and_the_charger_never_starts_before_the_controller(car):
    while car.now < local("2026-01-06 07:00"):
        fallback = car.run(60).charger.fallbacks[-1]
        assert (fallback is None) == (car.kw > 0)
        assert fallback is None or fallback.start > car.now + 60
    assert len(car.charger.fallbacks) <= 7


def test_it_starts_outside_a_known_limit_or_keeps_within_it(car):
    car.command("grid", "limit", max_kw=0, end=iso(local("2026-01-06 05:00")))
    car.command("grid", "limit", max_kw=2.3, end=iso(local("2026-01-06 09:00")))
    fallback = car.charger.fallbacks[-1]
    assert (fallback.start, fallback.kw) == (local("2026-01-06 05:00"), 2.3)


def test_the_status_shows_it_only_while_the_charger_confirms_it(car, rig):
    held = car.step().status.fallback
    assert (held.start, held.tested) == (
        iso(car.charger.fallbacks[-1].start, car.config.zone),
        False,
    )
    assert car.run_until("2026-01-06 01:30").status.fallback is None
    car.stop()
    assert rig(soc=80).prices().status.fallback is None
