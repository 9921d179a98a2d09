import pytest

from hw.devices import DeviceError, Reading
from hw.sim.ovms import HOME
from tests.support.waiting import until


def try_to_pause(rig):
    for _ in range(5):
        rig.car.clock.advance(60)
        rig.charger.set_power(0)
    rig.charger.release(0)


def test_an_old_retained_reading_does_not_pass_as_fresh(rig_for, needs_mosquitto):
    rig = rig_for("ovms", vehicle={"topic": "gone"})
    old = {"v/b/soc": b"80", "v/c/pilot": b"yes", "s/v3/connected": b"yes"}
    rig.retain({f"gone/metric/{name}": payload for name, payload in old.items()})
    until(lambda: rig.read_car() and rig.vehicle.topics.text("metric/v/b/soc"))
    assert rig.read_car() == Reading()
    assert "nothing is heard" in rig.error_from(rig.read_car, step_s=600)


def test_the_age_is_the_time_since_the_module_last_spoke(rig_for):
    rig = rig_for("ovms")
    rig.settle(0)
    rig.device.last_will = None
    rig.device.pull_cable()
    reading = rig.poll_until(lambda: (read := rig.read_car()).age_s >= 300 and read, step_s=100)
    assert reading.soc == pytest.approx(40, abs=1)


def test_a_state_of_charge_of_zero_is_unknown(rig_for):
    rig = rig_for("ovms")
    rig.settle(0)
    rig.poll_until(lambda: rig.read_car().soc)
    rig.car.soc = 0
    assert rig.poll_until(lambda: rig.read_car().soc is None)


@pytest.mark.parametrize("where", ["public AC", "public DC", "DC next door", "no fix"])
def test_charging_is_deferred_only_at_home_and_never_on_dc(rig_for, where):
    rig = rig_for("ovms", opened=False)
    rig.device.fix = {"DC next door": HOME, "no fix": (0, 0)}.get(where)
    rig.car.drive(km=5, duration_s=600, plugs_in=False)
    rig.car.clock.advance(600)
    rig.car.plug(at_home=False, dc_kw=100 * ("DC" in where))
    rig.open()

    def arrived():
        reading = rig.charger.read()
        return reading.plugged and (reading.dc if "DC" in where else reading.at_home is False)

    rig.poll_until(arrived)
    try_to_pause(rig)
    assert rig.device.commands == 0
    assert rig.car.power_kw > 7


@pytest.mark.parametrize(("north_deg", "at_home"), [(0.0012, True), (0.0015, False)])
def test_home_is_a_circle_of_150_m(rig_for, north_deg, at_home):
    rig = rig_for("ovms")
    rig.car.unplug()
    rig.device.fix = (HOME[0] + north_deg, HOME[1])
    rig.poll_until(lambda: rig.read_car().plugged is False)
    rig.poll_until(lambda: rig.vehicle.topics.number("metric/v/p/latitude") > HOME[0])
    assert rig.read_car().at_home is at_home


@pytest.mark.parametrize("fix", [(HOME[0] + 0.003, HOME[1]), (0, 0)])
def test_a_paused_car_is_started_again_though_its_fix_wanders_or_is_lost(rig_for, fix):
    rig = rig_for("ovms")
    rig.settle(0)
    rig.device.fix = fix
    until(lambda: rig.vehicle.topics.number("metric/v/p/longitude") == fix[1])
    until(lambda: rig.vehicle.topics.number("metric/v/p/latitude") == fix[0])
    rig.settle(7.36)


def test_a_lowered_current_limit_does_not_travel(rig_for):
    rig = rig_for("ovms", current_steps=True)
    rig.settle(1.38)
    rig.car.drive(km=20, duration_s=3600)
    assert rig.poll_until(lambda: rig.charger.release() or rig.device.limit_amps == 32)


def test_a_car_without_charge_control_is_reported_and_not_flooded(rig_for):
    rig = rig_for("ovms")
    rig.device.has_charge_control = False
    for _ in range(60):
        rig.car.clock.advance(10)
        with pytest.raises(DeviceError, match="refused `charge stop`: Error"):
            rig.charger.set_power(0)
    assert rig.device.commands == 3


def test_a_command_that_has_no_effect_becomes_an_error(rig_for):
    rig = rig_for("ovms")
    rig.poll_until(lambda: rig.charger.read().charging)
    rig.device.stick_relay()
    assert "no effect" in rig.error_from(lambda: rig.charger.set_power(0), step_s=30)


def test_a_full_car_is_asked_once_and_is_no_error(rig_for):
    rig = rig_for("ovms")
    rig.car.soc = 100
    rig.poll_until(lambda: rig.charger.read().charging is False)
    for _ in range(20):
        rig.car.clock.advance(60)
        rig.charger.set_power(7.36)
    assert rig.device.commands == 1


def test_a_release_waits_only_a_while_for_a_module_that_is_silent(rig_for, short_waits):
    rig = rig_for("ovms", topic="gone")
    with pytest.raises(DeviceError, match=r"not (report|answer)"):
        rig.charger.release()
