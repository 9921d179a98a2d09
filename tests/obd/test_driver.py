from contextlib import closing

import pytest

from hw.clock import ManualClock
from hw.devices import DeviceError, Reading
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator, Quirks
from hw.vehicles.obd import elm327
from hw.vehicles.obd.profile import builtin_profiles, load_profile
from hw.vehicles.obd.read_only_port import ForbiddenCommandError, ReadOnlyPort
from hw.vehicles.obd.replies import EcuAnswer, parse_reply
from hw.vehicles.obd.vehicle import ObdVehicle
from tests.support.obd import RATING, WifiWire
from tests.support.waiting import until

SOC = ("7E4", "7EC", "228334")
ANSWER = "7EC0462833499"


@pytest.fixture
def driving(garage):
    def start(profile="chevrolet_bolt", quirks=None):
        rig = garage(profile, quirks)
        rig.car.drive(50, 3600)
        return rig

    return start


def soc_of(rig, profile):
    query = next(query for query in load_profile(profile).queries if query.soc)
    return query.decode(rig.driver.request(query.header, query.reply, query.request)).get("soc")


@pytest.mark.parametrize("profile", builtin_profiles())
def test_each_profile_reads_the_simulated_car(driving, profile):
    assert soc_of(driving(profile), profile) == pytest.approx(60, abs=0.3)


def test_the_baud_rate_is_found(driving, monkeypatch):
    monkeypatch.setattr(elm327, "SLOW_PROBE_FACTOR", 0.2)
    rig = driving(quirks=Quirks(baud=9600))
    assert rig.driver.voltage() == 14.4
    assert rig.driver.baud == 9600


@pytest.mark.parametrize(
    ("profile", "quirks"),
    [
        ("nissan_leaf", Quirks(banner=b"\xfcELM327 v1.5", stray=b"\0")),
        ("nissan_leaf", Quirks(banner=b"OBDII v2.1", ignored=("ATE0", "ATS0"))),
        ("nissan_leaf", Quirks(unknown=("ATCRA", "ATAT", "ATL0", "ATCAF"))),
        ("kona_niro", Quirks(unknown=("ATFC",))),
        ("vw_meb", Quirks(unknown=("ATCP", "ATS0"))),
        ("standard_29bit", Quirks(unknown=("ATCP", "ATSH18"))),
    ],
)
def test_a_clone_is_worked_around(driving, profile, quirks):
    assert soc_of(driving(profile, quirks), profile) == pytest.approx(60, abs=0.3)


def test_an_adapter_that_cannot_address_the_unit_sends_nothing(driving):
    rig = driving("vw_meb", Quirks(unknown=("ATCP", "ATSH17")))
    with pytest.raises(DeviceError, match="cannot send to 17FC007B"):
        soc_of(rig, "vw_meb")
    assert rig.adapter.requests == 0


def test_a_broadcast_is_heard_after_a_filter_was_set(driving):
    rig = driving("standard")
    rig.driver.request("7E4", "7EC", "220101")
    assert soc_of(rig, "standard") == pytest.approx(60, abs=0.3)


@pytest.mark.parametrize("quirks", [Quirks(), Quirks(ignored=("ATE0",))])
def test_a_reported_brown_out_sets_the_adapter_up_again(driving, quirks):
    rig = driving("nissan_leaf", quirks)
    soc_of(rig, "nissan_leaf")
    rig.adapter.brown_out()
    assert soc_of(rig, "nissan_leaf") == pytest.approx(60)


def test_a_silent_reset_is_noticed_before_any_request_goes_astray(driving):
    rig = driving("nissan_leaf")
    soc_of(rig, "nissan_leaf")
    rig.adapter.reset()
    assert rig.driver.voltage() == 14.4
    assert soc_of(rig, "nissan_leaf") == pytest.approx(60)
    assert rig.adapter.requests == 2


@pytest.mark.parametrize("line", ["LV RESET", "ERR94", "ELM327 v1.5"])
def test_a_reset_during_a_request_is_followed_by_setup_and_a_retry(driving, line):
    rig = driving()
    rig.adapter.scripted.append([line])
    assert rig.driver.request(*SOC).answers["7EC"].data == b"\x99"
    assert rig.adapter.heard.count("ATZ") == 2


def test_an_error_line_is_named_and_costs_no_whole_frame(driving):
    rig = driving()
    errors = "?|UNABLE TO CONNECT|CAN ERROR|STOPPED|BUFFER FULL|BUS BUSY|BUS ERROR|FB ERROR"
    for error in [*errors.split("|"), "DATA ERROR", "ERR71"]:
        rig.adapter.scripted += [[error], [ANSWER, error], [error, ANSWER]]
        assert rig.driver.request(*SOC).problem == error
        for _ in range(2):
            assert rig.driver.request(*SOC).answers == {"7EC": EcuAnswer(b"\x99", 1)}


@pytest.mark.parametrize("lines", [[f"{ANSWER} <DATA ERROR"], [ANSWER, "<RX ERROR"]])
def test_a_frame_that_the_adapter_marks_as_corrupted_is_dropped(lines):
    reply = parse_reply(["7EA0462833411", *lines], "228334", 3)
    assert reply.answers == {"7EA": EcuAnswer(b"\x11", 1)}


@pytest.mark.parametrize(
    ("line", "answers"),
    [
        ("7E803415B337EA03415B44", {"7E8": b"\x33", "7EA": b"\x44"}),
        ("7E8 03 41 5B 7E AA AA AA AA7EA 03 41 5B 44", {"7E8": b"\x7e", "7EA": b"\x44"}),
        ("18DAF1DA03415B3318DAF1DB03415B44", {"18DAF1DA": b"\x33", "18DAF1DB": b"\x44"}),
        ("SEARCHING...7E803415B33CAN ERROR", {"7E8": b"\x33"}),
        ("7E803415B337EA03415B4", {"7E8": b"\x33"}),
        ("7E803415B37EA03415B44", {}),  # a digit is lost, so the cut would fall in the next id
    ],
)
def test_a_line_is_cut_only_where_a_frame_ends(line, answers):
    reply = parse_reply([line], "015B", 8 if line.startswith("18") else 3)
    assert {sender: answer.data for sender, answer in reply.answers.items()} == answers


def test_a_wifi_adapter_is_read_and_found_again_after_it_drops_the_connection():
    clock = ManualClock(0)
    car = SimulatedCar(RATING, clock, soc=60)
    car.drive(50, 3600)
    with closing(WifiWire()) as wire, Elm327Emulator(car, wire, "kona_niro") as adapter:
        assert adapter.config["vehicle"]["port"].startswith("socket://127.0.0.1:")
        with closing(ObdVehicle(wire.path, "kona_niro", clock)) as vehicle:
            assert vehicle.read(Reading()).soc == 60
            wire.hang_up()
            car.soc = 40
            clock.advance(5)
            with pytest.raises(DeviceError, match="lost socket://"):
                vehicle.read(Reading())
            assert vehicle.read(Reading()).soc == 40


@pytest.mark.parametrize(
    "noise", ["SEARCHING...", "ACT ALERT", "!LP ALERT", "7EC037F2278", "7EC0462123400", "7EC2101"]
)
def test_progress_alerts_pending_and_strays_are_skipped(driving, noise):
    rig = driving()
    rig.adapter.scripted.append([noise, ANSWER])
    assert rig.driver.request(*SOC).answers == {"7EC": EcuAnswer(b"\x99", 1)}


@pytest.mark.parametrize("lines", [["7EC037F2278"], ["7EC037F2278", "NO DATA"], ["7EC037F2221"]])
def test_a_slow_unit_is_asked_again_with_the_longest_timeout(driving, lines):
    rig = driving()
    rig.adapter.scripted.append(lines)
    assert rig.driver.request(*SOC).answers
    assert list(rig.adapter.heard)[-4:] == ["ATSTFF", "228334", "ATAT1", "ATST96"]


def test_a_refusal_is_named_and_not_repeated(driving):
    rig = driving()
    rig.adapter.scripted.append(["7EC037F2231"])
    assert rig.driver.request(*SOC).problem == "refused: unknown identifier"
    assert rig.adapter.requests == 1


def test_interleaved_units_and_a_wrapping_sequence_are_reassembled():
    def frames(sender, fill):
        rest = [f"{sender}2{number % 16:X}{fill * 7}" for number in range(1, 19)]
        return [f"{sender}10806101{fill * 4}", *rest]

    lines = [
        line for pair in zip(frames("7E8", "11"), frames("7EA", "22"), strict=True) for line in pair
    ]
    answers = parse_reply(lines, "2101", 3).answers
    assert answers == {"7E8": EcuAnswer(b"\x11" * 126, 126), "7EA": EcuAnswer(b"\x22" * 126, 126)}


@pytest.mark.parametrize("second", ["7EC2299999999999999", "7EC21999999", "7EC21999999999999X9"])
def test_nothing_after_a_lost_or_damaged_frame_is_used(second):
    lines = ["7EC1014610101020304", second, "7EC2299999999999999"]
    assert parse_reply(lines, "2101", 3).answers == {"7EC": EcuAnswer(b"\1\2\3\4", 18)}


def test_it_recovers_from_a_pulled_cable(driving):
    rig = driving()
    rig.driver.voltage()
    rig.adapter.pull_cable()
    with pytest.raises(DeviceError):
        rig.driver.voltage()
    rig.adapter.reconnect()
    assert rig.driver.request(*SOC).answers


def test_a_hung_adapter_is_an_error_and_gets_no_request(driving, monkeypatch):
    monkeypatch.setattr(elm327, "PROBE_TIMEOUT_S", 0.01)
    rig = driving(quirks=Quirks(baud=1200))
    with pytest.raises(DeviceError, match="no ELM327 answers"):
        rig.driver.request(*SOC)
    assert rig.adapter.requests == 0


NOT_READS = ["", "04", "1003", "1101", "14FFFFFF", "2E123400", "3101", "3E00", "2201", "22010100"]
SMUGGLED = ["010D\r04", "010D\n", "ATCAF0", "ATSH1D4", "ATFCSH1D4", "ATFCSD1101", "ATCP00"]


@pytest.mark.parametrize("command", [*NOT_READS, *SMUGGLED, "ATPP0CSV08", "ATSP0"])
def test_only_reads_reach_the_wire(garage, command):
    rig = garage("standard")
    port = ReadOnlyPort(elm327.SerialLink(rig.adapter.wire.path, 38400), listen_only=False)
    with pytest.raises(ForbiddenCommandError):
        port.send(command)
    port.send("ATI")
    until(lambda: rig.adapter.heard)
    port.close()
    assert list(rig.adapter.heard) == ["ATI"]


def test_listen_only_is_kept_at_the_wire_too(garage):
    rig = garage("standard")
    driver = elm327.Elm327(rig.adapter.wire.path, listen_only=True)
    with pytest.raises(ForbiddenCommandError):
        driver.request("7DF", None, "010D")
    driver.close()
    assert rig.adapter.requests == 0
