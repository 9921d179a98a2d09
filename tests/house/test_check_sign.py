"""Evidence of a reversed meter. Each case is also run mirrored, where it must say the opposite."""

import random

import pytest

from controller.control.events import HouseRead
from controller.control.house.state import HouseReading
from controller.service.house.sign import SignEvidence, SignWatch, sun_elevation
from tests.support.house import MeteredHouse, hour_of
from tests.support.rig import HOUR, local, make_config

NOON, NIGHT, DUSK = (local(f"2026-01-05 {time}") for time in ("12:00", "23:30", "18:00"))
ROOF = {"kwp": 4, "position": (55.7, 12.6)}


def verdict(samples, wall, sign, solar=None):
    """A sample is the grid's power, the car's, and then the roof's and the battery's if known."""
    evidence = SignEvidence(make_config(house={}, solar=solar))
    for number, (grid_kw, car_kw, *others) in enumerate(samples):
        evidence.add(HouseReading(sign * grid_kw, *others), car_kw, wall, 5.0 * number)
    return evidence.verdict(least_votes=2)


@pytest.mark.parametrize(
    ("samples", "wall", "solar", "words"),
    [
        ([(0.3, None)] * 2, NIGHT, None, "at night"),
        ([(0.3, None)] * 2, DUSK, ROOF, "at night"),
        ([(2.5, None, 1.0)] * 2, NOON, None, "the roof makes 1.0 kW"),
        ([(3.8, 7.4, 4.0)] * 2, NOON, None, "the car draws 7.4 kW"),
        ([(7.8, 7.4)] * 2, NOON, ROOF, "4 kWp"),
        ([(-3, 0), (-3, 7.4), (4.1, 7.4), (4.6, 7.4)], NOON, None, "the car's power rose by 7.4"),
        ([(8, 7.4), (0.5, 7.4), (0.5, 0), (0.6, 0)], None, None, "the car's power fell"),
    ],
)
def test_evidence_tells_the_sign(samples, wall, solar, words):
    right, mirrored = verdict(samples, wall, 1, solar), verdict(samples, wall, -1, solar)
    assert (right.is_reversed, mirrored.is_reversed) == (False, True)
    assert words in mirrored.evidence


@pytest.mark.parametrize(
    ("samples", "wall", "solar"),
    [
        ([(-2.4, 0)] * 9, NOON, None),
        ([(-2.4, 0)] * 9, None, None),  # the clock is not set
        ([(-2.4, 0)] * 9, local("2026-06-21 23:30"), ROOF | {"position": (69.6, 18.9)}),
        ([(-3, 0, 0, 3.4)] * 9, NIGHT, None),  # a home battery sells
        ([(-3, -3.7)] * 9, NIGHT, None),  # the car does
        ([(-0.05, 7.4)] * 9, NIGHT, None),  # a battery that is not reported feeds the car
        ([(8, 7.4), (11, 4.4), (8, 4.4), (8, 4.4)], NOON, None),  # the car gives way to an oven
    ],
)
def test_what_a_right_meter_may_show_is_no_evidence(samples, wall, solar):
    assert verdict(samples, wall, 1, solar) is None


def test_the_suns_elevation_at_known_moments():
    assert sun_elevation(55.7, 12.6, local("2026-06-21 13:10")) == pytest.approx(57.7, abs=0.3)
    assert sun_elevation(-33.9, 151.2, local("2026-06-21 03:57")) == pytest.approx(32.7, abs=0.3)


def watched_house(car, sign, load):
    post = car.daemon.post
    car.daemon.watch(SignWatch(car.config, post).show)
    car.daemon.post = lambda event: post(
        HouseRead(HouseReading(sign * event.reading.grid_kw)) if type(event) is HouseRead else event
    )
    return MeteredHouse(car, load=load)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_daemon_notices_a_reversed_meter_by_the_night(rig, sign):
    car, dice = rig(house={}, start=local("2026-01-05 20:00")).prices(), random.Random(1)
    watched_house(car, sign, lambda _: dice.choice([0.2, 0.3, 2.5])).run(3 * HOUR, step_s=30)
    assert ("meter_sign" in car.alerts_seen) == (sign < 0)
    assert sign > 0 or 22 < hour_of(car.alerts_seen["meter_sign"]) < 22.75


@pytest.mark.parametrize("sign", [1, -1])
def test_one_start_at_full_power_shows_a_reversed_meter_by_day(rig, sign):
    car = rig(
        stationary=True, charger={"current_steps": True}, house={"max_import_kw": 9}, start=NOON
    )
    home = watched_house(car.prices(), sign, load=3.4 if sign < 0 else 0.4)
    car.command("driver", "pause", end=car.time(HOUR))
    home.run(60)
    car.command("driver", "charge_now")
    home.run(900)
    assert ("meter_sign" in car.status.alerts) == ("meter_sign" in car.alerts_seen) == (sign < 0)
    assert home.seconds_above(9) < 90


def test_a_start_just_after_the_sun_came_out_is_not_taken_for_a_reversed_meter():
    samples = [(0.3, 0), (-7.1, 0), (-3.4, 3.7), (-3.4, 3.7)]
    assert not verdict(samples, NOON, 1).is_reversed


def test_a_slow_meter_that_still_shows_an_oven_is_not_taken_for_reversed(rig):
    car = rig(stationary=True, house={"max_import_kw": 9}, start=NOON).prices()
    MeteredHouse(car).run(10)
    car.command("driver", "charge_now")
    MeteredHouse(car).run(60)
    home = watched_house(car, 1, load=0.4).run(52)
    home.load = 7.8
    home.run(2).alive = False
    home.run(12)
    car.command("driver", "caution", level="careful")  # any news makes it look again
    home.run(40)
    assert (car.kw, list(car.alerts_seen)) == (0, [])
