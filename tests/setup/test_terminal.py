"""`chargetide init` as it is answered at a terminal."""

import io
import os
import pty
import re
import subprocess

import pytest
import segno
import typer

from controller.config import Config, load_config
from controller.setup.init import computer
from controller.setup.init.answers import Answers
from controller.setup.init.directions import directions
from controller.setup.init.questions import ask_questions
from hw.clock import ManualClock
from hw.sim import home_assistant as emulated
from hw.sim.broker import free_port
from hw.sim.car import SimulatedCar
from hw.wiring import Rating
from tests.support.cli import PROGRAM
from tests.support.ntfy import TOPIC, Ntfy
from tests.support.web_server import WebServer

USUAL = {"usable size": ["60"], "The tariff": ["fixed"], "all in": ["0.3"], "alerts": ["none"]}


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Gives the answers listed under some words of each question, and else presses Enter."""

    def run(typed, name="config.toml", **flags):
        left = {words: list(texts) for words, texts in (USUAL | typed).items()}

        def prompt(question, default, *_, **__):
            texts = next((left[words] for words in left if words in question and left[words]), [""])
            assert texts[0] or default is not None, f"no answer to: {question}"
            return texts.pop(0) or default

        def confirm(question, **_):
            return prompt(question, "y") == "y"

        monkeypatch.setattr("controller.setup.init.home_assistant.USUAL_URL", "http://127.0.0.1:1")
        monkeypatch.setattr("controller.setup.init.phone.NTFY", "http://127.0.0.1:1")
        monkeypatch.setattr(typer, "prompt", prompt)
        monkeypatch.setattr(typer, "confirm", confirm)
        ask_questions(Answers(flags, at_terminal=True), tmp_path / name)
        assert not any(left[words] for words in typed), left
        return load_config(tmp_path / name)

    return run


@pytest.fixture
def server():
    car = SimulatedCar(Rating(7.36, 0, 60, 0.9, 0.9), ManualClock(1.8e9))
    with emulated.HomeAssistantEmulator(car) as device:
        phone = {"sensor.a_phone_battery": {"unit_of_measurement": "%"}, "device_tracker.phone": {}}
        for entity, attributes in phone.items():
            device.api.register(entity, "mobile_app", "phone")
            device.api.write(entity, "80", attributes)
        device.api.write("switch.freezer", "on", {})
        device.api.write("sensor.freezer_power", "90", {"unit_of_measurement": "W"})
        device.api.write("sensor.nordpool", "0.1", {"unit_of_measurement": "EUR/kWh"})
        yield device


@pytest.mark.parametrize(
    ("place", "listed", "unlisted"),
    [("car", "nissan_leaf", "Home Assistant reads"), ("home", "Home Assistant reads", "(OBD)")],
)
def test_the_cars_that_fit_the_place_are_listed(answer, capsys, place, listed, unlisted):
    answer({"sits": [place], "The car": ["simulated"]})
    shown = capsys.readouterr().err
    assert listed in shown and unlisted not in shown


def test_at_home_the_house_s_meter_is_asked_for(answer):
    flags = {"place": "home", "car": "simulated"}
    assert answer({}, **flags).house is None
    typed = {"house's meter": ["yes", "p1/power"], "it sends": ["2"], "positive": ["export"]}
    config = answer(typed | {"main fuse allows": ["0", "17"]}, **flags)
    assert (config.house.meter_unit, config.house.meter_positive) == ("kw", "export")
    assert (config.house.max_import_kw, config.mqtt.host, config.solar) == (17, "localhost", None)


def test_serial_ports_are_offered_by_their_lasting_names(answer, tmp_path, monkeypatch, capsys):
    (by_id := tmp_path / "dev/serial/by-id").mkdir(parents=True)
    for name in ("ttyUSB0", "ttyACM0"):
        (tmp_path / "dev" / name).touch()
    (by_id / "usb-adapter").symlink_to("../../ttyUSB0")
    (by_id / "usb-unplugged").symlink_to("../../ttyUSB7")
    monkeypatch.setattr(computer, "DEVICES", tmp_path / "dev")
    config = answer({"car's serial port": ["1"]}, place="car", car="mg4", charger="openevse")
    assert config.vehicle.port == str(by_id / "usb-adapter")
    assert config.charger.port == str(tmp_path / "dev/ttyACM0")
    shown = capsys.readouterr().err
    assert "ttyUSB" not in shown and "unplugged" not in shown and "sound its alarm" in shown


def test_home_assistant_s_entities_are_suggested(answer, server, capsys):
    url = server.config["home_assistant"]["url"]
    typed = {
        "Assistant's address": [f"127.0.0.1:{free_port()}", url, ""],
        "access token": ["wrong", "wrong", server.api.token],
        "allows charging": ["switch.wallbox_charing", emulated.POWER, emulated.SWITCH],
    }
    flags = dict.fromkeys(("car", "charger", "source"), "home-assistant")
    config = answer(typed, place="home", tariff="spot", **flags)
    assert config.vehicle.entities.model_dump(exclude_none=True) == {"soc": emulated.SOC}
    assert config.charger.entities.model_dump() == server.config["charger"]["entities"]
    assert (config.prices.entity, config.mqtt) == ("sensor.nordpool", None)
    shown = capsys.readouterr().err
    for words in ("no link", "refused the token", f"mean {emulated.SWITCH}?", "can be set"):
        assert words in shown
    assert "freezer" not in shown and server.api.token not in shown
    assert server.commands == 0


def test_entities_can_be_typed_while_home_assistant_is_down(answer):
    typed = {
        "Assistant's address": [f"127.0.0.1:{free_port()}"],
        "access token": ["synthetic"],
        "again": ["n"],
        "battery level": ["Car battery", "sensor.car"],
        "odometer": ["sensor.km"],
    }
    config = answer(typed, place="home", car="home-assistant", charger="simulated")
    named = config.vehicle.entities.model_dump(exclude_none=True)
    assert named == {"soc": "sensor.car", "odometer": "sensor.km"}


def test_a_topic_is_made_up_for_each_set_up_and_kept_when_it_is_redone(answer, serve):
    ntfy = serve(WebServer)
    typed = {"alerts": ["ntfy"], "ntfy server": [ntfy.url]}
    names = "one.toml", "other.toml", "one.toml"
    first, other, again = (answer(typed, name, place="home", car="simulated") for name in names)
    assert first.notify.url == again.notify.url != other.notify.url
    assert re.fullmatch(r"/chargetide-\w{16}", ntfy.received[0].path)
    assert first.notify.url == ntfy.url + ntfy.received[0].path


def test_notifications_are_set_up_again_until_the_test_arrives(answer, serve, tmp_path):
    ntfy = serve(Ntfy)
    typed = {
        "send alerts": ["ntfy", "url"],
        "ntfy server": [ntfy.url],
        "The topic": ["no spaces", "wrong"],
        "access token": ["not needed", "unneeded"],
        "URL for": [ntfy.topic_url],
    }
    config = answer({"alerts": []} | typed, place="home", car="simulated")
    assert [one.path for one in ntfy.received] == ["/wrong", f"/{TOPIC}"]
    assert (config.notify.url, config.notify.token_file) == (ntfy.topic_url, None)
    assert not (tmp_path / "notify_token").exists()


def test_a_wallbox_that_cannot_send_a_password_is_allowed(answer):
    typed = {"listens": ["9000"], "password": ["none"]}
    charger = answer(typed, place="car", car="nissan_leaf", charger="ocpp").charger
    assert (charger.listen, charger.allow_no_password) == ("0.0.0.0:9000", True)
    assert charger.password_file is None


@pytest.mark.parametrize(
    ("zone", "mains"), [("America/Chicago", (1, 240)), ("Europe/Berlin", (3, 230))]
)
def test_a_strong_charger_has_one_phase_in_america(answer, monkeypatch, zone, mains):
    monkeypatch.setattr("controller.config.sections.get_localzone_name", lambda: zone)
    config = answer({"most kW": ["11"]}, place="car", car="nissan_leaf", charger="ocpp")
    assert (config.charger.phases, config.charger.volts) == mains


def test_units_may_be_typed_and_cents_are_asked_again(answer, capsys):
    typed = {"usable size": ["64 kWh"], "most kW": ["3,7kW"], "all in": ["28", "0,28 EUR"]}
    config = answer(typed, place="home", car="simulated", currency="eur")
    assert (config.battery.capacity_kwh, config.battery.charge_kw) == (64, 3.7)
    assert config.tariff.price_per_kwh == 0.28 and "write 0.28" in capsys.readouterr().err


def test_the_directions_give_this_computer_s_address_and_the_qr_code_holds_the_link(
    tmp_path, monkeypatch
):
    routes = ["Iface", "none0 0 0 0 0 0 0 00FFFFFF", "gone0 0 0 0 0 0 5 0", "lo 0 0 0 0 0 9 0"]
    (tmp_path / "route").write_text("\n".join(routes))
    (secret := tmp_path / "secret").write_text("synthetic#token%1")
    monkeypatch.setattr(computer, "ROUTES", tmp_path / "route")
    ocpp = {"backend": "ocpp", "listen": "0.0.0.0:8887", "station_id": "a b"}
    config = Config(
        web={"host": "0.0.0.0", "token_file": secret}, charger=ocpp | {"password_file": secret}
    )
    shown = "\n".join(directions(config, at_terminal=True))
    assert "ws://127.0.0.1:8887/a%20b" in shown and " synthetic#token%1" in shown
    link = "http://127.0.0.1:8642/#token=synthetic%23token%251"
    segno.make_qr(link).terminal(picture := io.StringIO(), compact=True)
    assert link in shown and all(line in shown for line in picture.getvalue().splitlines())


def test_the_real_program_asks_and_asks_again(tmp_path):
    answers = ["car", "tesla", "kona_niro", "/dev/ttyUSB0", "big", "64", "11", "3", "go-eCharger/1"]
    answers += [
        "",
        "",
        "Europe/Oslo",
        "",
        "",
        "NO9",
        "NO1",
        "",
        "0,45",
        "25",
        "hub.lan",
        "",
        "",
        "3",
    ]
    keyboard, terminal = pty.openpty()
    os.write(keyboard, "\n".join([*answers, ""]).encode())
    command = [PROGRAM, "init", "--config", tmp_path / "config.toml"]
    result = subprocess.run(command, stdin=terminal, capture_output=True, text=True, timeout=120)
    os.close(keyboard), os.close(terminal)

    assert result.returncode == 0, result.stderr
    assert "Kia Niro" in result.stderr and "is not a number" in result.stderr
    config = load_config(tmp_path / "config.toml")
    assert (config.vehicle.profile, config.vehicle.port) == ("kona_niro", "/dev/ttyUSB0")
    assert (config.battery.capacity_kwh, config.battery.charge_kw) == (64, 11)
    assert (config.charger.backend, config.charger.topic) == ("go-e", "go-eCharger/1")
    assert (config.currency, config.prices.area, config.tariff.fee_per_kwh) == ("NOK", "NO1", 0.45)
    assert (config.prices.source, config.mqtt.host) == ("hvakosterstrommen", "hub.lan")
    assert (config.web.host, config.notify.url) == ("0.0.0.0", None)
