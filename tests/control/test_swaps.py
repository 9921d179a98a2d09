"""Two cars share the cable, and ours cannot say which of them it is."""

import math
from dataclasses import replace

import pytest

from tests.support.rig import HOUR, Port

NO_BACK_END = dict.fromkeys(("soc", "driving", "speed_kmh", "odometer_km", "at_home", "dc"))
SILENT = NO_BACK_END | {"driving": False}
V2G = {"discharge_kw": 7.4, "max_soc": 80}


class DcPort(Port):
    """It reads the state of charge of whichever car takes power."""

    def read(self, charger=None):
        reading, served = super().read(), self.car.on_wallbox
        soc = round(served.soc) if served and served.power_kw else None
        return replace(reading, soc=soc and self.says.get("soc", soc))


def on_a_dc_charger(rig, soc, **settings):
    car = rig(soc=soc, stationary=True, port=DcPort, **{"battery": V2G} | settings)
    car.vehicle.says = NO_BACK_END
    return car.prices().run(30, step_s=5)


def swap(car, guest_soc=None):
    """The cable goes to a guest, or back to our car."""
    car.car.guest = None
    car.car.unplug()
    car.run(20, step_s=10)
    car.car.plug() if guest_soc is None else car.car.plug_guest(guest_soc)
    return car.run(60, step_s=10).run(600)


def home_after_a_guest(rig, soc, guest_soc):
    """The guest came while our car was out, and so was taken for ours."""
    car = on_a_dc_charger(rig, soc)
    car.car.unplug()
    return swap(swap(car.run(1800), guest_soc))


def test_our_car_is_no_guest_for_following_one(rig):
    car = home_after_a_guest(rig, soc=60, guest_soc=85)
    assert (car.status.guest, car.status.soc) == (False, pytest.approx(car.car.soc, abs=1))
    assert car.run(4 * HOUR, step_s=240).alerts_seen == {}


def test_a_car_that_cannot_be_read_after_a_swap_is_not_taken_for_the_one_before_it(rig):
    car = on_a_dc_charger(rig, soc=85)
    car.car.unplug()
    car.run(20).car.plug_guest(22)
    car.car.guest.sleep(math.inf)
    assert "not_charging" in car.run(1800).status.alerts
    assert car.status.soc is None


def test_reseating_a_full_car_raises_nothing(rig):
    car = on_a_dc_charger(rig, soc=96, quirks={"limit_soc": 97}, battery=V2G | {"max_soc": 97})
    assert swap(car.run(1800)).run(1800).alerts_seen == {}


def test_the_second_car_is_not_discharged_and_the_first_is_once_it_is_back(rig):
    car = on_a_dc_charger(rig, soc=75)
    car.command("grid", "dispatch", kw=-7.4, end=car.time(3 * HOUR))
    assert swap(car, guest_soc=65).run(1800).car.guest.exported_kwh == 0
    assert swap(car).run(600).kw == -7.4


@pytest.mark.parametrize(("soc", "warned"), [(22, True), (75, False)])
def test_the_car_that_lost_the_cable_is_warned_of_if_it_is_short(rig, soc, warned):
    car = swap(on_a_dc_charger(rig, soc), guest_soc=50)
    assert ("not_ready" in car.alerts_seen) == warned
    assert swap(car).status.alerts == {}


def test_a_sleeping_car_that_only_the_charger_can_read_raises_one_alert(rig):
    car = on_a_dc_charger(rig, soc=60)
    car.car.unplug()
    car.run(1800).car.plug()
    car.car.sleep(math.inf)
    assert car.run(1800).alerts_seen.keys() - {"not_ready"} == {"not_charging"}


def test_our_car_on_a_charger_elsewhere_does_not_vouch_for_a_guest(rig):
    car = rig(soc=75, stationary=True, port=DcPort, battery=V2G).prices().run(60)
    car.car.drive(km=5, duration_s=300, plugs_in=False)
    car.run(600).vehicle.says = {"at_home": None, "plugged": True}
    car.command("grid", "dispatch", kw=-7.4, end=car.time(3 * HOUR))
    car.car.plug_guest(45)
    assert car.run(60, step_s=5).run(1800).car.guest.exported_kwh < 0.05


def test_what_a_guest_took_is_not_counted_for_a_silent_car(rig):
    car = rig(soc=30, stationary=True, battery={"max_soc": 80}).prices().run(60)
    car.vehicle.says = SILENT
    swap(car, guest_soc=10).command("driver", "charge_now")
    swap(car.run(5 * HOUR, step_s=80))
    assert car.status.soc == pytest.approx(car.car.soc, abs=2)


def test_what_a_silent_car_took_after_its_trip_outlasts_a_reseated_plug(rig):
    car = rig(soc=30, stationary=True).prices().run(60)
    car.car.drive(km=5, duration_s=300)
    car.run(300).vehicle.says = SILENT
    car.command("driver", "charge_now")
    swap(car.run(2 * HOUR))
    assert car.status.soc == pytest.approx(car.car.soc, abs=2)


def unreadable_and_just_home(rig):
    car = rig(soc=25, stationary=True).prices()
    car.vehicle.says = NO_BACK_END
    car.car.drive(km=5, duration_s=1800)
    return car.run(1800)


def test_a_reseated_plug_does_not_empty_a_car_that_cannot_be_read(rig):
    car = unreadable_and_just_home(rig).run(4 * HOUR, step_s=80)
    car.command("grid", "limit", max_kw=0, end=car.time(12 * HOUR))
    assert "not_ready" not in swap(car).alerts_seen


def test_nor_does_a_guest_fill_it(rig):
    car = swap(unreadable_and_just_home(rig), guest_soc=10).run(4 * HOUR, step_s=80)
    car.command("grid", "limit", max_kw=0, end=car.time(12 * HOUR))
    assert "grid limit" in swap(car).status.alerts["not_ready"]


def test_the_warning_ends_by_itself_as_the_second_car_may_be_ours(rig):
    car = home_after_a_guest(rig, soc=60, guest_soc=22)
    assert "If it is yours" in car.status.alerts["not_ready"]
    assert car.run(1800).status.alerts == {}


def test_our_car_is_known_again_after_a_guest_that_held_the_same(rig):
    car = on_a_dc_charger(rig, soc=60)
    car.command("grid", "dispatch", kw=-7.4, end=car.time(9 * HOUR))
    swap(car, guest_soc=60).run(HOUR)
    assert swap(car).run(600).kw == -7.4


def test_a_reading_that_sticks_does_not_make_our_car_a_guest(rig):
    car = on_a_dc_charger(rig, soc=75)
    car.command("grid", "dispatch", kw=-7.4, end=car.time(3 * HOUR))
    car.charger.says = {"soc": 75}
    assert not car.run(2 * HOUR).status.guest


def test_a_trip_while_the_charger_was_out_of_reach_is_noticed(rig):
    car = on_a_dc_charger(rig, soc=85).run(600)
    car.charger.error = "no answer"
    car.car.drive(km=150, duration_s=HOUR)
    car.run(HOUR + 60).charger.error = None
    assert car.run(600).status.soc == pytest.approx(car.car.soc, abs=1)


def test_a_trip_vouches_only_for_the_first_plug_in_after_it(rig):
    car = rig(soc=60, stationary=True, port=DcPort, battery=V2G).prices()
    car.car.drive(km=5, duration_s=300)
    car.run(300).vehicle.says = SILENT
    car.command("grid", "dispatch", kw=-7.4, end=car.time(3 * HOUR))
    assert car.run(600).kw == -7.4
    assert swap(car, guest_soc=65).run(600).car.guest.exported_kwh == 0


def test_a_reading_that_stuck_last_time_is_read_again_before_it_is_complained_of(rig):
    car = on_a_dc_charger(rig, soc=40)
    car.charger.says = {"soc": 40}
    car.command("driver", "charge_now")
    assert "no_soc" in car.run(2 * HOUR).status.alerts
    car.car.drive(km=10, duration_s=1800)
    car.run(1700).alerts_seen, car.charger.says = {}, {"soc": None}
    car.run(160).charger.says = {}
    assert "no_soc" not in car.run(600).alerts_seen


def test_a_trip_does_not_vouch_for_a_car_that_was_on_the_cable_when_ours_came_in_range(rig):
    car = rig(soc=60, stationary=True, port=DcPort, battery=V2G).prices()
    car.car.drive(km=5, duration_s=600, plugs_in=False, to_home=True)
    car.run(60).charger.error = "no route to host"
    car.car.plug_guest(60)
    car.run(540).vehicle.says, car.charger.error = SILENT, None
    car.command("grid", "dispatch", kw=-7.4, end=car.time(3 * HOUR))
    assert car.run(900).car.guest.exported_kwh == 0
