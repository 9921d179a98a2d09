import pytest

from controller.control.events import Reconfigured
from controller.prices.series import PriceSeries
from controller.time import next_time
from tests.support.rig import DAY, HOUR, MONDAY_EVENING, ZONE, local, night_prices


def test_charge_now_lasts_until_the_car_is_unplugged(rig):
    car = rig(soc=70).prices()
    car.command("driver", "charge_now")
    assert (car.run(HOUR).kw, car.reason) == (7.4, "charge_now")
    car.car.drive(km=2, duration_s=300)
    assert (car.run(600).reason, car.status.commands) == ("waiting", [])


def test_charge_now_given_on_the_road_waits_for_the_plug(rig):
    car = rig(soc=70).prices()
    car.car.drive(km=2, duration_s=300)
    car.step().command("driver", "charge_now")
    assert car.run(600).reason == "charge_now"


def test_a_pause_holds_until_its_local_time_and_the_last_word_stands(rig):
    car = rig().run(60)
    car.command("driver", "charge_now")
    car.command("driver", "pause", end="20:30")
    assert car.status.reason == "Paused until 20:30, as you asked"
    assert car.run_until("2026-01-05 20:29").kw == 0
    assert (car.run(60).kw, car.status.commands) == (7.4, [])


def test_a_ready_by_is_met_in_the_cheapest_hours(rig):
    dip = PriceSeries.of([(local("2026-01-05 20:00"), local("2026-01-05 22:00"), 0.25)])
    car = rig(soc=70).prices(night_prices().merged(dip))
    car.command("driver", "ready_by", soc=85, time="23:30")
    assert "by 23:30, for the 85 % that you asked for" in car.status.summary
    assert 85 <= car.run_until("2026-01-05 23:30").car.soc < 88
    for start, end, kw in car.runs():
        assert not kw or local("2026-01-05 20:00") <= start < end <= local("2026-01-05 22:00")
    assert car.run(60).status.commands == []


def test_a_ready_by_allows_for_a_taper_that_is_not_yet_learnt(rig):
    start = int(MONDAY_EVENING)
    falling = PriceSeries.of(
        (start + n * 900, start + n * 900 + 900, 1 - n / 200) for n in range(192)
    )
    car = rig(soc=70).prices(falling)
    car.command("driver", "ready_by", soc=100, time="23:00")
    assert car.run_until("2026-01-05 23:00").car.soc > 99.5


def test_a_ready_by_that_cannot_be_met_says_so_and_goes_on_past_the_time(rig):
    car = rig(soc=40).prices()
    ack = car.command("driver", "ready_by", soc=80, time="19:00")
    assert ack.accepted
    assert "miss by about 29 %" in ack.reason
    assert "missed by about 29 %" in car.status.alerts["ready_by"]
    assert (car.run(2 * HOUR).kw, car.reason) == (7.4, "ready_by")
    car.boot()
    assert car.run(60).reason == "ready_by"
    assert 80 <= car.run(3 * HOUR).car.soc < 82
    assert (car.kw, car.status.alerts) == (0, {})


def test_a_ready_by_plans_around_a_limit(rig):
    car = rig(soc=60).prices()
    car.command("driver", "ready_by", soc=80, time="23:30")
    car.command("grid", "limit", max_kw=0, start=car.time(3 * HOUR), end=car.time(8 * HOUR))
    assert car.run_until("2026-01-05 23:30").car.soc >= 80


def test_a_weekly_ready_by_comes_round_again_on_its_days(rig):
    car = rig(soc=70).prices(night_prices(days=9))
    car.command("driver", "ready_by", soc=90, time="23:00", days=["Mon"])
    assert car.run_until("2026-01-05 23:00").car.soc >= 90
    for evening, asked in (("2026-01-11", False), ("2026-01-12", True)):
        car.wait(local(f"{evening} 18:00") - car.now)
        car.car.soc = 75
        car.boot()
        assert (car.run_until(f"{evening} 23:00").car.soc >= 90) == asked


def test_a_ready_by_above_max_soc_is_refused(rig):
    car = rig(battery={"max_soc": 80}).prices()
    assert "max_soc" in car.command("driver", "ready_by", soc=90, time="07:00").reason


def test_caution_replaces_the_configured_one_until_it_is_cancelled(rig):
    car = rig(soc=25).prices()

    def soc_at_midnight():
        return car.daemon.view.plan.soc_at(local("2026-01-06 00:00"))

    car.command("driver", "caution", level="thrifty")
    thrifty = soc_at_midnight()
    car.command("driver", "caution", id="mine", level="Careful")
    assert soc_at_midnight() > thrifty
    car.boot()
    assert car.step().status.caution == "careful"
    car.command("driver", "cancel", target="mine")
    assert car.status.caution == "balanced"


def test_a_bare_cancel_ends_the_one_off_commands(rig):
    car = rig(soc=70).prices()
    car.command("driver", "charge_now")
    car.command("driver", "ready_by", soc=80, time="06:00")
    car.command("driver", "ready_by", id="weekly", soc=80, time="07:00", days=["tue"])
    car.command("driver", "cancel")
    assert [order.id for order in car.status.commands] == ["weekly"]


def test_a_quote_tells_the_driver_what_charging_now_would_cost(rig):
    car = rig(soc=70).prices()
    quote = car.command("driver", "quote", command={"type": "charge_now"}).quote
    assert quote.cost == pytest.approx(20 * (0.30 - 0.02), rel=0.25)
    assert car.kw == 0


@pytest.mark.parametrize(
    ("after", "hours"),
    [("2026-03-28 07:00", 23), ("2026-10-24 07:00", 25), ("2026-06-01 07:00", 24)],
)
def test_a_time_of_day_follows_the_local_clock(after, hours):
    assert next_time("07:00", local(after), ZONE) - local(after) == hours * HOUR
    assert 0 < next_time("02:30", local(after), ZONE) - local(after) < DAY


def test_a_ready_by_on_an_unplugged_car_asks_for_the_plug(rig):
    car = rig(soc=40).prices()
    car.car.unplug()
    car.command("driver", "ready_by", soc=80, time="07:00")
    assert car.status.alerts == {}
    assert car.run(3 * HOUR).status.alerts == {
        "ready_by": "Plug the car in to reach 80 % by 07:00."
    }


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("fields", "end"),
    [
        ({"type": "ready_by", "soc": 80, "time": "06:00"}, "2026-01-06T18:00"),
        ({"type": "pause", "end": "23:00"}, "2026-01-05T23:00"),
        ({"type": "charge_now"}, "2026-01-06T18:0"),
    ],
)
def test_a_command_given_while_the_clock_is_behind_survives_its_setting(rig, fields, end, restarts):
    car = rig().prices()
    car.clock.jump(-3 * DAY)
    car.synchronised = False
    (car.config.state_dir / "chargetide.db").unlink()
    car.boot()
    assert car.run(60).command("driver", **fields).accepted
    if restarts:
        car.boot()
    car.run(60).clock.jump(3 * DAY)
    car.synchronised = True
    assert [command.end[: len(end)] for command in car.run(60).status.commands] == [end]


def test_a_stored_command_keeps_its_time_when_a_clock_that_booted_behind_is_set(rig):
    car = rig().prices()
    car.command("driver", "pause", end="23:00")
    car.stop()
    car.true_clock.advance(DAY)
    car.synchronised = False
    car.boot()
    car.run(60).clock.jump(DAY)
    car.synchronised = True
    assert car.run(60).status.commands == []


@pytest.mark.parametrize("restarts", [False, True])
def test_a_weekly_target_follows_a_change_of_time_zone(rig, restarts):
    car = rig().prices()
    car.command("driver", "ready_by", soc=80, time="06:00", days=["tue"])
    car.config = car.config.model_copy(update={"timezone": "Europe/London"})
    car.boot() if restarts else car.daemon.post(Reconfigured(car.config))
    assert car.step().daemon.view.constraints.deadlines[0].due == local("2026-01-06 07:00")


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("2026-01-06T07:00", "time: give HH:MM, or a date and time with a timezone, like 2027"),
        ("7 am", "not '7 am'"),
        ("9999-01-06T07:00Z", "time: the year 9999 is out of range"),
    ],
)
def test_a_time_that_cannot_be_read_gets_one_plain_message(rig, time, cause):
    ack = rig().command("driver", "journey", time=time, km=100)
    assert not ack.accepted and cause in ack.reason and ";" not in ack.reason
