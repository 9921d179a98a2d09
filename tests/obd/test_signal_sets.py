"""OBDb signal sets as profiles. The sets written here are synthetic."""

import json
import random

import pytest

from controller.config import load_config
from hw.devices import SetupError
from hw.vehicles.obd.profile import load_profile
from hw.vehicles.obd.read_only_port import DIAGNOSTIC_ID, READ_REQUEST
from hw.vehicles.obd.replies import EcuAnswer, Reply, parse_reply
from hw.vehicles.obd.signals import PLAUSIBLE

CARS = ["Chevrolet-Equinox-EV", "Ford-Mustang-Mach-E", "Jaguar-I-PACE", "Toyota-bZ4X"]
PERCENT = {"len": 8, "div": 2, "max": 100, "unit": "percent"}
KMH = {"len": 8, "max": 255, "unit": "kilometersPerHour"}


def command(did="0001", metric="stateOfCharge", fmt=PERCENT, name=None, **keys):
    signal = {"id": name or f"CAR_{did}", "name": "A signal", "fmt": fmt}
    signal |= {"suggestedMetric": metric} if metric else {}
    return {"hdr": "7E4", "cmd": {"22": did}, "freq": 1, "signals": [signal]} | keys


@pytest.fixture
def signal_set(tmp_path):
    def write(*commands, encoding="utf-8", **keys):
        path = tmp_path / "signalset.json"
        path.write_text(json.dumps({"commands": commands} | keys), encoding=encoding)
        return str(path)

    return write


def requests(profile, signal):
    return [query.request for query in profile.queries if signal in query.signals]


def recordings(real_data, car):
    """Each with the profile's query for it, and its value under our name for the signal."""
    for row in json.loads((real_data / "obdb" / "recorded.json").read_text()):
        assert row["car"] in CARS
        if row["car"] == car:
            profile = load_profile(str(real_data / "obdb" / f"{car}.json"), int(row["model_year"]))
            header, *_, request = row["command"].partition("|")[0].split(".")
            (query,) = [q for q in profile.queries if header in q.header and q.request == request]
            ((name, value),) = row["expected"].items()
            signal = "soc" if "SOC" in name else "odometer_km" if "ODO" in name else "speed_kmh"
            yield query, row["frames"], {signal: pytest.approx(value, abs=0.0001)}


@pytest.mark.parametrize("car", CARS)
def test_every_recorded_reply_decodes_to_its_value_also_through_the_driver(garage, real_data, car):
    rig = garage(real_data / "obdb" / f"{car}.json")
    found = list(recordings(real_data, car))
    assert len(found) >= 2
    for query, frames, values in found:
        assert query.decode(parse_reply(frames, query.request, len(query.header))) == values
        rig.adapter.recorded = {(query.header, query.request): frames}
        assert query.decode(rig.driver.request(query.header, query.reply, query.request)) == values


@pytest.mark.parametrize("car", CARS)
def test_a_published_set_is_read_on_the_road_and_never_while_locked(garage, real_data, car):
    rig = garage(real_data / "obdb" / f"{car}.json")
    rig.car.offer(7.4)
    assert rig.requests_in(300, 10) == 0
    rig.car.drive(2, 120)
    last = rig.run(115)[-1]
    assert (last.driving, last.speed_kmh) == (True, pytest.approx(60, abs=1))
    assert last.soc == pytest.approx(rig.car.soc, abs=0.6)
    assert last.odometer_km == pytest.approx(rig.car.odometer_km, abs=1)
    assert rig.run(300, 10)[-1].driving is False
    assert not rig.adapter.violations


@pytest.mark.parametrize(
    ("metric", "fmt", "data", "values"),
    [
        ("stateOfCharge", {"bix": 4, "len": 10, "div": 10}, "F7D3", {"soc": 50}),
        ("stateOfCharge", {"bix": 8, "len": 16, "blsb": True, "div": 100}, "008813", {"soc": 50}),
        ("stateOfCharge", {"len": 8, "mul": 2, "div": 4, "add": -10}, "78", {"soc": 50}),
        ("stateOfCharge", {"len": 8, "div": 2, "add": -10}, "0A", {"soc": 0}),
        ("stateOfCharge", {"len": 8, "div": 2}, "CA", {"soc": 100}),
        ("stateOfCharge", {"len": 8, "div": 2}, "F0", {}),
        ("stateOfCharge", {"len": 8, "div": 2.5}, "FE", {}),
        ("stateOfCharge", {"len": 8}, "00", {}),
        ("stateOfCharge", {"len": 16}, "32", {}),
        ("stateOfCharge", {"len": 8, "div": 200, "unit": "normal"}, "64", {"soc": 50}),
        ("stateOfCharge", {"len": 8, "nullmin": 5, "nullmax": 90}, "05", {}),
        ("stateOfCharge", {"len": 8, "nullmin": 5, "nullmax": 90}, "06", {"soc": 6}),
        ("stateOfCharge", {"len": 8, "nullmin": 5, "nullmax": 90}, "5A", {}),
        ("speed", {"bix": 2, "len": 6, "sign": True, "unit": KMH["unit"]}, "7B", {"speed_kmh": -5}),
        ("speed", {"len": 8, "unit": "milesPerHour"}, "32", {"speed_kmh": 80.4672}),
        ("speed", KMH, "FF", {}),
        (
            "odometer",
            {"bix": 4, "len": 32, "unit": "miles"},
            "F000003E8F",
            {"odometer_km": 1609.344},
        ),
        ("isCharging", {"bix": 6, "len": 1, "unit": "noyes"}, "02", {"charging": True}),
        ("isCharging", {"bix": 6, "len": 1, "unit": "yesno"}, "02", {"charging": False}),
        ("pluggedIn", {"len": 1, "unit": "offon"}, "80", {"plugged": True}),
        ("pluggedIn", {"len": 1, "unit": "offon"}, "00", {}),
    ],
)
def test_formats_worked_out_by_hand(signal_set, metric, fmt, data, values):
    path = signal_set(command(), command("0002", metric, {"unit": "percent"} | fmt))
    (query,) = [query for query in load_profile(path).queries if query.request == "220002"]
    answer = EcuAnswer(bytes.fromhex(data), len(data) // 2)
    assert query.decode(Reply({"7EC": answer})) == values


def test_the_states_of_a_map_are_understood_or_unknown(signal_set):
    names = ["NOT_CHARGING", "CHARGING_L2", "DC_CHARGING", "CHARGING_PAUSED"]
    fmt = {"len": 8, "map": {str(raw): {"value": name} for raw, name in enumerate(names)}}
    query = load_profile(signal_set(command(), command("0002", "isCharging", fmt))).queries[-1]
    assert [query.decode(Reply({"7EC": EcuAnswer(bytes([raw]), 1)})) for raw in range(5)] == [
        {"charging": False, "dc": False},
        {"charging": True},
        {"charging": True, "dc": True},
        {},
        {},
    ]


@pytest.mark.parametrize(
    ("keys", "header", "reply"),
    [
        ({"hdr": "7e4"}, "7E4", "7EC"),
        ({"hdr": "79B", "rax": "7BB", "fcm1": True}, "79B", "7BB"),
        ({"hdr": "7DF"}, "7DF", None),
        ({"hdr": "DB33"}, "18DB33F1", None),
        ({"hdr": "DA10"}, "18DA10F1", "18DAF110"),
        ({"hdr": "DA10", "tst": "F2", "rax": "11", "pri": "14"}, "14DA10F2", "14DAF211"),
        ({"hdr": "DACB", "pri": "14", "rax": "142AF1CB"}, "14DACBF1", "142AF1CB"),
        ({"hdr": "FC00", "pri": "17", "tst": "7B", "rax": "FE007B"}, "17FC007B", "17FE007B"),
    ],
)
def test_each_way_of_addressing_reaches_the_car(garage, signal_set, keys, header, reply):
    rig = garage(signal_set(command(**keys)), alarm=False)
    query = rig.vehicle.profile.queries[0]
    assert (query.header, query.reply) == (header, reply)
    rig.car.drive(50, 3600)
    assert rig.read().soc == 60


def test_the_displayed_and_confirmed_signal_comes_first_and_usual_ids_fill_gaps(signal_set):
    profile = load_profile(
        signal_set(
            command("0001", dbg=True, name="CAR_SOC_DASH"),
            command("0002"),
            command("0003", name="CAR_SOC_DISP"),
            command("0004", None, name="CAR_12V_SOC"),
            command("0005", None, KMH, name="CAR_VSS"),
        )
    )
    found = [requests(profile, signal) for signal in ("soc", "speed_kmh", "odometer_km")]
    assert found == [["220003", "220002"], ["220005"], ["01A6"]]


@pytest.mark.parametrize(
    ("years", "fitting"),
    [
        ({"from": 2021}, [2021, 2022]),
        ({"to": 2019, "years": [2021]}, [2019, 2021]),
        ({"from": 2020, "to": 2021}, [2020, 2021]),
        ({"from": 2022, "to": 2019}, [2019, 2022]),
    ],
)
def test_a_filter_picks_by_model_year(signal_set, years, fitting):
    path = signal_set(command("0001", filter=years), command("0002", dbgfilter=years))
    used = [y for y in range(2019, 2023) if "220001" in requests(load_profile(path, y), "soc")]
    assert used == fitting


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"din": "03", "dout": "01"}, "needs a change of diagnostic session"),
        ({"cmd": {"2E": "0002"}}, "is not a read"),
        ({"cmd": {"22": "0002\r04"}}, "is not a read"),
        ({"hdr": "1D4"}, "not a diagnostic id"),
        ({"hdr": "6F1", "rax": "607", "eax": "07"}, "extended addressing"),
        ({"proto": "9141-2"}, "other than CAN"),
        ({"filter": {"from": 2021}}, "set model_year"),
        ({"fmt": {"len": 8, "unit": "volts"}}, "has the unit 'volts'"),
        ({"fmt": PERCENT | {"div": 0}}, "impossible scale"),
        ({"fmt": {"unit": "percent"}}, "len is missing"),
    ],
)
def test_what_cannot_be_read_safely_is_left_out_and_check_says_so(garage, signal_set, keys, why):
    unusable = command("0002", **keys)
    with pytest.raises(SetupError, match=f"no usable state of charge.*CAR_0002.*{why}"):
        load_profile(signal_set(unusable))
    rig = garage(signal_set(unusable, command(), diagnosticLevel="03"), alarm=False)
    rig.car.drive(50, 3600)
    _, car, (name, ok, detail) = rig.vehicle.diagnose()
    assert car[1] and (name, ok) == ("signal set", True)
    assert why in detail and "the set's diagnostic session" in detail
    assert {c for c in rig.adapter.heard if not c.startswith("AT")} == {"220001", "010D", "01A6"}


def test_a_profile_can_put_a_set_on_the_ignition(garage, signal_set, profile_file):
    signal_set(command(), encoding="utf-16")
    rig = garage(profile_file('extends = "signalset.json"\nswitched_supply = true'))
    rig.car.drive(50, 3600)
    assert rig.read().soc == 60


def test_its_path_counts_from_the_configurations_folder(tmp_path):
    (tmp_path / "config.toml").write_text('[vehicle]\nbackend = "obd"\nprofile = "signalset.json"')
    config = load_config(tmp_path / "config.toml", needs_battery=False)
    assert config.vehicle.profile == tmp_path / "signalset.json"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "line 1, column 1 is not JSON"),
        ("\n<!DOCTYPE html>", "download the raw file"),
        ("[]", "not an OBDb signal set"),
        ('{"commands": []}', 'use profile = "standard"'),
        ("[" * 100_000, "nested too deeply"),
        (" " * 3_000_000, "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "set.json").write_text(text)
    with pytest.raises(SetupError, match=f"set.json: .*{cause}"):
        load_profile(str(tmp_path / "set.json"))


JUNK = [None, True, -1, 0, 7, 33, 10**400, 1e308, 1e-320, float("nan"), "", "7E", "DA10", "é\0"]


def mutated(value, chance):
    if chance.random() < 0.03:
        return chance.choice([*JUNK, [], {}, [value], {"1": value}])
    if isinstance(value, dict):
        return {key: mutated(item, chance) for key, item in value.items() if chance.random() > 0.03}
    return [mutated(item, chance) for item in value] if isinstance(value, list) else value


def test_a_corrupted_set_gives_an_error_or_only_reads_and_plausible_values(signal_set):
    full = PERCENT | {"bix": 3, "mul": 1, "add": 0, "sign": False, "nullmin": 0, "nullmax": 101}
    commands = [
        command(fmt=full, hdr="DA10", pri="18", tst="F1", rax="10", filter={"from": 2020}),
        command("0002", "speed", KMH | {"blsb": True, "len": 16}, hdr="DA11"),
        command("0003", "isCharging", {"len": 2, "map": {"1": {"value": "CHARGING"}}}, hdr="DA10"),
    ]
    chance, loaded = random.Random(0), 0
    for _ in range(600):
        try:
            profile = load_profile(signal_set(*(mutated(c, chance) for c in commands)), 2022)
        except SetupError:
            continue
        loaded += 1
        for query in profile.queries:
            assert READ_REQUEST.fullmatch(query.request) and DIAGNOSTIC_ID.fullmatch(query.header)
            reply = Reply({query.reply: EcuAnswer(chance.randbytes(6), 6)})
            for signal, value in query.decode(reply).items():
                low, high = PLAUSIBLE.get(signal, (False, True))
                assert low <= value <= high
    assert 100 < loaded < 550
