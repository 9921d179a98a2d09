"""The serial line protocol, with the test as the device."""

import contextlib
import json
import threading
from dataclasses import replace

import pytest

from hw.backends import open_devices
from hw.clock import ManualClock
from hw.device_settings import ChargerSettings, VehicleSettings
from hw.devices import DeviceError, Fallback, Reading
from hw.links import line_format
from hw.links.serial import MAX_BUFFERED, PortBusy, SerialLink
from hw.sim.wire import Wire
from tests.support.devices import RATING, START
from tests.support.waiting import until


class Device:
    def __init__(self, wire, **settings):
        self.wire, self.clock, self.news = wire, ManualClock(START), threading.Event()
        vehicle = VehicleSettings(port=wire.path, **settings)
        self.vehicle, self.charger = open_devices(
            vehicle, ChargerSettings(), RATING, self.clock, None, self.news.set
        )
        self.vehicle.read(Reading())
        self._marks = 0

    def say(self, *lines):
        """The reading once they are all in, which a mark on the odometer shows."""
        self._marks += 1
        for line in lines:
            self.wire.write(line.encode("latin-1") + b"\n")
        self.wire.write(line_format.encode({"odometer_km": self._marks}, checksummed=True))
        until(lambda: self.charger.read().odometer_km == self._marks)
        return replace(self.vehicle.read(Reading()), odometer_km=None)

    def heard(self):
        return self.wire.read(0.05).splitlines()


@pytest.fixture
def open_device():
    with Wire() as wire, contextlib.ExitStack() as stack:

        def opened(**settings):
            device = Device(wire, **settings)
            stack.callback(device.vehicle.close)
            return device

        yield opened


@pytest.fixture
def device(open_device):
    return open_device()


def test_a_field_that_is_left_out_stays_and_null_is_unknown(device):
    device.say('{"speed_kmh": 0, "plugged": true, "soc": 54.5}')
    assert device.say('{"soc": 55}\r', "{}") == Reading(soc=55, plugged=True, speed_kmh=0)
    assert device.say('{"plugged": null, "colour": "red"}') == Reading(soc=55, speed_kmh=0)


def test_the_optional_flags_and_the_fault_are_read(device):
    line = '{"dc": 1, "at_home": false, "driving": false, "fault": "too\\u001b hot"}'
    assert device.say(line) == Reading(dc=True, at_home=False, driving=False, fault="too hot")
    assert device.say('{"fault": ""}').fault is None


def test_an_old_reading_has_its_age_and_only_a_long_silence_is_an_error(device):
    device.say('{"soc": 50}')
    device.clock.advance(590)
    reading = device.vehicle.read(Reading())
    assert (reading.soc, reading.age_s) == (50, 590)
    device.clock.advance(20)
    with pytest.raises(DeviceError, match="no readable line"):
        device.vehicle.read(Reading())
    assert device.say('{"soc": 51}') == Reading(soc=51)


def test_other_fields_do_not_make_an_old_state_of_charge_look_fresh(device):
    device.say('{"soc": 50, "plugged": true}')
    device.clock.advance(2400)
    assert device.say('{"speed_kmh": 0}') == Reading(plugged=True, speed_kmh=0)


@pytest.mark.parametrize(
    "junk",
    [
        '{"soc": NaN, "speed_kmh": Infinity, "power_kw": 1e999}',
        '{"soc": 100.1, "speed_kmh": -1, "power_kw": 7400, "plugged": 2}',
        '{"soc": "55", "plugged": "no", "fault": 3, "speed_kmh": [1], "dc": {}}',
        '{"soc": true}',
        '{"soc": ' + "9" * 900 + "}",
        '{"soc": 1',
        '{"old": {"soc": 1}',
        '{"soc": 1}*0000',
        '{"soc": ' + "[" * 1000 + "}",
        "[1, 2]",
        "\xff\xfe\x00",
    ],
    ids=lambda junk: ascii(junk[:24]),
)
def test_junk_changes_nothing_and_is_noted(device, junk):
    before = device.say('{"soc": 50, "plugged": true}')
    assert device.say(junk) == before
    assert device.vehicle.link.complaint


def test_one_bad_field_does_not_cost_the_others(device):
    assert device.say('{"soc": 255, "plugged": true}') == Reading(plugged=True)


@pytest.mark.parametrize("before", ["\x00\xfc", '{"plugged": fal', "booting... "])
def test_a_line_is_found_behind_what_a_restart_leaves(device, before):
    assert device.say(before + '{"soc": 42}') == Reading(soc=42)


def test_a_line_may_come_in_pieces(device):
    device.wire.write(b'{"soc": 4')
    assert device.charger.read().soc is None
    assert device.say("2}").soc == 42


def test_a_plug_in_is_news_at_once_and_a_repeat_is_not(device):
    device.say('{"plugged": true}')
    assert device.news.is_set()
    device.news.clear()
    device.say('{"plugged": true, "soc": 50}')
    assert not device.news.is_set()


def test_the_setpoint_goes_out_on_change_and_within_5_s_to_a_silent_device(device):
    for _ in range(3):
        device.charger.set_power(7.36)
    assert device.heard() == [b'{"set_kw": 7.36}']
    device.charger.set_power(0)
    assert device.heard() == [b'{"set_kw": 0.0}']
    for wait_s in (3, 3, 3600):
        device.clock.advance(wait_s)
        device.charger.read()
        device.charger.set_power(0)
        assert device.heard() == [b'{"set_kw": 0.0}']


def test_the_checksum_is_crc_16_ccitt_false():
    assert line_format._checksum(b"123456789") == 0x29B1


def test_the_controller_answers_a_checksum_with_a_checksum(device):
    device.say()
    device.charger.set_power(0)
    assert line_format.decode(device.heard()[0]) == line_format.Line({"set_kw": 0}, True)
    device.wire.write(b'{"soc": 50}\n')
    until(lambda: device.charger.read().soc)
    device.charger.release()
    assert json.loads(device.heard()[0]) == {"set_kw": 7.36}


def test_with_checksum_set_a_plain_line_is_refused(open_device):
    assert open_device(checksum=True).say('{"soc": 50}').soc is None


def test_a_device_that_echoes_another_setpoint_is_reported(device):
    device.charger.set_power(0)
    device.say('{"set_kw": 7.4}')
    device.charger.set_power(0)
    device.clock.advance(11)
    device.say('{"set_kw": 7.4}')
    with pytest.raises(DeviceError, match=r"keeps 7\.4 kW, not 0"):
        device.charger.set_power(0)
    device.say('{"set_kw": 0}')
    device.charger.set_power(0)


def test_two_threads_share_the_port_without_corrupting_a_line(rig_for):
    rig = rig_for("serial")
    done, socs = threading.Event(), set()

    def keep_reading():
        while not done.wait(0.001):
            socs.add(rig.read_car().soc)

    reader = threading.Thread(target=keep_reading)
    reader.start()
    for step in range(200):
        rig.charger.set_power(7.36 * (step % 2))
    until(lambda: rig.device.commands == 200 and 40 in socs)
    done.set()
    reader.join()
    assert socs <= {None, 40}


def test_a_charger_with_its_own_port_and_baud_leaves_the_vehicle_s_alone():
    with Wire() as car_wire, Wire() as charger_wire:
        vehicle, charger = open_devices(
            VehicleSettings(port=car_wire.path),
            ChargerSettings(port=charger_wire.path, baud=9600),
            RATING,
            ManualClock(START),
            None,
        )
        with contextlib.closing(vehicle), contextlib.closing(charger):
            vehicle.read(Reading())
            charger.set_power(0)
            assert (car_wire.controller_baud, charger_wire.controller_baud) == (115200, 9600)
            assert (car_wire.read(0), charger_wire.read(5)) == (b"", b'{"set_kw": 0.0}\n')


def test_an_endless_line_is_dropped_whole_in_a_bounded_buffer():
    with Wire() as wire, contextlib.closing(SerialLink(wire.path, 115200)) as link:
        link.open()
        for _ in range(100):
            wire.write(b"x" * 2000)
            assert link.read_until(b"\n", 0.002) is None
            assert len(link._buffer) <= MAX_BUFFERED
        wire.write(b"tail\nnext\n")
        assert link.read_until(b"\n", 5) == b"next"


def test_a_port_is_held_by_one_link_at_a_time():
    with Wire() as wire:
        first, second = SerialLink(wire.path, 9600), SerialLink(wire.path, 9600)
        first.open()
        with pytest.raises(PortBusy):
            second.open()
        first.close()
        second.write(b"x")
        second.close()
        assert wire.read(5) == b"x"


def test_a_device_that_never_reads_cannot_hang_a_write(monkeypatch):
    monkeypatch.setattr("hw.links.serial.WRITE_TIMEOUT_S", 0.05)
    with Wire() as wire, pytest.raises(DeviceError, match="lost"):
        SerialLink(wire.path, 9600).write(b"x" * 10**6)


def test_a_fallback_rides_on_the_setpoint_line_and_fits_a_64_byte_buffer(device):
    device.say()
    device.charger.set_fallback(Fallback(START + 7 * 86400, 7.36))
    device.charger.set_power(0)
    (line,) = device.heard()
    assert line.startswith(b'{"set_kw": 0.0, "resume_s": 604800, "resume_kw": 7.36}*')
    assert len(line) < 63
    device.charger.release(0)
    assert line_format.decode(device.heard()[0]).content == {"set_kw": 0}


@pytest.mark.parametrize(
    ("echo", "confirmed"),
    [
        ('{"set_kw": 0, "resume_s": 3597, "resume_kw": 7.4}', True),
        ('{"set_kw": 0}', False),
        ('{"set_kw": 0, "resume_s": 900, "resume_kw": 7.4}', False),
        ('{"set_kw": 0, "resume_s": 3600, "resume_kw": 3.7}', False),
        ('{"set_kw": 0, "resume_s": "3600", "resume_kw": 7.4}', False),
        ('{"resume_s": null, "resume_kw": null}', False),
    ],
)
def test_only_a_fresh_echo_of_the_same_fallback_confirms_it(device, echo, confirmed):
    device.charger.set_fallback(Fallback(START + 3600, 7.36))
    device.charger.set_power(0)
    assert device.charger.read().fallback_start is None
    device.say('{"resume_s": 3600, "resume_kw": 7.36}', echo)
    assert device.charger.read().fallback_start == (START + 3600 if confirmed else None)
    device.clock.advance(121)
    device.say()
    assert device.charger.read().fallback_start is None


def test_a_fallback_that_is_due_does_not_fight_a_running_controller(device):
    device.charger.set_fallback(Fallback(START - 5, 7.36))
    device.charger.set_power(0)
    assert json.loads(device.heard()[0])["resume_s"] > 60


def test_a_device_that_ignores_the_fallback_still_pauses(rig_for):
    rig = rig_for("serial")
    rig.device.set_options(holds_fallback=False)
    rig.charger.set_fallback(Fallback(START + 3600, 7.36))
    rig.settle(0)
    rig.poll_until(lambda: rig.charger.read().power_kw == 0)
    assert rig.charger.read().fallback_start is None


def test_a_measurement_that_is_not_repeated_shows_its_own_age(device):
    device.say('{"soc": 50}')
    device.clock.advance(40)
    device.say('{"power_kw": 7}')
    device.clock.advance(50)
    assert device.say("{}") == Reading(soc=50, power_kw=7, age_s=50, soc_age_s=90)


def test_a_wallbox_s_port_tells_of_a_guest(rig_for):
    rig = rig_for("serial")
    rig.device.set_options(stationary=True)
    rig.car.plug_guest(soc=70)
    rig.poll_until(lambda: rig.charger.read().power_kw and rig.charger.read().soc is None)
    assert (rig.charger.read().plugged, rig.car.plugged) == (True, False)
