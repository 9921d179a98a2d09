import pytest

from controller.service.store import Store
from tests.support.rig import DAY, HOUR, MONDAY_EVENING, night_prices


def history_of(car):
    car.stop()
    return Store(car.config).history()


def test_a_red_light_does_not_end_a_trip(rig):
    car = rig(soc=80).prices().run(60)
    car.car.drive(km=10, duration_s=600, plugs_in=False)
    car.run(600 + 180, step_s=10).car.drive(km=10, duration_s=600, plugs_in=False)
    car.run(HOUR, step_s=10).car.drive(km=5, duration_s=600)
    first, second = history_of(car.run(HOUR, step_s=10)).trips
    assert first.end - first.start == pytest.approx(1380, abs=10)
    assert (first.km, first.kwh, second.km) == pytest.approx((20, 4, 5))


def test_a_stay_knows_what_the_absence_before_it_used(rig):
    car = rig(soc=80).prices().run(600)
    car.car.drive(km=50, duration_s=HOUR)
    before, after = history_of(car.run(2 * HOUR)).sessions
    assert (before.arrival_seen, before.departure_seen, before.used_kwh) == (False, True, None)
    assert (after.arrival_seen, after.departure_seen) == (True, False)
    assert after.used_kwh == pytest.approx(10)


def test_time_with_the_computer_off_is_unobserved(rig):
    car = rig(soc=80).prices().run(HOUR)
    car.stop()
    car.wait(DAY)
    car.boot()
    history = history_of(car.run(HOUR))
    expected = [(0, HOUR), (DAY + HOUR, DAY + 2 * HOUR)]
    for records in (history.uptimes, history.sessions):
        assert [(r.start - MONDAY_EVENING, r.end - MONDAY_EVENING) for r in records] == expected
    assert not any(session.departure_seen for session in history.sessions)


def test_a_short_power_cut_keeps_the_stay_the_charge_and_the_plan(rig):
    car = rig(soc=80).prices().run(HOUR)
    car.wait(120)
    car.vehicle.says = {"soc": None}
    car.boot()
    car.run(60)
    assert (car.reason, car.status.soc, car.status.soc_estimated) == ("waiting", 80, True)
    assert {kw for _, kw in car.trace} == {0}, "the restart did not blip the charger"
    assert len(history_of(car).sessions) == 1


def test_after_a_power_cut_it_charges_inside_its_window(rig):
    car = rig(soc=40).prices().run_until("2026-01-06 02:00")
    car.car.offer(0)
    car.boot()
    assert (car.step().car.power_kw, car.reason) == (7.4, "charging")


@pytest.mark.parametrize("metered", [True, False])
def test_it_learns_consumption_and_the_real_power_and_taper(rig, metered):
    car = rig(soc=100, driver={"kwh_per_km": 0.15})
    car.charger.says = {} if metered else {"power_kw": None}
    for _ in range(2):
        car.run(HOUR).car.drive(km=150, duration_s=2 * HOUR)
        car.run(DAY - HOUR)
    habits = car.run(120).daemon.view.constraints.habits
    assert habits.kwh_per_km == pytest.approx(0.2, abs=0.01)
    assert habits.grid_kw(7.4, 60) == pytest.approx(7.4, rel=0.05)
    assert habits.grid_kw(7.4, 96) < 5.5
    car.boot()
    assert car.daemon.view.constraints.habits.to_json() == habits.to_json()


def test_the_saving_is_what_a_twin_paid_more_for_the_same_energy(rig):
    car = rig(soc=70, battery={"max_soc": 90}).prices(night_prices())
    car.run_until("2026-01-06 00:30")
    assert sum(day.saved for day in car.daemon.view.days) == pytest.approx(0), "only put off so far"
    days = car.run_until("2026-01-06 06:00").daemon.view.days
    kwh = car.car.imported_kwh
    assert sum(day.kwh for day in days) == pytest.approx(kwh, rel=0.02)
    assert sum(day.twin_cost for day in days) == pytest.approx(12 / 0.9 * 0.30, rel=0.02)
    assert sum(day.saved for day in days) == pytest.approx(kwh * (0.30 - 0.02), rel=0.02)
