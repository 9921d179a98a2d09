import pytest

from controller.service.store import Store
from tests.support.rig import DAY, HOUR, MONDAY_EVENING


def reboot_behind(car, seconds):
    car.stop()
    car.clock.jump(-seconds)
    car.boot()


@pytest.mark.parametrize("behind_s", [6 * HOUR, MONDAY_EVENING])
def test_a_clock_that_boots_behind_means_charging_and_no_learning_until_it_is_set(rig, behind_s):
    car = rig(soc=70).prices().run(HOUR)
    reboot_behind(car, behind_s)
    assert (car.run(60).kw, car.reason) == (7.4, "no_clock")
    assert "clock" in car.status.alerts
    car.car.drive(km=5, duration_s=600)
    car.run(1200).clock.jump(behind_s)
    assert (car.run(600).reason, car.status.alerts) == ("waiting", {})
    car.stop()
    history = Store(car.config).history()
    assert history.trips == []
    assert min(uptime.start for uptime in history.uptimes) == MONDAY_EVENING


def test_a_plausible_clock_is_doubted_until_the_system_has_synchronised_it(rig):
    car = rig(soc=70).prices().run(HOUR)
    car.synchronised = False
    car.boot()
    assert car.run(60).reason == "no_clock"
    car.synchronised = True
    assert car.run(600).reason == "waiting"


def test_a_trusted_clock_is_never_doubted(rig):
    car = rig(soc=70, trust_clock=True).prices()
    car.synchronised = False
    car.boot()
    assert car.run(60).reason == "waiting"


def test_what_was_recorded_before_an_unforeseen_jump_is_erased(rig):
    car = rig(soc=70).run(60)
    car.car.drive(km=5, duration_s=600)
    car.run(HOUR).clock.jump(9 * HOUR)
    car.run(HOUR).stop()
    history = Store(car.config).history()
    assert history.trips == []
    assert [uptime.start for uptime in history.uptimes] == [MONDAY_EVENING + 10 * HOUR + 60]


@pytest.mark.parametrize("jump_s", [-DAY, DAY])
def test_a_jump_stalls_neither_the_solves_nor_the_minimum_times(rig, jump_s):
    car = rig(soc=70, charger={"min_on_s": 600}).run(2).prices()
    assert car.reason == "min_on"
    car.clock.jump(jump_s)
    assert (car.run(540).kw, car.run(60).kw) == (7.4, 0)
    solves = car.daemon.view.solves
    assert car.run(3 * HOUR + 300).daemon.view.solves >= solves + 3


def test_a_limit_holds_and_ends_while_the_clock_says_1970(rig):
    car = rig().run(HOUR)
    car.command("grid", "limit", max_kw=0, start=car.time(0), end=car.time(HOUR))
    reboot_behind(car, MONDAY_EVENING)
    assert car.run(HOUR - 60).kw == 0
    assert car.run(120).kw == 7.4


def test_fresh_prices_confirm_a_right_clock_after_a_run_in_the_wrong_year(rig):
    car = rig(soc=70)
    car.clock.jump(400 * DAY)
    reboot_behind(car.run(HOUR), 400 * DAY)
    assert car.run(60).reason == "no_clock"
    assert car.prices().run(600).reason == "waiting"


@pytest.mark.parametrize("jump_s", [-5 * HOUR, 5 * HOUR])
def test_a_synchronised_clock_that_jumps_cannot_move_a_limit(rig, jump_s):
    car = rig(soc=70)
    car.synchronised = True
    car.boot()
    car.prices().run(600).command("grid", "limit", max_kw=0, end=car.time(HOUR))
    car.clock.jump(jump_s)
    assert (car.run(HOUR - 60).kw, car.run(60).kw, car.reason) == (0, 7.4, "no_clock")
    car.clock.jump(-jump_s)
    assert (car.run(600).reason, car.status.alerts) == ("waiting", {})


@pytest.mark.parametrize("behind_s", [2 * HOUR, 2 * DAY])
@pytest.mark.parametrize("with_start", [True, False])
def test_a_limit_given_while_the_clock_is_behind_is_obeyed_at_once(rig, behind_s, with_start):
    car = rig().run(HOUR)
    car.stop()
    car.true_clock.advance(behind_s)
    car.car.soc = 50
    car.synchronised = False
    car.boot()
    start = {"start": car.time(0)} if with_start else {}
    assert car.run(60).command("grid", "limit", max_kw=0, end=car.time(HOUR), **start).accepted
    assert car.run(600).kw == 0
    car.clock.jump(behind_s)
    car.synchronised = True
    assert (car.run(HOUR - 660).kw, car.run(60).kw) == (0, 7.4)


@pytest.mark.parametrize(("soc", "kw"), [(30, 0), (10, 7.4)])
def test_an_announced_limit_may_have_begun_while_the_clock_is_behind(rig, soc, kw):
    car = rig(soc=soc).prices()
    car.command("grid", "limit", max_kw=0, start=car.time(3 * HOUR), end=car.time(5 * HOUR))
    car.synchronised = False
    car.boot()
    assert car.run(60).kw == kw


@pytest.mark.parametrize("jump_s", [-5 * HOUR, 5 * HOUR])
@pytest.mark.parametrize("believed", ["after a restart", "just after synchronising"])
def test_a_jump_that_undoes_a_bad_one_is_a_correction(rig, jump_s, believed):
    car = rig(soc=70)
    car.synchronised = True
    car.boot()
    car.prices().run(600 if believed == "after a restart" else 10).clock.jump(jump_s)
    if car.step().reason == "no_clock":
        car.boot()
    car.run(600).clock.jump(-jump_s)
    assert "clock" not in car.run(60).status.alerts
    car.clock.jump(jump_s)
    assert "clock" in car.run(60).status.alerts
