"""Mistakes in a scenario are refused before anything is played."""

from typing import Any

import pytest

from controller.control.reasons import ALERT_CODES, Reason
from hw.bench import runner
from hw.bench.option_types import option_type
from hw.bench.scenario import load_scenario, shipped_scenarios
from hw.bench.target import Target
from hw.bench.validation import Codes, validate_scenario
from hw.clock import ManualClock
from hw.device_settings import BrokerSettings
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator
from hw.sim.emulators import EMULATED, emulator_for
from hw.sim.wire import Wire
from hw.wiring import Rating
from tests.support.cli import chargetide

CODES = Codes(reasons=tuple(Reason), alerts=ALERT_CODES)
GUEST = 'do = "guest", until = "30m"'
GOE, WIFI = 'charger = "go-e"\n', 'charger = "openevse-wifi"\n'
OBD = 'vehicle = "obd"\nprofile = "nissan_leaf"\n'


def scenario(keys="", step='do = "plug"', expect="kw = 7.4"):
    return f"""{keys}
    about = "Mine"
    duration = "30m"
    timeline = [{{ at = "10m", {step} }}]
    expect = [{{ from = "10m", until = "30m", that = "so", {expect} }}]
    """


MISTAKES = [
    ({"expect": 'no_alert = "not_chargin"'}, "did you mean not_charging?"),
    ({"expect": 'no_alert = "Charger"'}, "did you mean charger?"),
    ({"expect": 'alert = "brokr"'}, "did you mean broker?"),
    ({"expect": 'alert = "*"'}, "alert '*' is unknown"),
    ({"expect": 'reason = "wating"'}, "did you mean waiting?"),
    ({"expect": 'reason = ""'}, "reason '' is unknown"),
    ({"expect": "guest_kw = 0"}, "no guest is there"),
    ({"step": 'do = "guest", until = "20m"', "expect": "guest_kw = 0"}, "no guest is there"),
    ({"step": 'do = "unplg"'}, "timeline.0.do: 'unplg' is unknown (did you mean unplug?)"),
    ({"step": 'do = "explode"'}, "choose from plug, drive,"),
    ({"step": "do = 5"}, "timeline.0.do"),
    ({"step": 'until = "20m"'}, "timeline.0.do is missing"),
    ({"step": 'do = "reset", device = "chrger"'}, "did you mean charger?"),
    ({"keys": 'vehicle = "ovsm"'}, "did you mean ovms?"),
    ({"keys": 'charger = "goe"'}, "did you mean go-e?"),
    ({"keys": GOE + "charger_options = { writeable = false }"}, "did you mean writable?"),
    (
        {"keys": GOE + 'charger_options = { writable = "no" }'},
        "writable: Input should be a valid b",
    ),
    ({"keys": GOE + "charger_options = { max_amps = true }"}, "max_amps: Input should be"),
    ({"keys": GOE + "charger_options = { error = 1.5 }"}, "error: Input should be a valid int"),
    ({"keys": 'charger = "ocpp"\ncharger_options.max_periods = "3"'}, "max_periods"),
    ({"keys": WIFI + 'charger_options = { fault = "6" }'}, "fault: Input should be a valid int"),
    ({"keys": OBD + 'vehicle_options = { volts = "12" }'}, "volts: Input should be a valid num"),
    ({"keys": OBD + "vehicle_options = { resting_v = nan }"}, "resting_v: nan is not"),
    ({"keys": 'charger = "quasar"\ncharger_options = { error_words = ["a"] }'}, "error_words"),
    ({"keys": 'charger = "home-assistant"\ncharger_options = { integration = "x" }'}, "'x'"),
    ({"keys": 'charger = "relay"\ncharger_options = { x = 1 }'}, "'x' is unknown"),
    ({"keys": 'vehicle = "none"\nvehicle_options = { x = 1 }'}, "needs a vehicle"),
    ({"step": 'do = "set", values = { limit_sco = 80 }'}, "did you mean limit_soc?"),
    ({"step": 'do = "set", values = { limit_soc = 180 }'}, "set at 10m: limit_soc: Input"),
    ({"step": 'do = "set", values = { capacity_kwh = 40 }'}, "cannot change"),
    ({"step": 'do = "set", values = {}'}, "values"),
    ({"keys": GOE, "step": 'do = "set", device = "charger", values = { eror = 1 }'}, "mean error?"),
    ({"keys": 'charger = "relay"', "step": 'do = "press_button"'}, "has no button"),
    ({"keys": 'vehicle = "ovms"\ncharger = "ovms"', "step": GUEST}, "is in the car"),
    (
        {"keys": 'charger = "home-assistant"\ncharger_options.switch_in_car = true', "step": GUEST},
        "is in the car",
    ),
    ({"keys": 'recording = "none.jsonl"\ncharger = "go-e"'}, "none.jsonl"),
]


@pytest.mark.parametrize(("parts", "message"), MISTAKES, ids=[m for _, m in MISTAKES])
def test_a_mistake_in_the_last_scenario_stops_the_first(tmp_path, monkeypatch, parts, message):
    monkeypatch.setattr(runner.Bench, "run", lambda *_: pytest.fail("a scenario was played"))
    (tmp_path / "mine.toml").write_text(scenario(**parts))
    result = chargetide("bench", "run", "relay", tmp_path / "mine.toml", "--out", tmp_path / "out")
    assert result.code == 2 and message in result.err and "mine" in result.err


@pytest.mark.parametrize(
    "parts",
    [
        {"expect": 'no_alert = "*", alert = "duplicate", reason = "guest"'},
        {"keys": GOE, "step": GUEST, "expect": "guest_kw = 7.4"},
        {"keys": "charger_options = { stationary = true }", "step": GUEST},
        {"keys": WIFI + "charger_options = { fault = 6 }", "step": 'do = "press_button"'},
        {"keys": OBD + "vehicle_options = { volts = 12, resting_v = 13, spike_every_s = inf }"},
        {"keys": 'charger = "home-assistant"\ncharger_options.unknown = ["sensor.car_battery"]'},
        {"step": 'do = "set", values = { limit_soc = 80 }'},
    ],
)
def test_what_is_right_is_accepted(tmp_path, parts):
    (tmp_path / "mine.toml").write_text(scenario(**parts))
    validate_scenario(*load_scenario(str(tmp_path / "mine.toml")), Target(("x",), tmp_path), CODES)


@pytest.mark.parametrize("name", shipped_scenarios())
def test_the_shipped_scenarios_are_accepted(tmp_path, name):
    validate_scenario(*load_scenario(name), Target(("x",), tmp_path), CODES)


@pytest.mark.parametrize("backend", [*EMULATED, "obd"])
def test_every_option_of_every_emulator_has_a_type(backend):
    car = SimulatedCar(Rating(7.4, 0, 60, 1, 1), ManualClock(0))
    with Wire() as wire:
        if backend == "obd":
            device = Elm327Emulator(car, wire, "nissan_leaf")
        else:
            device = emulator_for(backend, car, wire, BrokerSettings(host="127.0.0.1"))
        device.reset()
        assert [name for name in device.options if option_type(device, name) is Any] == []
