"""The driver tells it of a journey, by a command or through a calendar."""

import pytest

from controller.control.events import CalendarEntry, CalendarRead
from controller.prices.series import PriceSeries
from controller.service.store import Store
from controller.time import iso
from tests.support.rig import DAY, HOUR, MONDAY_EVENING, local, night_prices

TOMORROW = local("2026-01-06 07:00")


def falling_prices():
    """Synthetic: each night is cheaper than the last, so a car that can wait does."""
    rows = [
        (
            start,
            end,
            price * (4 if price < 0.1 and start < TOMORROW else 1) + 0.2 * (start < TOMORROW),
        )
        for start, end, price in night_prices(days=5)
    ]
    return PriceSeries.of(rows)


@pytest.fixture
def car(rig):
    return rig(soc=45, driver={"caution": "thrifty"}).prices(falling_prices())


def test_a_journey_gets_its_energy_with_a_margin_and_the_reserve_in_the_cheap_hours(car):
    ack = car.command("driver", "journey", time="07:00", km=180)
    assert ack.reason == "accepted; it will leave with at least 86 %"  # 60 % and a tenth, plus 20
    assert "for your journey of 180 km" in car.status.summary
    assert car.run_until("2026-01-06 00:55").car.imported_kwh == 0
    assert 86 <= car.run_until("2026-01-06 07:00").car.soc < 90


def test_a_journeys_energy_is_expected_to_be_used_and_a_targets_is_not(rig):
    def expected_kwh(**command):
        car = rig(soc=95).prices(night_prices(days=5))
        car.command("driver", "cancel", id=f"before {command['type']}")
        car.command("driver", id=command["type"], time="07:00", **command)
        plan = car.daemon.view.plan
        return plan.policy.expect(95, plan.quarters).load_kw.sum() / 4

    assert expected_kwh(type="journey", km=200) > expected_kwh(type="ready_by", soc=94) + 5


def test_a_journey_is_quoted_without_being_given(car):
    ack = car.command("driver", "quote", command={"type": "journey", "time": "07:00", "km": 180})
    assert (ack.quote.cost > 1, car.status.commands) == (True, [])


@pytest.mark.parametrize(("asks", "most"), [(False, 80), (True, 100)])
def test_a_journey_goes_above_max_soc_only_when_asked_and_only_the_day_before(rig, asks, most):
    car = rig(soc=70, battery={"max_soc": 80}).prices(night_prices(days=5))
    ack = car.command("driver", "journey", time=iso(TOMORROW + DAY), km=400, above_max_soc=asks)
    assert ("charging stop" in ack.reason, "above_max_soc" in ack.reason) == (True, not asks)
    assert car.run_until("2026-01-06 06:55").car.soc == pytest.approx(80, abs=0.5)
    assert car.run_until("2026-01-07 07:00").car.soc == pytest.approx(most, abs=0.5)
    car.car.drive(km=100, duration_s=2 * HOUR)
    assert car.run_until("2026-01-08 07:00").car.soc <= 80.5
    assert car.alerts_seen == {}


def test_a_weekly_target_may_go_above_max_soc_and_a_single_one_must_ask(rig):
    car = rig(soc=70, battery={"max_soc": 80}).prices()
    assert not car.command("driver", "ready_by", soc=100, time="07:00").accepted
    assert car.command("driver", "ready_by", soc=100, time="07:00", days=["tue"]).accepted
    assert car.run_until("2026-01-06 07:00").car.soc == pytest.approx(100)


def test_a_car_that_is_left_for_weeks_is_not_kept_full(rig):
    car = rig(soc=100, quirks={"load_kw": 0.15}).prices(night_prices(days=14))
    car.run(7 * DAY, step_s=300)
    assert car.run(4.5 * DAY, step_s=300).car.soc < 81
    car.command("driver", "charge_now")
    assert car.run(3 * HOUR).car.soc > 97


def test_the_range_stands_beside_the_percentage(rig):
    assert rig(soc=50).run(60).status.range_km == pytest.approx(150, abs=1)


def test_a_journey_enters_the_history_when_it_falls_due_unless_it_was_cancelled(car):
    car.command("driver", "journey", time="19:00", km=100)
    car.command("driver", "journey", id="off", time="20:00", km=50)
    car.command("driver", "cancel", target="off")
    car.run(3 * HOUR).stop()
    (announced,) = Store(car.config).history().announcements
    assert (announced.start, announced.km) == (MONDAY_EVENING + HOUR, 100)


def calendar(car, *entries):
    car.daemon.post(CalendarRead(entries))
    return [(c.type, c.details.get("km") or c.details["soc"]) for c in car.step().status.commands]


def test_commands_follow_the_calendars_edits_and_outlast_a_restart(car):
    trip = CalendarEntry("calendar-a", TOMORROW, "Coast <b>180 km</b>", km=180)
    target = CalendarEntry("calendar-b", TOMORROW + DAY, "90 %", soc=90)
    far = CalendarEntry("calendar-c", TOMORROW + 9 * DAY, "far off", km=9)
    assert calendar(car, trip, target, far) == [("journey", 180), ("ready_by", 90)]
    solves = car.daemon.view.solves
    assert (calendar(car, trip, target)[0], car.daemon.view.solves) == (("journey", 180), solves)
    car.command("driver", "cancel")
    car.boot()
    assert car.step().status.commands[0].details["calendar"] == trip.title
    assert calendar(car, CalendarEntry(trip.id, TOMORROW, "Coast", km=90)) == [("journey", 90)]
    assert calendar(car) == []


def test_a_calendars_journey_that_the_driver_cancels_does_not_come_back(car):
    trip = CalendarEntry("calendar-a", TOMORROW, "Coast", km=180)
    calendar(car, trip)
    assert car.command("driver", "cancel", target=trip.id).accepted
    assert calendar(car, trip) == []
