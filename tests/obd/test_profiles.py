import pytest

from hw.devices import SetupError
from hw.sim.elm327 import Quirks
from hw.vehicles.obd.profile import load_profile
from hw.vehicles.obd.replies import parse_reply

MINE = """# Citroën
name = "Mine"
alarm = false
[[query]]
header = "7e5"
reply = "7ED"
request = "22 b0 46"
soc = { byte = 0, size = 2, scale = 0.1 }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_car_is_added_with_one_file(garage, profile_file, encoding):
    rig = garage(profile_file(MINE, encoding))
    rig.car.drive(50, 3600)
    assert rig.read().soc == 60
    assert "22B046" in rig.adapter.heard


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("22 b0 46", "2E B0 46 00", "is not a read"),
        ("22 b0 46", "10C0", "is not a read"),
        ("22 b0 46", "ATZ", "not hexadecimal"),
        ("7e5", "1D4", "not a diagnostic id"),
        ("7ED", "18DAF101", "as many digits"),
        ('reply = "7ED"', "", "set reply"),
        ("alarm = false", "", "alarm is missing"),
        ("scale = 0.1", 'scale = "a / 10"', "valid number"),
        ("scale = 0.1", "scale = 0", "must not be 0"),
        ("scale", "scael", "did you mean .*scale"),
        ("soc =", "speed_kmh =", "no query reads soc"),
        ("soc =", "ready = { byte = 0 }\nsoc =", "values that mean true"),
        ("name =", "version = 2\nname =", "version"),
        ("name =", 'extends = "leaf"\nname =', "extends must be one of"),
        ("name =", 'extends = "vw_meb"\nname =', "three digits, or all eight"),
        ("[[query]]", "[[query]", "is not TOML"),
        ("# Citro", "#" * 300_000, "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_profile_is_refused_with_its_cause(profile_file, old, new, message):
    with pytest.raises(SetupError, match=f"my_car.toml.*{message}"):
        load_profile(profile_file(MINE.replace(old, new)))


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(SetupError, match="did you mean nissan_leaf"):
        load_profile("leaf")


@pytest.mark.parametrize(
    ("profile", "request_", "frames", "values"),
    [
        ("vw_meb", "22028C", ["17FE007B0462028CFE"], {}),
        ("vw_meb", "22028C", ["17FE007B0462028C0A"], {"soc": 0}),
        ("vw_meb", "22295A", ["17FE00760662295A000000"], {}),
        ("nissan_leaf", "221234", ["79A04621234FF"], {}),
        ("standard", "015B", ["7E803415B00", "7EA03415BFF", "7EB03415B33"], {"soc": 20}),
        ("standard", "010D", ["7E803410D00", "7EA03410D57"], {"speed_kmh": 87}),
        ("renault_zoe_ph1", "222002", ["7EC0562200209C4"], {"soc": 50}),
        ("renault_zoe_ph2", "229002", ["18DAF1DB056290021388"], {"soc": 50}),
        ("chevrolet_bolt", "228334", ["7EA0462833499"], {}),
    ],
)
def test_answers_worked_out_by_hand(profile, request_, frames, values):
    (query,) = [query for query in load_profile(profile).queries if query.request == request_]
    assert query.decode(parse_reply(frames, request_, len(query.header))) == values


def test_a_leaf_answer_of_an_unknown_length_is_rejected():
    (query,) = [query for query in load_profile("nissan_leaf").queries if query.soc]
    rest = [f"7BB2{number}{'05' * 7}" for number in range(1, 7)]
    assert query.decode(parse_reply(["7BB102B610105050505", *rest], "2101", 3))
    assert not query.decode(parse_reply(["7BB102C610105050505", *rest], "2101", 3))


def test_check_reads_a_car_that_is_on(garage):
    rig = garage("chevrolet_bolt")
    rig.adapter.port.switched_on = True
    rig.adapter.recorded["7E0", "01A6"] = ["NO DATA"]
    rig.adapter.recorded["7E0", "0142"] = ["7E804414235E8"]
    adapter, car, signals, voltmeter = rig.vehicle.diagnose()
    assert adapter == ("adapter", True, "ELM327 V1.5 at 38400 baud, supplied with 14.4 V")
    assert car[1] and "soc 60" in car[2]
    assert "odometer_km (01A6 to 7E0 gave NO DATA)" in signals[2]
    assert not voltmeter[1] and "+0.6" in voltmeter[2]


@pytest.mark.parametrize(
    ("profile", "on", "quirks", "advice"),
    [
        ("nissan_leaf", False, None, "Switch the car on"),
        ("nissan_leaf", True, Quirks(unknown=("ATFC",)), "lacks flow control"),
        ("nissan_leaf", True, Quirks(unknown=("ATRV",)), "gives no voltage"),
        ("standard", True, None, "alarm = false"),
        ("vw_meb", True, None, "switched_supply = true"),
    ],
)
def test_check_says_how_to_fix(garage, profile, on, quirks, advice):
    rig = garage(profile, quirks)
    rig.adapter.port.switched_on = on
    _, ok, detail = rig.vehicle.diagnose()[-1]
    assert not ok and advice in detail
