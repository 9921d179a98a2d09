import itertools
import math
import random

import pytest

from tests.support.house import MeteredHouse, day_prices, hour_of
from tests.support.rig import DAY, HOUR, local

MORNING = local("2026-06-06 09:00")  # a Saturday


@pytest.fixture
def sunny(rig):
    def make(soc=70, export=0.05, charger=(), battery=(), start=MORNING, **house):
        car = rig(
            soc=soc,
            start=start,
            stationary=True,
            battery=dict(battery),
            charger={"current_steps": True} | dict(charger),
            house={},
            tariff={"export_per_kwh": export},
        )
        car.prices(day_prices(start))
        return car, MeteredHouse(car, **house).run(20)

    return make


def starts(car):
    return sum(not before and kw != 0 for (_, before), (_, kw) in itertools.pairwise(car.trace))


def clouds(seed):
    """Synthetic: the sun comes and goes every half minute to ten minutes."""
    draws, edges = random.Random(seed), [MORNING]
    while edges[-1] < MORNING + DAY:
        edges.append(edges[-1] + draws.uniform(30, 600))

    def sun(time):
        clear_kw = 5 * max(math.sin(math.pi * (hour_of(time) - 6) / 14), 0)
        return clear_kw * (1 if sum(edge <= time for edge in edges) % 2 else 0.15)

    return sun


def test_it_takes_the_surplus_and_follows_it_within_seconds(sunny):
    car, home = sunny()
    assert car.kw == 0
    home.sun = 4.0
    home.run(90)
    assert (car.kw, car.reason) == (3.68, "surplus")
    for sun_kw, kw in [(6.0, 5.52), (2.5, 2.07)]:
        home.run(30).sun = sun_kw
        home.run(10)
        assert car.kw == kw


def test_it_leaves_a_surplus_whose_export_pays_more_than_the_night_costs(sunny):
    car, home = sunny(export=0.25, sun=4.0)
    home.run(600, step_s=10)
    assert starts(car) == 0


@pytest.mark.parametrize(("sun_kw", "kw"), [(1.6, 1.38), (0.7, 0)])
def test_it_tops_up_to_the_least_current_only_where_the_mix_beats_the_night(sunny, sun_kw, kw):
    car, home = sunny(sun=sun_kw)
    home.run(300, step_s=10)
    assert car.kw == kw


def test_it_rides_through_a_cloud_and_stops_at_dusk(sunny):
    car, home = sunny(sun=4.0)
    home.run(600, step_s=5).sun = 0.3
    home.run(180, step_s=5)
    assert car.kw == 1.38
    home.run(120, step_s=5)
    assert (car.kw, starts(car)) == (0, 1)


@pytest.mark.parametrize(("backend", "most_changes"), [("serial", 400), ("go-e", 140)])
def test_a_day_of_clouds_spares_the_contactor_the_starts_and_a_wallboxs_memory(
    sunny, backend, most_changes
):
    car, home = sunny(soc=50, charger={"backend": backend}, sun=clouds(1))
    before = car.car.soc
    home.run(10 * HOUR, step_s=20)
    assert 1 <= starts(car) <= 5
    assert 20 < len(car.runs()) <= most_changes
    assert car.car.soc > before + 20
    assert car.alerts_seen == {}


def test_the_last_starts_are_kept_for_the_plan(sunny):
    car, home = sunny(charger={"max_starts": 3}, sun=4.0)
    home.run(600, step_s=20).sun = 0.0
    home.run(900, step_s=20).sun = 4.0
    home.run(1800, step_s=20)
    assert (car.kw, starts(car)) == (0, 1)


@pytest.mark.parametrize("tells", [(), ("solar_kw",), ("battery_kw",)])
def test_it_does_not_feed_on_a_home_battery(sunny, tells):
    car, home = sunny(sun=5.0, battery_kw=5, tells=tells)
    home.run(600, step_s=5)
    assert car.kw == 4.6 or car.kw == 4.37
    home.sun = 0.0
    home.run(HOUR, step_s=5)
    assert (car.kw, starts(car)) == (0, 1)
    fed_kwh = sum(max(kw - 0.4, 0) for *_, kw in home.trace) * 5 / HOUR
    assert fed_kwh < (0.35 if not tells else 0.15)


@pytest.mark.parametrize("surplus_kw", [3.45, 3.59])
def test_a_steady_surplus_that_leaves_no_export_is_not_taken_for_a_battery(sunny, surplus_kw):
    car, home = sunny(soc=40, sun=0.4 + surplus_kw)
    home.run(3.5 * HOUR, step_s=40)
    assert starts(car) == 1
    assert car.kw >= 2.99


def test_a_silent_meter_ends_the_following(sunny):
    car, home = sunny(sun=4.0)
    home.run(600, step_s=10).alive = False
    home.run(200, step_s=10)
    assert car.kw == 0
    assert "by price alone" in car.status.alerts["meter"]


def test_with_v2g_it_supplies_the_house_but_does_not_sell_for_little(sunny):
    car, home = sunny(soc=95, battery={"discharge_kw": 7.4}, start=MORNING + 11 * HOUR, load=3.0)
    home.run(900, step_s=10)
    assert (car.kw, car.reason) == (-2.99, "supplying")
    home.load = 2.0
    home.run(60, step_s=5)
    assert -2.1 < car.kw < -1.8
