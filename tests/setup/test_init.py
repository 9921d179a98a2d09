import itertools
import os
import stat
from pathlib import Path

import pytest

from controller.config import load_config
from controller.config.folders import find_config
from controller.errors import InputError
from controller.service.devices import open_configured
from controller.setup.init.answers import Answers
from controller.setup.init.devices import CHARGERS, OTHER_CARS
from controller.setup.init.prices import TARIFFS
from controller.setup.init.questions import ask_questions
from hw.backends import BUILT_IN
from hw.clock import ManualClock
from hw.vehicles.obd.profile import builtin_profiles
from tests.support.cli import chargetide
from tests.support.ntfy import Ntfy

SCENARIOS = Path(__file__).parents[2] / "hw/bench/scenarios"
LEAF = ("--car", "nissan_leaf", "--capacity-kwh", 39, "--charger", "openevse")
CAR_FLAGS = {
    "ovms": {"car-at": "ovms/me/CAR1", "home": "55.68, 12.57"},
    "home-assistant": {"car-at": "sensor.car_battery"},
}
CHARGER_FLAGS = {
    "home-assistant": {"charger-at": "switch.wallbox"},
    "openevse-wifi": {"charger-at": "openevse-1a2b"},
    "go-e": {"charger-at": "go-eCharger/123456"},
    "quasar": {"charger-at": "127.0.0.1"},
}
TARIFF_FLAGS = {
    "spot": {"area": "DK1", "fee": "0.1", "vat": "25"},
    "day-night": {"price": "0.3", "night-price": "0.1"},
    "fixed": {"price": "0.3"},
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "config.toml"


@pytest.fixture
def secret(tmp_path):
    (path := tmp_path / "my secret.txt").write_bytes(b"\xef\xbb\xbfsynthetic-token\r\n")
    return path


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def init(file, *flags):
    return chargetide("init", "--no-input", "--config", file, *flags)


def test_every_built_in_back_end_is_offered():
    assert set(CHARGERS) == set(BUILT_IN["charger"])
    assert {"obd", *OTHER_CARS} == set(BUILT_IN["vehicle"])


@pytest.mark.parametrize("car", [*builtin_profiles(), *OTHER_CARS])
def test_every_combination_loads_and_opens_its_devices(car, file, secret):
    refused = set()
    for charger, tariff in itertools.product(CHARGERS, TARIFFS):
        flags = {"car": car, "charger": charger, "tariff": tariff, "capacity-kwh": "50"}
        flags |= CAR_FLAGS.get(car, {}) | CHARGER_FLAGS.get(charger, {}) | TARIFF_FLAGS[tariff]
        if "home-assistant" in (car, charger):
            flags |= {"home-assistant": "127.0.0.1:1", "home-assistant-token-file": str(secret)}
        try:
            ask_questions(Answers(flags, at_terminal=False), file)
        except InputError as error:
            assert str(error).startswith("--charger: ")
            refused.add(charger)
            continue
        config = load_config(file)
        assert config.charger.backend == charger
        assert config.tariff.needs_feed == (tariff == "spot")
        assert config.mqtt or not config.tariff.needs_feed
        for device in open_configured(config, ManualClock(0), read_only=True):
            device.close()
    assert refused == {
        "ovms": set(),
        "none": set(CHARGERS) - {"quasar", "serial"},
        "simulated": set(CHARGERS) - {"simulated"},
    }.get(car, {"ovms"})


def test_the_file_is_short_and_every_key_has_a_comment(file):
    assert init(file, *LEAF, "--area", "DK1", "--json").json == {"config": str(file)}
    lines = file.read_text().splitlines()
    assert len(lines) < 35
    assert all("  # " in line for line in lines if " = " in line)


def test_a_night_tariff_needs_no_broker_and_takes_decimal_commas(file):
    tariff = ("--tariff", "Day_Night", "--price", "0,30", "--night-price", "0,08")
    assert init(file, *LEAF, *tariff, "--night", "23:30-05:30").code == 0
    config = load_config(file)
    assert (config.tariff.price_per_kwh, config.mqtt) == (0.3, None)
    assert [(b.hours, b.price_per_kwh) for b in config.tariff.band] == [("23:30-05:30", 0.08)]


def test_it_overwrites_only_when_told(file):
    file.write_text("mine")
    result = init(file, *LEAF)
    assert (result.code, file.read_text()) == (2, "mine")
    assert "--force" in result.err
    assert init(file, *LEAF, "--force", "--vat", "lots").code == 2
    assert file.read_text() == "mine"
    assert init(file, *LEAF, "--force").code == 0
    assert load_config(file).battery.capacity_kwh == 39
    assert file.with_name("config.toml.old").read_text() == "mine"


def test_odd_text_stays_one_value(file):
    port = '/dev/serial/by-id/bläck "a" \\ # [mqtt]'
    assert init(file, *LEAF, "--car-at", port).code == 0
    assert load_config(file).vehicle.port == port


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "--car is missing: the car (chevrolet_bolt, "),
        (("--car", "serial"), "--capacity-kwh is missing"),
        (("--car", "leaf"), "nissan_leaf"),
        ((*LEAF, "--capacity-kwh", "nan"), "not a number"),
        ((*LEAF, "--capacity-kwh", "39000"), "--capacity-kwh: battery.capacity_kwh"),
        ((*LEAF, "--charge-kw", "1"), "least power"),
        ((*LEAF, "--timezone", "Mars"), "not a time zone"),
        ((*LEAF, "--vat", "0.25"), "write 25"),
        ((*LEAF, "--price", "0.3"), "no use for --price"),
        ((*LEAF, "--tariff", "fixed"), "--price is missing"),
        ((*LEAF, "--charger-at", "/dev/ttyUSB0"), "its own port"),
        ((*LEAF, "--car-at", "a\nb"), "cannot be printed"),
        ((*LEAF, "--charger", "go-e"), "--charger-at is missing"),
        (("--car", "ovms", "--car-at", "ovms/a/b", "--home", "Oslo"), "not a position"),
        ((*LEAF, "--place", "garage"), "choose from car, home"),
        ((*LEAF, "--charger", "ocpp", "--charger-at", "wallbox.lan"), "an IP address"),
        ((*LEAF, "--charger", "ocpp", "--station-id", "a/b"), "without /"),
        ((*LEAF, "--charger", "ocpp", "--charger-password-file", "/none"), "No such file"),
        ((*LEAF, "--charger", "ocpp", "--charger-password-file", os.devnull), "is empty"),
        ((*LEAF, "--charger", "home-assistant"), "--home-assistant-token-file is missing"),
        (("--car", "obdb", "--signal-set", "/none.json"), "/none.json"),
        (("--car", "obdb", "--signal-set", "nissan_leaf"), "a .json file"),
        ((*LEAF, "--place", "car", "--timezone", "Europe/Oslo"), "NO5 (Bergen)"),
        ((*LEAF, "--place", "car", "--timezone", "Asia/Tokyo"), "--source is missing"),
        ((*LEAF, "--source", "elering", "--area", "DK1"), "has no area"),
        ((*LEAF, "--source", "elering", "--currency", "NOK"), "nothing is converted"),
        ((*LEAF, "--source", "entsoe", "--area", "NL"), "--source-token-file is missing"),
        ((*LEAF, "--page", "maybe"), "not yes, no"),
        ((*LEAF, "--page", "0.0.0.0:99999"), "web.port"),
        ((*LEAF, "--notify", "my topic"), "whole URL"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(file, flags, cause):
    result = init(file, *flags)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err
    assert not list(file.parent.iterdir())


def test_a_script_with_only_the_first_release_s_flags_gets_what_it_got_then(file):
    assert init(file, *LEAF, "--timezone", "Europe/Copenhagen", "--area", "DK1").code == 0
    config = load_config(file)
    assert (config.mqtt.host, config.prices.source, config.currency) == ("localhost", None, "EUR")
    assert (config.vehicle.port, config.charger.port) == ("/dev/ttyUSB0", "/dev/ttyUSB1")
    assert config.web.on_loopback and list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize(
    ("zone", "area", "expected"),
    [
        ("Europe/Amsterdam", (), ("energy-charts", "NL", "EUR")),
        ("Europe/Helsinki", (), ("elering", "FI", "EUR")),
        ("Europe/Copenhagen", ("--area", "DK1"), ("energi-data-service", "DK1", "DKK")),
        ("Europe/London", ("--area", "H"), ("octopus", "H", "GBP")),
    ],
)
def test_the_time_zone_gives_the_source_and_no_broker_is_needed(file, zone, area, expected):
    assert init(file, *LEAF, "--place", "car", "--timezone", zone, *area).code == 0
    config = load_config(file)
    assert (config.prices.source, config.prices.area, config.currency) == expected
    assert config.mqtt is None


@pytest.mark.parametrize(("folder_mode", "expected"), [(0o755, 0o600), (0o2755, 0o640)])
def test_secrets_are_private_but_for_the_group_of_the_service_s_folder(
    tmp_path,
    secret,
    serve,
    folder_mode,
    expected,
):
    (folder := tmp_path / "etc").mkdir()
    folder.chmod(folder_mode)
    ntfy = serve(Ntfy)
    ntfy.token = "synthetic-token"
    result = init(
        folder / "config.toml",
        *("--place", "home", "--car", "home-assistant", "--car-at", "sensor.car"),
        *("--home-assistant", "127.0.0.1:1", "--home-assistant-token-file", secret),
        *("--capacity-kwh", 60, "--charger", "ocpp"),
        *("--source", "tibber", "--source-token-file", secret),
        *("--broker", "127.0.0.1", "--broker-user", "me", "--broker-password-file", secret),
        *("--notify", ntfy.topic_url, "--notify-token-file", secret),
    )
    assert (result.code, result.err, ntfy.titles) == (0, "", ["Test"])
    config = load_config(folder / "config.toml")
    given = [config.home_assistant, config.prices, config.notify]
    given = [config.mqtt.password_file, *(section.token_file for section in given)]
    made = [config.web.token_file, config.charger.password_file]
    assert {path.read_text() for path in given} == {"synthetic-token\n"}
    assert set(folder.iterdir()) == {*given, *made, folder / "config.toml"}
    assert {mode(path) for path in folder.iterdir()} == {expected}
    shown = result.out + (folder / "config.toml").read_text()
    assert not any(path.read_text().strip() in shown for path in (*given, *made))


def test_secrets_are_new_for_each_set_up_and_kept_when_it_is_redone(tmp_path):
    def secrets_in(name):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        flags = *LEAF, "--charger", "ocpp", "--page", "yes", "--force"
        assert init(folder / "config.toml", *flags).code == 0
        return {(folder / name).read_text() for name in ("web_token", "ocpp_password")}

    first = secrets_in("one")
    assert first == secrets_in("one")
    assert not first & secrets_in("another")


def test_a_second_set_up_in_the_folder_leaves_the_first_one_s_secrets(tmp_path):
    tokens = []
    for name in ("leaf.toml", "other.toml", "other.toml"):
        assert init(tmp_path / name, *LEAF, "--page", "yes", "--force").code == 0
        tokens.append(load_config(tmp_path / name).web.token_file.read_text())
    assert load_config(tmp_path / "leaf.toml").web.token_file.read_text() == tokens[0]
    assert tokens[0] != tokens[1] == tokens[2] and len(list(tmp_path.glob("web_token*"))) == 2


def test_no_test_is_sent_for_a_wrong_command_and_a_refused_one_is_reported(file, serve):
    ntfy = serve(Ntfy)
    assert init(file, *LEAF, "--notify", ntfy.topic_url, "--price", "1").code == 2
    assert ntfy.received == []
    ntfy.token = "needed"
    result = init(file, *LEAF, "--notify", ntfy.topic_url)
    assert (result.code, "403" in result.err, ntfy.topic_url in result.err) == (0, True, False)


def test_a_signal_set_is_copied_to_where_the_service_can_read_it(file):
    source = SCENARIOS / "cars/signal_set.json"
    flags = "--car", "obdb", "--signal-set", source, "--model-year", 2023
    assert init(file, *LEAF, *flags).code == 0
    vehicle = load_config(file).vehicle
    assert (vehicle.backend, vehicle.model_year) == ("obd", 2023)
    assert (vehicle.profile.parent, vehicle.profile.read_bytes()) == (
        file.parent,
        source.read_bytes(),
    )


def test_the_configuration_is_found_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))
    monkeypatch.setattr("controller.config.folders.SERVICE_CONFIG", tmp_path / "none")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="chargetide init"):
        find_config()
    for name, port in (("old", 1000), ("new", 2000)):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        assert chargetide("init", "--no-input", *LEAF, "--page", f"127.0.0.1:{port}").code == 0
    monkeypatch.chdir(tmp_path)
    token = (tmp_path / "new/web_token").read_text().strip()
    assert f"http://127.0.0.1:2000/#token={token}" in chargetide("init", "--show").out
    monkeypatch.chdir(tmp_path / "old")
    assert load_config(find_config()).web.port == 1000
