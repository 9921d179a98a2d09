import itertools
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from hw.backends import Rating
from hw.clock import ManualClock
from hw.sim.car import Drive, SimulatedCar
from hw.sim.commuter import commuter_drives

HOUR = 3600
ZONE = ZoneInfo("Europe/Copenhagen")


def make_car(soc, drives=()):
    clock = ManualClock(0)
    return SimulatedCar(Rating(10, 5, 50, 0.9, 0.8), clock, soc, drives), clock


def test_energy_is_lost_in_both_directions():
    car, clock = make_car(20)
    car.offer(10)
    clock.advance(HOUR)
    assert (car.soc, car.imported_kwh) == pytest.approx((38, 10))
    car.offer(-4)
    clock.advance(HOUR)
    assert (car.soc, car.exported_kwh) == pytest.approx((28, 4))


def test_it_tapers_near_full_and_pays_only_for_what_fits():
    car, clock = make_car(95)
    car.offer(10)
    assert car.power_kw == pytest.approx(6.25)
    clock.advance(5 * HOUR)
    assert (car.soc, car.power_kw, car.imported_kwh) == pytest.approx((100, 0, 2.5 / 0.9))


def test_it_charges_only_between_trips_however_seldom_it_is_looked_at():
    car, clock = make_car(
        20, [Drive(HOUR, 2 * HOUR, 25, False), Drive(5 * HOUR, 6 * HOUR, 25, True)]
    )
    car.offer(10)
    clock.advance(7 * HOUR)
    assert (car.soc, car.imported_kwh, car.odometer_km) == pytest.approx((36, 20, 12_050))
    assert car.plugged_at_home


def test_running_out_counts_once_a_trip():
    car, clock = make_car(10)
    car.drive(km=100, duration_s=HOUR, plugs_in=False)
    assert (car.driving, car.plugged, car.speed_kmh) == (True, False, 100)
    for _ in range(10):
        clock.advance(HOUR / 5)
        assert car.soc >= 0
    assert (car.shortfalls, car.driving, car.plugged) == (1, False, False)


def test_a_sleeping_car_needs_its_number_of_wake_attempts():
    car, _ = make_car(50)
    car.sleep(wake_attempts=2)
    drawn = []
    for _ in range(3):
        car.offer(10)
        drawn.append(car.power_kw)
        car.offer(0)
    assert drawn == [0, 0, 10]


@pytest.mark.parametrize("seed", range(5))
def test_the_commuter_keeps_local_hours_across_a_clock_change(seed):
    start = datetime(2026, 3, 16, 12, tzinfo=ZONE).timestamp()
    drives = commuter_drives(start, 28, ZONE, seed)
    assert drives == commuter_drives(start, 28, ZONE, seed)
    assert drives[0].start >= start
    assert all(first.end < second.start for first, second in itertools.pairwise(drives))
    assert [drive.plugs_in for drive in drives] == [False, True] * (len(drives) // 2)
    leaves = [datetime.fromtimestamp(drive.start, ZONE) for drive in drives[::2]]
    to_work = [
        time.hour + time.minute / 60 for time in leaves if time.weekday() < 5 and time.hour < 12
    ]
    assert len(to_work) >= 15
    assert all(6.6 < hour < 8.2 for hour in to_work)
