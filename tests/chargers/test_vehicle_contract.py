"""What every vehicle back end must do, against an emulator of its wire protocol."""

import pytest

from hw.backends import BUILT_IN
from hw.devices import Reading
from hw.vehicles.none import NoVehicle

WIRED = sorted(set(BUILT_IN["vehicle"]) - {"none", "simulated"})
every_device = pytest.mark.parametrize("backend", WIRED)


def sees_the_trip(rig):
    reading = rig.read_car()
    right_soc = reading.soc == pytest.approx(rig.car.soc, abs=1)
    return right_soc and reading.speed_kmh == pytest.approx(36, abs=1) and reading


def set_off(rig):
    rig.car.drive(km=360, duration_s=36000)


@pytest.mark.parametrize("backend", [*WIRED, "simulated"])
def test_it_follows_a_trip_and_the_plug_in_that_ends_it(rig_for, backend):
    rig = rig_for(backend)
    set_off(rig)
    rig.poll_until(lambda: sees_the_trip(rig) and not rig.read_car().plugged)
    assert 0 <= rig.read_car().age_s < 60
    rig.car.offer(7.36)
    rig.car.plug()
    rig.poll_until(lambda: rig.read_car().plugged and not rig.read_car().speed_kmh)


@every_device
def test_what_it_has_not_heard_is_unknown_and_never_zero(rig_for, backend):
    rig = rig_for(backend)
    assert rig.read_car().soc in (None, pytest.approx(40, abs=1))


@pytest.fixture
def driving(rig_for, backend):
    rig = rig_for(backend)
    set_off(rig)
    rig.poll_until(lambda: sees_the_trip(rig))
    return rig


@every_device
def test_it_recovers_by_itself_from_a_pulled_cable(driving):
    driving.device.pull_cable()
    assert driving.error_from(driving.read_car)
    driving.car.soc = 80
    driving.device.reconnect()
    assert driving.poll_until(lambda: sees_the_trip(driving)).soc > 70


@every_device
def test_it_recovers_by_itself_from_a_reset(driving):
    driving.device.reset()
    driving.car.soc = 80
    assert driving.poll_until(lambda: sees_the_trip(driving)).soc > 70


@every_device
def test_closing_frees_the_link_and_may_be_repeated(driving):
    driving.close()
    driving.close()
    driving.open()
    assert driving.poll_until(lambda: sees_the_trip(driving))


def test_no_vehicle_knows_nothing():
    assert NoVehicle().read(Reading(soc=50, plugged=True)) == Reading()
