"""From settings to back ends: capabilities, plain errors and add-ons."""

import subprocess
import sys
from dataclasses import replace

import pytest

from controller.config import load_config
from hw.backends import charger_capabilities, open_devices
from hw.clock import ManualClock
from hw.device_settings import BrokerSettings, ChargerSettings, VehicleSettings
from hw.devices import Reading, SetupError
from tests.support.devices import RATING

NONE = {"backend": "none"}
ADD_ON = """
from hw.devices import Capabilities, Reading

def capabilities(settings, rating):
    return Capabilities((0.0, settings.options["kw"]))

def open_charger(wiring):
    return wiring.charger.options

def open_vehicle(wiring):
    return Reading(soc=wiring.vehicle.options["soc"])
"""


def capabilities(charge_kw, discharge_kw=0, **settings):
    rating = replace(RATING, charge_kw=charge_kw, discharge_kw=discharge_kw)
    return charger_capabilities(ChargerSettings(**settings), rating)


def opened(vehicle, charger, broker=None):
    settings = VehicleSettings(**vehicle), ChargerSettings(**charger)
    return open_devices(*settings, RATING, ManualClock(0), broker)


def test_the_default_is_on_or_off_at_the_rated_power():
    assert capabilities(4).levels_kw == (0, 4)
    assert capabilities(4, 3).levels_kw == (-3, 0, 4)


@pytest.mark.parametrize(
    ("charge_kw", "settings", "phases", "least_kw", "most_kw", "steps"),
    [
        (7.4, {}, 1, 1.38, 7.36, 27),
        (3.7, {}, 1, 1.38, 3.68, 11),
        (11, {}, 3, 4.14, 11, 11),
        (22, {"min_amps": 8}, 3, 5.52, 22, 25),
        (11.5, {"phases": 1, "volts": 240}, 1, 1.44, 11.5, 43),
        (11, {"current_steps": False}, 3, 11, 11, 1),
    ],
)
def test_a_wallbox_has_a_level_for_each_ampere(
    charge_kw, settings, phases, least_kw, most_kw, steps
):
    found = capabilities(charge_kw, discharge_kw=5, backend="go-e", **settings)
    off, *levels = found.levels_kw
    assert (off, found.phases, len(levels)) == (0, phases, steps)
    assert (levels[0], levels[-1]) == (least_kw, most_kw)


def test_the_quasar_keeps_to_its_own_rating_in_both_directions():
    levels = capabilities(11, 3.7, backend="quasar").levels_kw
    assert (levels[0], levels[-1]) == (-3.68, 7.36)
    assert min(abs(kw) for kw in levels if kw) == 1.38


def test_a_rating_under_six_amperes_is_explained():
    with pytest.raises(SetupError, match=r"charge_kw = 3.7 is under .* 4.14 kW"):
        capabilities(3.7, backend="openevse", phases=3)


@pytest.mark.parametrize(
    ("vehicle", "charger", "advice"),
    [
        ({}, {}, r"set port under \[vehicle\]"),
        ({"backend": "odb"}, {}, "did you mean obd"),
        (NONE, {"backend": "GoE"}, "did you mean go-e"),
        (NONE, {}, r"set port under \[charger\]"),
        ({"backend": "obd", "port": "a"}, {}, r"set profile under \[vehicle\].*nissan_leaf"),
        ({"backend": "obd", "port": "a", "profile": "nissan_leaf"}, {}, r"port under \[charger\]"),
        ({"port": "a"}, {"backend": "openevse", "port": "a"}, "cannot share"),
        (NONE, {"backend": "go-e"}, "set topic"),
        (NONE, {"backend": "go-e", "topic": "a"}, r"add \[mqtt\]"),
        (NONE, {"backend": "ovms", "topic": "a"}, r"set home under \[vehicle\]"),
        (NONE, {"backend": "relay"}, "set pin"),
        (NONE, {"backend": "relay", "pin": 4, "current_steps": True}, "on or off"),
        (NONE, {"backend": "quasar"}, "set address"),
        (NONE, {"backend": "quasar", "address": "http://wallbox"}, "must be like"),
        (NONE, {"backend": "quasar", "address": "wallbox:modbus"}, "must be like"),
        (NONE, {"backend": "simulated", "options": {"a": 1}}, "add-on"),
    ],
)
def test_settings_that_cannot_work_say_how_to_fix_them(vehicle, charger, advice):
    with pytest.raises(SetupError, match=advice):
        opened(vehicle, charger)


def test_opening_touches_no_device_and_closing_needs_none(tmp_path):
    absent = BrokerSettings(host="127.0.0.1", port=1)
    vehicle, charger = opened(
        {"port": str(tmp_path / "a")}, {"backend": "go-e", "topic": "b"}, absent
    )
    assert charger.capabilities.metered
    vehicle.close()
    charger.close()


def test_a_profile_file_counts_from_the_configuration_s_folder(tmp_path):
    config = tmp_path / "config.toml"
    for written, read in (("my.toml", tmp_path / "my.toml"), ("nissan_leaf", "nissan_leaf")):
        config.write_text(f'[vehicle]\nprofile = "{written}"')
        assert load_config(config, needs_battery=False).vehicle.profile == read


def test_another_package_can_add_back_ends(tmp_path, monkeypatch):
    (tmp_path / "acme_box.py").write_text(ADD_ON)
    (info := tmp_path / "acme_box-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-box\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[chargetide.chargers]\nacme = acme_box\nbroken = acme_absent\n"
        "[chargetide.vehicles]\nacme = acme_box\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    charger = {"backend": "acme", "options": {"kw": 5}}
    assert capabilities(7, **charger).levels_kw == (0, 5)
    devices = opened({"backend": "acme", "options": {"soc": 9}}, charger)
    assert devices == (Reading(soc=9), {"kw": 5})
    with pytest.raises(SetupError, match=r"cannot load .* broken.*acme_absent"):
        capabilities(7, backend="broken")


def test_planning_for_a_charger_imports_none_of_the_extras():
    script = (
        "import sys; from hw.backends import *; from hw.device_settings import *\n"
        "for name in BUILT_IN['charger']:\n"
        "    charger_capabilities(ChargerSettings(backend=name), Rating(7.4, 0, 60, 0.9, 0.9))\n"
        "print([name for name in ('pymodbus', 'gpiozero', 'controller') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
