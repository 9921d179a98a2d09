"""The simulated house, and how a run beside it is judged."""

import statistics

import pytest

from hw.bench.judge import judge
from hw.bench.samples import Sample
from hw.bench.scenario import Expectation, load_scenario
from hw.bench.target import Target
from hw.sim.house import HouseOptions, HousePower, SimulatedHouse


def house(hour=13, **options):
    return SimulatedHouse(HouseOptions(**options), hour)


def test_the_clouds_depend_on_the_seed_alone_and_cover_their_share():
    def sun_kw(seed, step_s):
        home = house(11, sun_kw=5, cloud_share=0.3, cloud_s=60, seed=seed)
        powers = {t: home.step(t, 0).solar_kw for t in range(0, 4 * 3600, step_s)}
        return [powers[t] for t in range(0, 4 * 3600, 60)]

    assert sun_kw(1, 60) == sun_kw(1, 5) != sun_kw(2, 60)
    assert 0.2 < statistics.mean(kw < 2.5 for kw in sun_kw(1, 60)) < 0.45


def test_the_meter_is_late_and_rare_and_can_die():
    home, heard = house(load_kw=1, meter_period_s=10, meter_lag_s=3, meter_noise_kw=0), {}
    for time_s in range(50):
        if time_s in (25, 40):
            home.break_meter(time_s == 25)
        home.step(time_s, car_kw=time_s)
        for reading in home.take_readings(time_s):
            heard[time_s] = reading
    assert heard == {time_s: {"grid_kw": time_s - 2} for time_s in (3, 13, 23, 43)}


def test_a_home_battery_holds_the_meter_at_zero_until_it_is_empty():
    home = house(hour=0, load_kw=1, battery_kw=3, battery_kwh=1)
    assert [home.step(t, kw).grid_kw for t, kw in [(0, 1), (900, 4), (1600, 1)]] == [0, 2, 2]


def check(expected, rows):
    """Of a window from 0 to 1 h. A row is the time, the car's power and the sun's."""
    status = {"house": {"solar_kwh": 1.0}}
    samples = [
        Sample(t, kw, 50, True, False, 0, status, None, index, HousePower(grid, sun, battery, 1))
        for index, (t, kw, sun) in enumerate([*rows, (3600, 0, 0)])
        for battery in [1.5 * (sun == 0 and kw == 2)]
        for grid in [1 + kw - sun - battery]
    ]
    window = {"from": "0m", "until": "1h", "that": "so"}
    return judge(Expectation.model_validate(window | expected), samples, speed=120)


@pytest.mark.parametrize(
    ("key", "passes", "fails"),
    [
        ("least_solar_share", 0.5, 0.51),
        ("most_starts", 2, 1),
        ("most_writes", 3, 2),
        ("most_battery_kwh", 0.125, 0.12),
        ("solar_kwh_error", 0.25, 0.24),
    ],
)
def test_totals_are_judged_by_the_truth(key, passes, fails):
    # 1 kWh, of which 0.75 is solar, and later 0.5 kWh, of which a quarter is the home battery's.
    rows = [(0, 0, 4), (900, 4, 4), (1800, 0, 0), (2700, 2, 0)]
    assert check({key: passes}, rows).failure is None
    assert check({key: fails}, rows).failure


def test_within_is_simulated_time_at_any_speed():
    capped = {"grid_kw": [0, 5], "within": "15s"}
    assert check(capped, [(0, 7, 0), (14, 3, 0)]).measured == "it held after 14.0 s"
    assert "the house had 8.00 kW" in check(capped, [(0, 7, 0), (16, 3, 0)]).failure
    hurried = Target(("unused",), None, speed=120)
    assert hurried.speed_for(load_scenario("house-oven")[1]) == 7.5
