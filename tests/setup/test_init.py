import itertools
import os
import pty
import subprocess

import pytest

from controller.config import load_config
from controller.errors import InputError
from controller.setup.init.answers import Answers
from controller.setup.init.questions import CHARGERS, OTHER_CARS, TARIFFS, ask_questions
from hw.backends import BUILT_IN, open_devices
from hw.clock import ManualClock
from hw.vehicles.obd.profile import builtin_profiles
from tests.support.cli import PROGRAM, chargetide

LEAF = ("--car", "nissan_leaf", "--capacity-kwh", 39, "--charger", "openevse")
CAR_FLAGS = {"ovms": {"car-at": "ovms/me/CAR1", "home": "55.68, 12.57"}}
CHARGER_FLAGS = {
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


def init(file, *flags):
    return chargetide("init", "--no-input", "--config", file, *flags)


def test_every_built_in_back_end_is_offered():
    assert set(CHARGERS) == set(BUILT_IN["charger"])
    assert {"obd", *OTHER_CARS} == set(BUILT_IN["vehicle"])


@pytest.mark.parametrize("car", [*builtin_profiles(), *OTHER_CARS])
def test_every_combination_loads_and_opens_its_devices(car, file):
    refused = set()
    for charger, tariff in itertools.product(CHARGERS, TARIFFS):
        flags = {"car": car, "charger": charger, "tariff": tariff, "capacity-kwh": "50"}
        flags |= CAR_FLAGS.get(car, {}) | CHARGER_FLAGS.get(charger, {}) | TARIFF_FLAGS[tariff]
        try:
            file.write_text(ask_questions(Answers(flags, at_terminal=False)))
        except InputError as error:
            assert str(error).startswith("--charger: ")
            refused.add(charger)
            continue
        config = load_config(file)
        assert config.charger.backend == charger
        assert config.tariff.needs_feed == (tariff == "spot")
        assert config.mqtt or not config.tariff.needs_feed
        rating, clock = config.battery.rating, ManualClock(0)
        for device in open_devices(config.vehicle, config.charger, rating, clock, config.mqtt):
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
    ],
)
def test_bad_input_is_named_and_nothing_is_written(file, flags, cause):
    result = init(file, *flags)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err
    assert not file.exists()


def test_at_a_terminal_it_asks_and_asks_again(file):
    answers = ["tesla", "kona_niro", "", "big", "64", "11", "3", "go-eCharger/1", "", "Europe/Oslo"]
    answers += ["NO1", "0,45", "25", "hub.lan"]
    keyboard, terminal = pty.openpty()
    os.write(keyboard, "\n".join([*answers, ""]).encode())
    command = [PROGRAM, "init", "--config", file, "--currency", "NOK"]
    result = subprocess.run(command, stdin=terminal, capture_output=True, text=True, timeout=120)
    os.close(keyboard), os.close(terminal)

    assert result.returncode == 0, result.stderr
    assert "Kia Niro" in result.stderr and "is not a number" in result.stderr
    config = load_config(file)
    assert (config.vehicle.profile, config.vehicle.port) == ("kona_niro", "/dev/ttyUSB0")
    assert (config.battery.capacity_kwh, config.battery.charge_kw) == (64, 11)
    assert (config.charger.backend, config.charger.topic) == ("go-e", "go-eCharger/1")
    assert (config.currency, config.prices.area, config.tariff.fee_per_kwh) == ("NOK", "NO1", 0.45)
    assert config.mqtt.host == "hub.lan"
