import itertools
import math
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from hw.backends import Rating
from hw.clock import ManualClock
from hw.sim.car import Drive, SimulatedCar
from hw.sim.car_quirks import CarQuirks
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


def quirky_car(soc=50, **quirks):
    clock = ManualClock(0)
    return SimulatedCar(Rating(10, 5, 50, 0.9, 0.8), clock, soc, quirks=CarQuirks(**quirks)), clock


def offer_afresh(car, kw=10):
    car.offer(0)
    car.offer(kw)
    return car.power_kw


def test_a_larger_battery_than_configured_fills_more_slowly():
    car, clock = quirky_car(20, capacity_kwh=100)
    car.offer(10)
    clock.advance(HOUR)
    assert car.soc == pytest.approx(29)


def test_it_stops_at_its_own_limit_and_can_still_discharge():
    car, clock = quirky_car(70, limit_soc=80)
    car.offer(10)
    clock.advance(5 * HOUR)
    assert car.soc == pytest.approx(80, abs=0.2)
    assert (car.power_kw, car.plugged) == (0, True)
    assert offer_afresh(car, -4) == -4


@pytest.mark.parametrize(
    ("quirks", "offer_kw", "kw"),
    [
        ({"max_kw": 3.7}, 10, 3.7),
        ({"max_kw": 3.7}, 2, 2),
        ({"draw_factor": 2}, 3, 6),
        ({"draw_factor": 2}, 8, 10),
        ({"draw_factor": 2}, -3, -3),
    ],
)
def test_it_draws_another_power_than_is_offered(quirks, offer_kw, kw):
    car, _ = quirky_car(**quirks)
    assert offer_afresh(car, offer_kw) == kw


def test_standby_power_is_metered_and_never_reaches_the_battery():
    car, clock = quirky_car(standby_kw=0.3)
    car.offer(10)
    car.sleep(math.inf)
    clock.advance(2 * HOUR)
    assert (car.power_kw, car.imported_kwh, car.soc) == pytest.approx((0.3, 0.6, 50))
    assert offer_afresh(car, 0) == 0


def test_a_load_drains_the_parked_car_and_not_below_empty():
    car, clock = quirky_car(10, load_kw=2)
    clock.advance(HOUR)
    assert (car.soc, car.imported_kwh) == pytest.approx((6, 0))
    clock.advance(5 * HOUR)
    assert car.soc == 0


@pytest.mark.parametrize(("pause_s", "drawn"), [(299, [10, 10]), (300, [0, 10])])
def test_it_falls_asleep_in_every_long_pause_and_one_more_offer_wakes_it(pause_s, drawn):
    car, clock = quirky_car(sleeps_after_s=300)
    for _ in range(3):
        car.offer(0)
        clock.advance(pause_s)
        assert [offer_afresh(car), offer_afresh(car)] == drawn


@pytest.mark.parametrize(("first_charge_s", "kw"), [(0, 0), (60, 10)])
def test_without_a_first_charge_only_a_new_plug_in_wakes_it(first_charge_s, kw):
    car, clock = quirky_car(needs_first_charge=True)
    car.plug()
    car.offer(10)
    clock.advance(first_charge_s)
    car.offer(0)
    clock.advance(HOUR)
    assert [offer_afresh(car) for _ in range(5)] == [kw] * 5
    car.replug()
    assert car.power_kw == 10


def test_what_it_reports_may_be_missing_or_false_while_the_truth_is_not():
    car, _ = quirky_car(silent_when_parked=True)
    assert (car.report().soc, car.reading().soc) == (None, 50)
    car.drive(km=10, duration_s=600)
    assert car.report().soc == 50
    car.change_quirks(reported_soc=100)
    assert (car.report().soc, car.reading().soc) == (100, 50)


def test_a_change_of_quirks_applies_from_now_on_and_is_checked():
    car, clock = quirky_car(20)
    car.offer(10)
    clock.advance(HOUR)
    car.change_quirks(max_kw=2)
    clock.advance(HOUR)
    assert car.imported_kwh == pytest.approx(12)
    with pytest.raises(ValueError, match="max_kwh"):
        car.change_quirks(max_kwh=2)


def test_a_guest_takes_the_cable_and_has_a_battery_of_its_own():
    car, clock = quirky_car(limit_soc=10)
    car.plug_guest(soc=20)
    guest = car.on_wallbox
    assert (guest is car.guest, car.plugged) == (True, False)
    guest.offer(10)
    clock.advance(HOUR)
    assert (guest.soc, car.soc, car.imported_kwh) == pytest.approx((38, 50, 0))


def test_a_guest_stays_while_the_car_is_out_and_goes_when_it_plugs_in_at_home():
    car, clock = quirky_car()
    car.plug(at_home=False)
    car.plug_guest(soc=20)
    assert (car.plugged, car.on_wallbox is car.guest) == (True, True)
    car.drive(km=10, duration_s=600)
    clock.advance(600)
    assert (car.on_wallbox, car.guest) == (car, None)
    car.unplug()
    assert car.on_wallbox is None
