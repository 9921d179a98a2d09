"""An emulator stands in for the real device on the far side of the tap."""

import contextlib
import json
import subprocess

import pytest

from hw.bench.replay import Replayer
from hw.clock import ManualClock
from hw.devices import Reading
from hw.links.rapi import RapiLink, encode
from hw.links.serial import SerialLink
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator, Quirks
from hw.sim.wire import Wire
from hw.vehicles.obd.vehicle import ObdVehicle
from tests.support.cli import PROGRAM, chargetide
from tests.support.obd import RATING
from tests.support.waiting import until


def write(path, protocol, *chunks):
    header = {"format": "chargetide-recording", "version": 1, "protocol": protocol}
    rows = [dict(zip(("time_s", "from", "data"), chunk, strict=True)) for chunk in chunks]
    path.write_text("".join(json.dumps(line) + "\n" for line in (header, *rows)))
    return path


@contextlib.contextmanager
def replaying(path):
    clock = ManualClock(0)
    with Wire() as wire, Replayer(SimulatedCar(RATING, clock), wire, path, zero=0):
        yield wire.path, clock


def read_leaf(port):
    with contextlib.closing(ObdVehicle(str(port), "nissan_leaf", ManualClock(0))) as vehicle:
        return vehicle.read(Reading())


def test_a_car_reads_the_same_live_and_replayed(tmp_path):
    car = SimulatedCar(RATING, ManualClock(0), soc=43.2)
    car.drive(50, 3600)
    file, link = tmp_path / "leaf.jsonl", tmp_path / "obd"
    with Wire() as wire, Elm327Emulator(car, wire, "nissan_leaf", Quirks(9600, stray=b"\xfc")):
        options = ["--port", wire.path, "--protocol", "elm327", "--link", link]
        with subprocess.Popen([PROGRAM, "bench", "record", file, *options]) as tap:
            try:
                until(file.exists)
                live = read_leaf(link)
            finally:
                tap.terminate()
    assert (tap.returncode, link.is_symlink()) == (0, False)
    assert (live.soc, live.speed_kmh) == (43.2, 50)
    with replaying(file) as (port, _):
        assert read_leaf(port) == live


def test_a_charger_answers_as_it_did_at_that_time_under_the_new_sequence_ids(tmp_path):
    def frame(text, sequence=None):
        return encode(text, sequence).decode()

    file = write(
        tmp_path / "evse.jsonl",
        "rapi",
        (0, "controller", frame("G0", 0x41)),
        (0.1, "device", frame("AT 01 01 32 0000") + frame("OK 0", 0x41)),
        (60, "controller", frame("G0", 0x42)),
        (60.1, "device", frame("OK 1", 0x42)),
    )
    with (
        replaying(file) as (port, clock),
        contextlib.closing(RapiLink(SerialLink(port, 9600))) as link,
    ):
        assert link.ask("G0").arguments == ("0",)
        clock.advance(61)
        assert link.ask("G0").arguments == ("1",)
        assert link.ask("GV").name == "NK"


def test_a_stream_is_played_by_the_clock_and_a_torn_last_line_is_dropped(tmp_path):
    file = write(tmp_path / "line.jsonl", "serial", (1, "device", "one\n"), (9, "device", "two\n"))
    file.write_text(file.read_text() + '{"time_s": 10, "fr')
    with replaying(file) as (port, clock), contextlib.closing(SerialLink(port, 9600)) as link:
        link.open()
        clock.advance(2)
        assert link.read_until(b"\n", 20) == b"one"
        assert link.read_until(b"\n", 0.05) is None
        clock.advance(8)
        assert link.read_until(b"\n", 20) == b"two"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "line 1"),
        ('"one', '"\\u20ac', "line 2"),
        ('"serial"', '"rapi"', "holds nothing from a device"),
    ],
)
def test_a_wrong_recording_is_refused(tmp_path, old, new, message):
    file = write(tmp_path / "line.jsonl", "serial", (1, "device", "one\n"))
    file.write_text(file.read_text().replace(old, new))
    result = chargetide("bench", "replay", file)
    assert result.code == 2 and message in result.err


def test_a_recording_is_never_overwritten(tmp_path):
    file = write(tmp_path / "line.jsonl", "serial")
    result = chargetide("bench", "record", file, "--port", tmp_path / "no", "--protocol", "serial")
    assert result.code == 2 and "exists already" in result.err
