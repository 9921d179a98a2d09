"""Seeded fuzzing of the serial line and RAPI parsers, alone and behind a real pty."""

import contextlib
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hw.devices import DeviceError, Reading
from hw.links import line_format, rapi
from hw.sim.wire import garble

REPORT = {"speed_kmh": 0, "plugged": True, "soc": 54.5, "odometer_km": 12345.6, "power_kw": 0}
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=3,
)


def mutants(message, count):
    chance = random.Random(1)
    for _ in range(count):
        cut = message[: chance.randrange(len(message))] * chance.choice((0, 0, 1, 40))
        yield cut + garble(message, chance.choice((0.01, 0.05, 0.5)), chance)


def assert_valid(fields):
    for name, (low, high) in (line_format.RANGES | line_format.ECHO_RANGES).items():
        assert fields.get(name) is None or low <= fields[name] <= high
    assert all(isinstance(fields.get(name), bool | None) for name in line_format.FLAGS)


@given(
    st.dictionaries(
        st.sampled_from([*REPORT, "fault", "dc", "button", *line_format.ECHO_RANGES]), ANY_JSON
    )
)
def test_any_value_in_any_field_is_valid_or_refused(content):
    line = line_format.decode(line_format.encode(content, checksummed=False))
    assert_valid(line_format.readable_fields(line.content if line else {})[0])


def test_a_corrupted_plain_line_never_gives_a_value_out_of_range():
    lines = [line_format.decode(m) for m in mutants(line_format.encode(REPORT, False), 10_000)]
    assert 1000 < sum(line is not None for line in lines) < 9000
    for line in filter(None, lines):
        assert_valid(line_format.readable_fields(line.content)[0])


def test_a_corrupted_line_never_passes_its_checksum():
    lines = [line_format.decode(m) for m in mutants(line_format.encode(REPORT, True), 10_000)]
    passed = [line.content for line in lines if line and line.checksummed]
    assert 1000 < len(passed) < 9000
    assert all(content == REPORT for content in passed)


@pytest.mark.parametrize(
    ("text", "sequence", "frame"),
    [("GS", None, b"$GS^30\r"), ("SC 16 V", None, b"$SC 16 V^65\r"), ("GS", 1, b"$GS :01^2B\r")],
)
def test_rapi_frames_match_the_firmware_s_examples(text, sequence, frame):
    assert rapi.encode(text, sequence) == frame
    name, *arguments = text.split()
    assert rapi.decode(frame) == rapi.Frame(name, tuple(arguments), sequence)


def test_a_corrupted_rapi_reply_is_nearly_always_refused():
    """An 8-bit XOR lets about one double error in 256 through; the driver's range checks follow."""
    whole = b"$OK 03 120 03 0540 :01^09\r"
    frames = [rapi.decode(mutant) for mutant in mutants(whole, 20_000)]
    right = frames.count(rapi.decode(whole))
    assert 2000 < right < 18_000
    assert len(frames) - right - frames.count(None) < 20


@given(st.binary(max_size=200), st.sampled_from([b"", b"$", b"$OK ", b"{", b'{"soc":']))
def test_random_bytes_are_not_a_message(noise, start):
    assert rapi.decode(start + noise + b"\x80") is None
    assert line_format.decode(start + noise + b"\x80") is None


def test_the_serial_back_end_outlives_a_flood_of_noise(rig_for):
    rig = rig_for("serial", checksum=False, vehicle={"checksum": False})
    chance = random.Random(2)
    for mutant in mutants(line_format.encode(REPORT, False), 1500):
        rig.device.wire.write(mutant + chance.randbytes(chance.choice((0, 0, 300))))
        assert 0 <= (rig.vehicle.read(Reading()).soc or 0) <= 100
    rig.car.soc = 77
    assert rig.poll_until(lambda: rig.read_car().soc == pytest.approx(77, abs=2))


def test_the_openevse_back_end_outlives_well_formed_nonsense(rig_for, short_waits, monkeypatch):
    rig = rig_for("openevse")
    chance = random.Random(3)
    words = ("03", "fe", "-1", "32", "0100", "9" * 16, "x", "1e9", "", "ffff", "0", "16")

    def nonsense(query):
        return " ".join(
            [chance.choice(("OK", "NK")), *chance.choices(words, k=chance.randrange(7))]
        )

    with monkeypatch.context() as patch:
        patch.setattr(rig.device, "_answer", nonsense)
        for step in range(300):
            rig.car.clock.advance(2)
            with contextlib.suppress(DeviceError):
                kw = rig.charger.read().power_kw or 0
                assert math.isfinite(kw) and 0 <= kw < 40
                rig.charger.set_power(rig.top_kw * (step % 2))
    rig.settle(4.14)
