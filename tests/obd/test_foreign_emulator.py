"""The driver against PyPI's ELM327-emulator, which others wrote.

Its licence is non-commercial, so it is no dependency. docs/cars.md says how to run this.
"""

import contextlib

import pytest

from hw.clock import ManualClock
from hw.devices import Reading
from hw.vehicles.obd.vehicle import ObdVehicle

elm = pytest.importorskip("elm", reason="ELM327-emulator is an optional peer")
messages = pytest.importorskip("elm.obd_message")

KONA_SOC = "00" * 31 + "85" + "00" * 11


def entry(header, request, response):
    return {"Request": f"^{request}$", "Header": header, "Descr": request, "Response": response}


def frame(sender, data):
    return messages.HD(sender) + messages.SZ(f"{len(data) // 2:02X}") + messages.DT(data)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # it writes a log where it stands

    def read(profile, *entries):
        peer = elm.Elm(batch_mode=True)
        port = peer.get_pty()
        if entries:
            peer.ObdMessage["ours"] = {str(index): e for index, e in enumerate(entries)}
            peer.set_sorted_obd_msg("ours")
        vehicle = ObdVehicle(port, profile, ManualClock(0), min_voltage=0, alarm=False)
        with peer, contextlib.closing(vehicle):
            return vehicle.read(Reading())

    return read


def test_its_own_car_gives_a_speed_and_no_charge(read):
    reading = read("standard")
    assert reading.speed_kmh is not None
    assert reading.soc is None


def test_a_long_answer_in_its_own_framing(read):
    assert read("kona_niro", entry("7E4", "220105", messages.PA(KONA_SOC))).soc == 66.5


def test_a_unit_that_needs_a_receive_filter(read):
    assert read("nissan_leaf", entry("797", "221234", frame("79A", "62123402"))).plugged is True


def test_an_error_line_leaves_the_other_signals(read):
    reading = read(
        "chevrolet_bolt",
        entry("7E4", "228334", messages.ST("CAN ERROR")),
        entry("7E0", "22000D", messages.PA("41")),
    )
    assert (reading.soc, reading.speed_kmh) == (None, 65)
