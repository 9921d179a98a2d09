import itertools
import json
import shutil
import socket
import subprocess
import time

import pytest

from hw.chargers.ovms_fallback import CANCEL_SCRIPT, timer_script
from hw.devices import DeviceError, Fallback, Reading, SetupError
from hw.sim.ovms import HOME
from tests.support.waiting import until

HOUR = 3600
TOP_KW = 7.36
ECHO, TOKENS = "client/test/command/echo", itertools.count()
BLIND_TO_THE_CABLE = ["leaf", "e-up"]


@pytest.fixture
def ovms(rig_for, tmp_path, monkeypatch):
    """A rig whose back ends keep their memory, and whose time passes in step with the broker."""
    monkeypatch.setattr("hw.links.topics.ANSWER_S", 0.5)

    def build(model, firmware="edge", charger=(), **options):
        rig = rig_for("ovms", opened=False, **dict(charger))
        device, receive = rig.device, rig.device._receive
        device._receive = lambda name, payload: (
            echo(payload) if name == ECHO else receive(name, payload)
        )

        def echo(payload):
            device._tick()
            device._publish("event", payload)

        device.set_options(model=model, firmware=firmware, **options)
        tick(device)
        device._link._client.publish("flush", qos=1).wait_for_publish(20)
        rig.state_dir = tmp_path
        rig.open()
        return rig

    return build


def exchange(rig):
    """Returns when the module has had all that was sent, and the driver all that came of it."""
    topics, token = rig.vehicle.topics, str(next(TOKENS))
    topics.age_s()
    for link in (topics._link, rig.device._link):
        link._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    topics.send(ECHO, token)
    assert any(topics.wait(lambda: topics.text("event") == token) for _ in range(40))


def run_for(rig, seconds, call=lambda: None, step_s=60):
    for _ in range(max(seconds // step_s, 1)):
        rig.car.clock.advance(min(seconds, step_s))
        exchange(rig)
        call()
        exchange(rig)


def run_unwatched(rig, seconds):
    for _ in range(seconds // 60):
        rig.car.clock.advance(60)
        tick(rig.device)


def tick(device):
    with device._lock:
        device._tick()


def pause(rig):
    rig.poll_until(lambda: rig.charger.read().charging)
    rig.poll_until(lambda: rig.charger.set_power(0) or rig.flows(0), step_s=5)
    rig.poll_until(lambda: rig.charger.set_power(0) or rig.charger.read().charging is False, 5)


def metric(rig, name):
    return rig.vehicle.topics.text(f"metric/{name}")


def sent(rig, prefix="charge"):
    return [command for command in list(rig.device.received) if command.startswith(prefix)]


def fresh(rig, read):
    """A reading from a report that the module sent after this call."""
    run_for(rig, 0, read)
    run_for(rig, 600, read, step_s=600)
    return read()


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


def test_the_emulator_names_the_models_that_it_has(rig_for):
    with pytest.raises(SetupError, match="one of ideal, leaf, e-up"):
        rig_for("ovms").device.set_options(model="golf")


@pytest.mark.parametrize("model", [*BLIND_TO_THE_CABLE, "e-up-obd", "e-golf"])
def test_a_paused_car_stays_plugged_in_and_is_started_again(ovms, model):
    rig = ovms(model)
    pause(rig)
    run_for(rig, 600)
    assert fresh(rig, rig.charger.read).plugged is True
    assert rig.read_car().plugged is True
    assert metric(rig, "v/c/pilot") != "yes"
    assert (metric(rig, "v/d/cp") == "no") == (model == "leaf")
    rig.settle(TOP_KW)


@pytest.mark.parametrize("model", BLIND_TO_THE_CABLE)
def test_a_pause_outlasts_restarts_of_the_controller_and_the_module(ovms, model):
    rig = ovms(model)
    pause(rig)
    rig.close()
    run_unwatched(rig, 600)
    rig.device.reset()
    rig.open()
    assert fresh(rig, rig.charger.read).plugged is True
    assert rig.flows(0)
    rig.settle(TOP_KW)


@pytest.mark.parametrize("memory", ["kept", "lost", "damaged"])
def test_one_release_after_a_crash_starts_a_paused_leaf(ovms, memory, tmp_path):
    rig = ovms("leaf", "3.3.005")
    pause(rig)
    rig.close()
    run_unwatched(rig, 1200)
    if memory == "lost":
        rig.state_dir = None
    elif memory == "damaged":
        values = {"plug": {"connected": "x", "odometer_km": [], "at_home": {}}}
        (tmp_path / "device-ovms.json").write_text(json.dumps({"version": 1, "values": values}))
    rig.open()
    rig.charger.release()
    rig.close()
    assert rig.poll_until(lambda: rig.flows(TOP_KW))


def test_a_car_that_stops_at_its_own_limit_stays_plugged_in_and_is_no_error(ovms):
    rig = ovms("leaf")
    rig.poll_until(lambda: rig.charger.read().charging)
    rig.car.change_quirks(limit_soc=30)
    run_for(rig, 1200, lambda: rig.charger.set_power(TOP_KW))
    assert (rig.charger.read().plugged, rig.charger.read().charging) == (True, False)
    assert len(sent(rig)) <= 4


def test_a_full_e_golf_is_asked_once_though_it_never_says_done(ovms):
    rig = ovms("e-golf")
    rig.car.soc = 100
    assert fresh(rig, rig.charger.read).charging is False
    run_for(rig, 1200, lambda: rig.charger.set_power(TOP_KW))
    assert sent(rig) == ["charge start"]


@pytest.mark.parametrize("model", BLIND_TO_THE_CABLE)
@pytest.mark.parametrize("watched", [True, False])
def test_a_drive_ends_the_charging_session(ovms, model, watched):
    rig = ovms(model)
    pause(rig)
    rig.device.fix = HOME
    rig.car.drive(km=0.5 if watched else 20, duration_s=120, plugs_in=False)
    if watched:
        rig.poll_until(lambda: rig.read_car().driving)
    else:
        rig.close()
        run_unwatched(rig, 600)
        rig.open()
    assert fresh(rig, rig.charger.read).plugged is False
    rig.charger.release()
    assert sent(rig) == ["charge stop"]


@pytest.mark.parametrize("model", ["e-up-obd", "e-golf"])
def test_unplugging_in_a_pause_is_seen_where_the_socket_is_read(ovms, model):
    rig = ovms(model)
    pause(rig)
    rig.car.unplug()
    assert fresh(rig, rig.charger.read).plugged is False


def test_a_pilot_that_outlasts_the_charge_is_believed_on_any_car(ovms, monkeypatch):
    monkeypatch.setattr("hw.sim.ovms_cars.IdealOvmsCar.code", "OTHER")
    rig = ovms("ideal")
    pause(rig)
    assert fresh(rig, rig.charger.read).plugged is True
    rig.car.unplug()
    assert fresh(rig, rig.charger.read).plugged is False


def test_an_e_up_s_port_proves_nothing_after_a_reboot(ovms):
    rig = ovms("e-up")
    rig.car.drive(km=5, duration_s=300, plugs_in=False)
    rig.poll_until(lambda: rig.read_car().driving)
    run_for(rig, 600)
    rig.device.reset()
    assert fresh(rig, rig.charger.read).plugged is None
    assert metric(rig, "v/d/cp") == "yes"


BESIDE_A_WALLBOX = {"backend": "go-e", "topic": "wallbox"}


@pytest.fixture
def reporter(ovms):
    def build(*arguments, **options):
        rig = ovms(*arguments, **options)
        rig.close()
        rig.config["charger"] = BESIDE_A_WALLBOX
        rig.open()
        return rig

    return build


@pytest.mark.parametrize("model", [*BLIND_TO_THE_CABLE, "e-up-obd"])
def test_beside_a_paused_wallbox_a_car_that_cannot_tell_does_not_say_unplugged(reporter, model):
    rig = reporter(model)
    rig.car.drive(km=10, duration_s=600)
    assert rig.poll_until(lambda: rig.read_car().driving and rig.read_car()).plugged is False
    rig.car.offer(0)
    rig.device._switch = lambda: None
    run_for(rig, 1200, rig.read_car)
    reading = fresh(rig, rig.read_car)
    assert (reading.plugged, reading.driving) == (None, False)


def test_unplugged_is_said_only_on_a_report_from_after_the_wallbox_s_plug_in(reporter):
    rig = reporter("e-golf", "3.3.005", sends_events=False)
    rig.car.unplug()
    assert fresh(rig, lambda: rig.vehicle.read(Reading(plugged=False))).plugged is False
    assert rig.vehicle.read(Reading(plugged=True)).plugged is None
    since = rig.car.clock.now()
    rig.poll_until(lambda: rig.vehicle.read(Reading(plugged=True)).plugged is False, step_s=2)
    assert rig.car.clock.now() - since < 300


def test_a_car_that_is_switched_on_while_plugged_in_is_still_started(ovms):
    rig = ovms("leaf")
    pause(rig)
    run_for(rig, 600)
    fresh(rig, rig.charger.read)
    rig.device._publish("metric/v/e/on", "yes")
    until(lambda: metric(rig, "v/e/on") == "yes")
    assert (rig.read_car().plugged, rig.read_car().driving) == (True, None)
    rig.settle(TOP_KW)


@pytest.mark.parametrize(("code", "is_zoe"), [("RZ", True), ("RZ2", True), ("RT", False)])
def test_a_zoe_needs_a_first_charge(ovms, monkeypatch, code, is_zoe):
    monkeypatch.setattr("hw.sim.ovms_cars.IdealOvmsCar.code", code)
    rig = ovms("ideal")
    assert fresh(rig, rig.read_car).needs_first_charge is is_zoe


@pytest.mark.parametrize(("asked", "amps"), [(23, 13), (12, 10), (9, 5), (13, 13), (32, 32)])
def test_an_e_golf_never_gets_more_current_than_was_set(ovms, asked, amps):
    rig = ovms("e-golf", charger={"current_steps": True})
    rig.device.limit_amps = 5 if amps == 32 else 32
    pause(rig)
    kw, drawn = round(asked * 0.23, 2), set()
    run_for(rig, 240, lambda: rig.charger.set_power(kw) or drawn.add(rig.car.power_kw), step_s=4)
    assert drawn == {0, amps * 230 / 1000}
    assert sent(rig) == ["charge stop", f"charge current {amps}", "charge start"]


def test_an_unknown_car_that_rounds_the_current_is_neither_an_error_nor_fought(ovms, monkeypatch):
    monkeypatch.setattr("hw.sim.ovms_cars.OvmsEGolf.code", "OTHER")
    rig = ovms("e-golf", charger={"current_steps": True})
    run_for(rig, 1200, lambda: rig.charger.set_power(2.76))
    assert (sent(rig), rig.device.limit_amps) == (["charge current 12"], 13)


def test_a_limit_that_is_changed_behind_our_back_is_set_again(ovms):
    rig = ovms("ideal", charger={"current_steps": True})
    run_for(rig, 180, lambda: rig.charger.set_power(2.3))
    rig.device.limit_amps = 32
    rig.settle(2.3)


def test_a_limit_that_is_stored_in_flash_is_lowered_at_once_and_raised_seldom(ovms):
    rig = ovms("e-golf", charger={"current_steps": True})
    for kw in (2.3, TOP_KW) * 2:
        run_for(rig, 60, lambda kw=kw: rig.charger.set_power(kw), step_s=10)
    assert sent(rig) == ["charge current 10"]
    run_for(rig, 180, lambda: rig.charger.set_power(TOP_KW))
    assert rig.flows(TOP_KW)


def test_a_leaf_takes_no_current_limit_and_still_charges(ovms):
    rig = ovms("leaf", charger={"current_steps": True})
    pause(rig)
    assert "current_steps = false" in rig.error_from(lambda: rig.charger.set_power(2.3))
    rig.poll_until(lambda: rig.flows(TOP_KW) or rig.charger.set_power(2.3))


def test_an_e_golf_on_3_3_006_gets_an_error_that_says_what_to_do(ovms):
    rig = ovms("e-golf", "3.3.006")
    assert "wallbox" in rig.error_from(lambda: rig.charger.set_power(0))
    rig.charger.set_power(TOP_KW)
    assert rig.flows(TOP_KW)


def test_a_command_that_takes_22_s_is_no_error_and_is_sent_once(ovms):
    rig = ovms("e-up", "3.3.005")
    rig.poll_until(lambda: rig.charger.read().charging)
    for kw in (0, TOP_KW):
        run_for(rig, 50, lambda kw=kw: rig.charger.set_power(kw), step_s=2)
        assert rig.charger.read().charging is bool(kw)
    assert sent(rig) == ["charge stop", "charge start"]


def test_a_command_that_is_never_answered_becomes_an_error(ovms):
    rig = ovms("leaf")
    rig.poll_until(lambda: rig.charger.read().charging)
    rig.device._run_command = lambda command, reply_to: None
    assert "did not answer" in rig.error_from(lambda: rig.charger.set_power(0), step_s=10)


def test_an_e_up_s_refusal_to_do_what_is_already_so_is_no_error(ovms):
    rig = ovms("e-up-obd")
    rig.poll_until(lambda: rig.charger.read().charging)
    rig.car.sleep()
    assert fresh(rig, rig.charger.read).charging is False
    for kw in (TOP_KW, 0):
        run_for(rig, 40, lambda kw=kw: rig.charger.set_power(kw), step_s=10)
    assert sent(rig) == ["charge start", "charge stop"]


def test_old_firmware_is_asked_for_metrics_while_charging_and_left_alone_in_a_pause(ovms):
    rig = ovms("leaf", "3.3.005")
    rig.poll_until(lambda: rig.charger.read().charging)
    ages = []
    run_for(rig, 900, lambda: ages.append(rig.read_car().age_s), step_s=10)
    assert max(ages) < 300  # 60 s and the time to answer; unasked it would reach 600 s
    assert len(sent(rig, "server")) <= 18
    pause(rig)
    run_for(rig, 300, rig.read_car)
    rig.device.received.clear()
    run_for(rig, HOUR, lambda: rig.charger.set_power(0))
    assert sent(rig, "") == []


def test_an_event_brings_the_metrics_without_the_wait(ovms):
    rig = ovms("leaf", "3.3.005")
    pause(rig)
    fresh(rig, rig.read_car)
    rig.car.drive(km=10, duration_s=600)
    assert rig.poll_until(lambda: rig.read_car().driving, step_s=0)


def test_an_answer_to_a_command_does_not_make_old_metrics_fresh(ovms):
    rig = ovms("leaf", "3.3.005", has_charge_control=False)
    fresh(rig, rig.read_car)
    last_report = rig.device._values()
    rig.device._values = lambda: last_report
    rig.device._publish_again = lambda: None
    rig.car.clock.advance(400)
    assert "refused" in rig.error_from(lambda: rig.charger.set_power(0))
    assert rig.read_car().age_s >= 400


def test_a_state_of_charge_that_stands_still_while_charging_grows_old(ovms):
    rig = ovms("leaf")
    fresh(rig, rig.read_car)
    rig.car.change_quirks(silent_when_parked=True)
    run_for(rig, 1200, rig.read_car)
    assert rig.read_car().soc_age_s >= 1000
    rig.car.change_quirks(silent_when_parked=False)
    assert fresh(rig, rig.read_car).soc_age_s is None


def test_a_retained_metric_that_the_module_no_longer_has_is_dropped(ovms):
    rig = ovms("e-golf")
    prefix = f"{rig.device.base}/metric/v/c"
    rig.retain({f"{prefix}/pilot": b"yes", f"{prefix}/power": b"3.3"})
    assert fresh(rig, rig.charger.read).power_kw is None
    rig.car.unplug()
    assert fresh(rig, rig.charger.read).plugged is False


def test_a_late_will_does_not_keep_a_module_offline(ovms):
    rig = ovms("leaf", "3.3.005")
    fresh(rig, rig.read_car)
    rig.retain({f"{rig.device.base}/metric/s/v3/connected": b"no"})
    assert "offline" in rig.error_from(rig.read_car, step_s=0)
    since = rig.car.clock.now()
    assert rig.poll_until(rig.read_car).charging
    assert rig.car.clock.now() - since < 300


def test_a_fast_charge_long_ago_does_not_pass_for_dc_at_home(ovms):
    rig = ovms("ideal")
    rig.car.plug(dc_kw=50)
    assert fresh(rig, rig.charger.read).dc is True
    rig.car.soc = 100
    rig.car.plug()
    assert (fresh(rig, rig.charger.read).dc, metric(rig, "v/c/type")) == (False, "ccs")


def test_a_public_charge_is_not_stopped_on_the_first_half_of_a_report(ovms):
    """The charging flag goes out before the position, which was last reported at home."""
    rig = ovms("leaf", "3.3.005", sends_events=False)
    pause(rig)
    fresh(rig, rig.charger.read)
    publish = rig.device._publish

    def slowly(name, *rest):
        publish(name, *rest)
        time.sleep(0.2 * (name == "metric/v/c/charging"))

    rig.device._publish = slowly
    rig.car.drive(km=5, duration_s=300, plugs_in=False)
    run_unwatched(rig, 300)
    rig.car.plug(at_home=False)
    rig.car.clock.advance(300)
    until(lambda: rig.charger.set_power(0) or rig.charger.read().at_home is False)
    assert sent(rig) == ["charge stop"]


def hold(rig, fallback, kw=0):
    rig.charger.set_fallback(fallback)
    rig.charger.set_power(kw)
    return rig.charger.read().fallback_start


def arm(rig, kw=TOP_KW):
    fallback = Fallback(rig.car.clock.now() + 2 * HOUR, kw)
    pause(rig)
    assert rig.poll_until(lambda: hold(rig, fallback)) == fallback.start
    return fallback


def run_past(rig, fallback):
    rig.car.clock.advance(fallback.start - rig.car.clock.now() - 120)
    run_unwatched(rig, 60)
    assert rig.flows(0)
    run_unwatched(rig, 300)


@pytest.mark.parametrize(
    ("model", "kw", "flows"), [("leaf", TOP_KW, TOP_KW), ("e-golf", 2.76, 2.3)]
)
def test_the_module_ends_a_pause_by_itself(ovms, model, kw, flows):
    rig = ovms(model, charger={"current_steps": kw < TOP_KW})
    fallback = arm(rig, kw)
    exchange(rig)
    rig.close()
    run_past(rig, fallback)
    assert rig.flows(flows)


def test_the_fallback_is_set_again_after_a_reboot_and_otherwise_seldom(ovms):
    rig = ovms("leaf")
    fallback = arm(rig)
    run_for(rig, 600, lambda: hold(rig, fallback))
    assert len(sent(rig, "script")) == 1
    rig.device.reset()
    rig.poll_until(lambda: hold(rig, fallback) and len(sent(rig, "script")) == 2, step_s=0)
    exchange(rig)
    rig.close()
    run_past(rig, fallback)
    assert rig.flows(TOP_KW)


def test_a_fallback_that_an_earlier_process_set_is_withdrawn(ovms):
    rig = ovms("leaf")
    fallback = arm(rig)
    rig.close()
    rig.open()
    run_for(rig, 120, lambda: hold(rig, None))
    run_past(rig, fallback)
    assert rig.flows(0)


def test_a_module_without_scripts_pauses_and_claims_no_fallback(ovms):
    rig = ovms("leaf", runs_scripts=False)
    fallback, claims = Fallback(rig.car.clock.now() + HOUR, TOP_KW), set()
    run_for(rig, 900, lambda: claims.add(hold(rig, fallback)))
    assert (claims, rig.flows(0), len(sent(rig, "script"))) == ({None}, True, 1)


MODULE_IN_JAVASCRIPT = """
const metrics = {"m.monotonic": 500, "v.p.odometer": 1234.5}, handlers = new Map(), log = [];
let tokens = 0;
Object.assign(globalThis, {
  print() {},
  OvmsMetrics: {AsFloat: name => metrics[name]},
  OvmsCommand: {Exec: command => log.push([(metrics["m.monotonic"] - 500) / 60, command])},
  PubSub: {
    subscribe: (event, call) => (handlers.set(`${event} ${++tokens}`, call), `${event} ${tokens}`),
    unsubscribe: token => handlers.delete(token),
  },
});
const {scripts, km} = JSON.parse(process.argv[1]);
scripts.forEach(script => (0, eval)(script));
metrics["v.p.odometer"] += km;
for (let minute = 0; minute < 20; minute++) {
  metrics["m.monotonic"] += 60;
  for (const [token, call] of [...handlers]) if (token.startsWith("ticker.60 ")) call();
}
console.log(JSON.stringify([log, handlers.size]));
"""


@pytest.mark.skipif(not shutil.which("node"), reason="needs node to run the script")
@pytest.mark.parametrize(
    ("timers", "km", "expected"),
    [
        ([(600, ["a", "b"])], 0, [[10, "a"], [11, "b"]]),
        ([(60, ["a"]), (300, ["b"])], 0, [[5, "b"]]),
        ([(60, ["a"]), None], 0, []),
        ([None], 0, []),
        ([(60, ["a"])], 3, []),
    ],
)
def test_the_timer_script_runs_its_commands_once_unless_replaced_or_driven(timers, km, expected):
    scripts = [timer_script(*timer) if timer else CANCEL_SCRIPT for timer in timers]
    assert not any("'" in script for script in scripts)  # the module's shell has no escapes
    command = ["node", "-e", MODULE_IN_JAVASCRIPT, json.dumps({"scripts": scripts, "km": km})]
    assert json.loads(subprocess.check_output(command)) == [expected, 0]
