"""Seeded noise must give no crash, no hang and no value outside its range."""

import random

import pytest

from hw.devices import DeviceError
from hw.sim.wire import garble
from hw.vehicles.obd import elm327
from hw.vehicles.obd.profile import builtin_profiles, load_profile
from hw.vehicles.obd.replies import parse_reply, split_lines
from hw.vehicles.obd.signals import PLAUSIBLE
from tests.support.waiting import until

WORDS = [b"NO DATA", b"?", b"7EC037F2278", b"7EC1FFF620101000000", b"7EC00", b"7EC10", b"\xfc\0"]


def near_miss(query, chance):
    sender = query.reply or query.header
    echo = f"{int(query.request[:2], 16) + 0x40:02X}{query.request[2:]}"
    first = f"{sender}10{chance.randrange(70):02X}{(echo + chance.randbytes(4).hex())[:12]}"
    lines = [first, *(f"{sender}2{n:X}{chance.randbytes(7).hex()}" for n in range(1, 10))]
    lines = [line.encode() for line in lines]
    if chance.random() < 0.3:
        lines.insert(chance.randrange(10), chance.choice([*WORDS, chance.randbytes(30)]))
    return garble(b"\r".join(lines), chance.choice([0, 0.01, 0.2]), chance)


@pytest.mark.parametrize("profile", builtin_profiles())
def test_the_parser_gives_plausible_values_or_none(profile):
    chance, queries, decoded = random.Random(profile), load_profile(profile).queries, 0
    for _ in range(1000):
        query = chance.choice(queries)
        lines = split_lines(near_miss(query, chance))
        for signal, value in query.decode(
            parse_reply(lines, query.request, len(query.header))
        ).items():
            low, high = PLAUSIBLE.get(signal, (False, True))
            assert low <= value <= high
            decoded += 1
    assert decoded > 50


def read_or_none(rig):
    try:
        return rig.run(5)[-1]
    except DeviceError:
        return None


@pytest.mark.parametrize("seed", range(3))
def test_the_driver_outlives_a_noisy_line_and_a_flood(garage, monkeypatch, seed):
    rig = garage("kona_niro")
    rig.car.drive(1000, 86400)
    rig.read()
    with monkeypatch.context() as impatient:
        for timeout in ("PROBE_TIMEOUT_S", "COMMAND_TIMEOUT_S", "REQUEST_TIMEOUT_S", "SETTLE_S"):
            impatient.setattr(elm327, timeout, 0.02)
        rig.adapter.set_noise(0.004 * (seed + 1))
        for _ in range(25):
            read_or_none(rig)
        rig.adapter.set_noise(0)
        rig.adapter.wire.write(random.Random(seed).randbytes(50_000))
    recovered = until(
        lambda: (reading := read_or_none(rig)) and reading.soc and reading.age_s == 0 and reading
    )
    assert recovered.soc == pytest.approx(rig.car.soc, abs=0.5)
