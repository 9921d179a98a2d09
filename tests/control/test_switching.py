import random
from datetime import datetime
from itertools import pairwise

import pytest

from controller.control.events import PricesArrived
from controller.prices.series import PriceSeries
from tests.support.rig import DAY, HOUR, MONDAY_EVENING, Rig, local, night_prices


def sawtooth(days=3, seed=1):
    """Synthetic quarter hours, at random cheap or dear, which tempt the charger to chatter."""
    chance, start = random.Random(seed), int(MONDAY_EVENING)
    quarters = range(start - DAY, start + days * DAY, 900)
    return PriceSeries.of((t, t + 900, chance.choice([-0.05, 0.4, 0.5])) for t in quarters)


def charging(car):
    return [(start, end) for start, end, kw in car.runs() if kw]


def test_it_waits_for_the_cheap_night_and_says_so(rig):
    car = rig(soc=70).prices()
    assert car.status.reason.startswith("Waiting for cheaper power at 0")
    car.run_until("2026-01-06 06:00")
    assert car.car.soc > 85
    for start, end in charging(car):
        assert local("2026-01-06 01:00") <= start < end <= local("2026-01-06 05:00")


@pytest.mark.parametrize("price", [0.0, -0.1])
def test_zero_and_negative_prices_are_ordinary(rig, price):
    hour = PriceSeries.of([(MONDAY_EVENING, MONDAY_EVENING + HOUR, price)])
    car = rig(soc=50).prices(night_prices().merged(hour))
    assert (car.kw, car.reason, car.status.price_per_kwh) == (7.4, "charging", price)


def test_below_the_reserve_it_charges_at_any_price(rig):
    car = rig(soc=15, battery={"reserve_soc": 30}).prices()
    assert (car.kw, car.reason) == (7.4, "reserve")
    assert car.run(2 * HOUR).car.soc >= 30


def test_it_stops_at_max_soc_and_a_sagging_reading_does_not_restart_it(rig):
    car = rig(soc=78, battery={"max_soc": 80}, charger={"min_on_s": 3600}).run(HOUR)
    assert (car.kw, car.reason) == (0, "full")
    assert car.car.soc == pytest.approx(80, abs=0.2)
    car.car.soc = 79
    assert car.run(HOUR).kw == 0
    car.car.soc = 76
    assert car.run(60).kw == 7.4


def test_minimum_times_and_the_cap_on_starts_hold_on_restless_prices(rig):
    timing = {"min_on_s": 1500, "min_off_s": 2400, "max_starts": 3}
    car = rig(soc=30, battery={"charge_kw": 3.7}, charger=timing).prices(sawtooth()).run(DAY)
    runs = charging(car)
    assert 2 <= len(runs) <= 3
    assert all(end - start >= 1500 for start, end in runs[:-1])
    assert all(later[0] - earlier[1] >= 2400 for earlier, later in pairwise(runs))


def test_the_last_start_runs_until_the_battery_is_full(rig):
    car = rig(soc=10, charger={"max_starts": 1}).prices().run(12 * HOUR)
    assert len(charging(car)) == 1
    assert car.car.soc == pytest.approx(100)


def test_starts_are_counted_for_each_plug_in(rig):
    car = rig(soc=10, charger={"max_starts": 1}).prices().run(600)
    car.car.drive(km=1, duration_s=1200)
    car.step().wait(900)
    car.car.soc = 90
    assert car.run(1200).reason == "waiting"


@pytest.mark.parametrize("delay_s", [0, 600])
def test_the_published_plan_is_what_the_switch_does(rig, delay_s):
    timing = {"min_on_s": 1000, "min_off_s": 1000, "random_delay_s": delay_s}
    hour = PriceSeries.of([(MONDAY_EVENING + 900, MONDAY_EVENING + 1800, -1)])
    car = rig(soc=70, charger=timing).prices(night_prices().merged(hour))
    slots = [(datetime.fromisoformat(slot.start).timestamp(), slot.kw) for slot in car.plan.slots]
    car.run(HOUR - 5, step_s=5)
    assert charging(car)
    for time, kw in car.trace:
        assert kw == next(planned for start, planned in reversed(slots) if start <= time)


@pytest.mark.parametrize("evening", ["2026-03-28 20:00", "2026-10-24 20:00"])
def test_a_night_with_a_clock_change_is_planned_without_a_gap(rig, evening):
    car = rig(soc=50, start=local(evening)).prices(night_prices(local(evening)))
    slots = car.plan.slots
    assert all(a.end == b.start for a, b in pairwise(slots))
    span = datetime.fromisoformat(slots[-1].end) - datetime.fromisoformat(slots[0].start)
    assert span.total_seconds() == 48 * HOUR
    assert {slot.price_per_kwh for slot in slots if slot.kw} == {0.02}


def test_the_tail_beyond_the_known_prices_is_marked(rig):
    midnight = local("2026-01-06 00:00")
    slots = rig().prices(night_prices().between(0, midnight)).plan.slots
    for slot in slots:
        assert slot.estimated == (datetime.fromisoformat(slot.start).timestamp() >= midnight)


def test_it_solves_hourly_and_at_once_on_prices_or_a_plug_in(rig):
    car = rig().prices().run(30)
    solves = car.daemon.view.solves
    assert car.prices().daemon.view.solves == solves, "the same prices again"
    assert car.prices(sawtooth()).daemon.view.solves == solves + 1
    car.car.unplug()
    solves = car.step().daemon.view.solves
    car.car.plug()
    assert car.step().daemon.view.solves == solves + 1
    assert car.run(5 * HOUR).daemon.view.solves >= solves + 5


def test_a_fixed_tariff_needs_no_feed(rig):
    tariff = {"price_per_kwh": 0.3, "band": [{"hours": "01:00-05:00", "price_per_kwh": 0.1}]}
    car = rig(soc=70, tariff=tariff).run(60)
    assert (car.reason, car.status.alerts) == ("waiting", {})
    assert {slot.price_per_kwh for slot in car.plan.slots if slot.kw} == {0.1}


def test_the_random_delay_differs_between_cars_and_follows_a_limit_too(tmp_path):
    waits = set()
    for number in range(6):
        car = Rig(tmp_path / str(number), charger={"random_delay_s": 600, "min_off_s": 0})
        car.command("grid", "limit", max_kw=0, end=car.time(60))
        car.run(700, step_s=2)
        waits.add(charging(car)[0][0] - MONDAY_EVENING - 60)
    assert len(waits) >= 3
    assert all(0 <= wait <= 602 for wait in waits)


def test_the_random_delay_never_holds_up_the_driver_or_a_limit(rig):
    car = rig(soc=70, charger={"random_delay_s": 1800}).prices()
    car.command("driver", "charge_now")
    assert car.kw == 7.4
    car.command("grid", "limit", max_kw=0, end=car.time(HOUR))
    assert car.kw == 0


def test_a_minimum_on_time_longer_than_a_full_charge_does_not_prevent_charging(rig):
    battery = {"capacity_kwh": 24, "charge_kw": 11, "max_soc": 80}
    car = rig(soc=50, battery=battery, charger={"min_on_s": 5400}).prices()
    assert car.run_until("2026-01-06 06:00").car.soc >= 79


def test_a_retained_message_that_comes_again_does_not_undo_a_correction(rig):
    car = rig(soc=80).prices()
    car.prices(PriceSeries.of([(MONDAY_EVENING, MONDAY_EVENING + HOUR, 0.9)])).boot()
    car.daemon.post(PricesArrived(night_prices(), retained=True))
    assert car.step().status.price_per_kwh == 0.9
    car.daemon.post(PricesArrived(night_prices(days=2), retained=True))
    assert car.step().status.price_per_kwh == 0.3
