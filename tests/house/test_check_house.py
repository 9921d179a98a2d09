"""The house in `chargetide init`, `check` and `run`."""

import contextlib
import json
import threading
import time

import pytest

from controller.config import load_config
from controller.setup.check.service import service_status
from hw.clock import ScaledClock, SystemClock
from tests.support.cli import chargetide
from tests.support.devices import build_rig
from tests.support.open_meteo import OpenMeteo
from tests.support.rig import local
from tests.support.running import COLD_START_S, Observer, Running
from tests.support.waiting import until

SIMULATED = "--car", "simulated", "--capacity-kwh", 60, "--tariff", "fixed", "--price", "0.3"
WATTS = "--meter", "meter/power", "--meter-unit", "w", "--meter-positive", "import"


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    monkeypatch.setattr("controller.setup.check.meter_listener.ENOUGH_S", 0)

    def run(*flags, more=""):
        file = tmp_path / "config.toml"
        result = chargetide("init", "--no-input", "--force", "-c", file, *SIMULATED, *flags)
        assert result.code == 0, result.err
        zone = file.read_text().replace("timezone", "# timezone")
        file.write_text(f'trust_clock = true\ntimezone = "Europe/Copenhagen"\n{zone}\n{more}')
        return file

    return run


@pytest.fixture
def check(monkeypatch):
    def run(file, hour="12:00", speed=10, wait_s=1):
        clock = ScaledClock(local(f"2026-01-05 {hour}"), speed, time.monotonic())
        monkeypatch.setenv(*next(iter(clock.environment().items())))
        found = json.loads(chargetide("check", "-c", file, "--json", "--wait", wait_s).out)
        return {row["name"]: f"{row['status']}: {row['detail']}" for row in found["checks"]}

    return run


@contextlib.contextmanager
def publishing(broker, payload, every_s=0.1):
    stop = threading.Event()
    with contextlib.closing(Observer(broker.settings, "meter")) as meter:

        def repeat():
            while not stop.wait(every_s):
                meter.send("power", payload)

        (thread := threading.Thread(target=repeat)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def test_init_writes_the_house_and_the_roof(init):
    roof = "--solar-kwp", "8,2 kWp", "--solar-position", "55.7, 12.6", "--solar-azimuth", 135
    config = load_config(init(*WATTS, "--max-import-kw", "11 kW", *roof))
    assert (config.house.meter_topic, config.house.meter_unit) == ("meter/power", "w")
    assert (config.house.max_import_kw, config.mqtt.host) == (11, "localhost")
    assert (config.solar.kwp, config.solar.tilt, config.solar.azimuth) == (8.2, 30, 135)
    assert load_config(init("--broker", "127.0.0.1")).house is None


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--meter", "yes"), "a topic like meter/power"),
        (WATTS[:4], "--meter-positive is missing"),
        ((*WATTS, "--solar-kwp", 8), "--solar-position is missing"),
        ((*WATTS, "--solar-kwp", 8000), "up to 1000 kWp"),
        (("--max-import-kw", 11), "no use for --max-import-kw"),
    ],
)
def test_init_names_what_is_wrong(tmp_path, flags, words):
    result = chargetide("init", "--no-input", "-c", tmp_path / "config.toml", *SIMULATED, *flags)
    assert (result.code, words in result.err) == (2, True), result.err


def test_check_finds_a_reversed_sign_at_night_and_admits_when_it_cannot(init, check, broker):
    file = init(*WATTS, "--max-import-kw", 11, "--broker", f"127.0.0.1:{broker.port}")
    with publishing(broker, "-400"):
        by_day, at_night = check(file), check(file, "23:00")
    assert by_day["meter"].startswith("ok: meter/power: 0.4 kW of export, every")
    assert by_day["meter sign"].startswith("skipped: there was no evidence either way")
    assert by_day["fuse"].startswith("ok: the car waits while")
    assert at_night["meter sign"].startswith("failed: the sign is reversed")
    assert 'meter_positive = "export"' in at_night["meter sign"]
    file.write_text(file.read_text().replace('"import"', '"export"'))
    with publishing(broker, "-400"):
        assert check(file, "23:00")["meter sign"] == "ok: it shows 0.4 kW of import at night"


@pytest.mark.parametrize(
    ("payload", "speed", "words"),
    [
        ("400", 10, "meter_unit"),
        ('{"grid_kw": 1}', 300, "too slow to guard the fuse"),
        ('{"grid_kw": 1, "solar_kw": 3400}', 10, "solar_kw cannot be read"),
        ("", 10, "no reading in"),
    ],
)
def test_check_says_what_is_wrong_with_the_meter(init, check, broker, payload, speed, words):
    flags = "--meter", "meter/power", "--meter-unit", "json", "--max-import-kw", 11
    with publishing(broker, payload):
        row = check(init(*flags, "--broker", f"127.0.0.1:{broker.port}"), speed=speed)["meter"]
    assert row.startswith("failed") and words in row


def test_check_fails_a_house_with_no_meter_a_small_fuse_and_no_weather(init, check):
    with contextlib.closing(OpenMeteo(SystemClock())) as weather:
        weather.go_offline()
        roof = f'[solar]\nkwp = 8\nposition = [55, 12]\nurl = "{weather.url}"'
        rows = check(init(more=f"[house]\nmax_import_kw = 1.5\n{roof}"))
    assert rows["meter"].startswith("failed: [house] has no way to get a reading")
    assert rows["fuse"].startswith("failed: 1.5 kW leaves no room")
    assert rows["weather"].startswith("failed: Open-Meteo: connection refused")


def test_a_house_with_no_meter_raises_an_alert(tmp_path, device):
    with Running(tmp_path, device, house="") as running:
        until(lambda: "no way to get a reading" in running.log, COLD_START_S)


def test_a_running_service_follows_home_assistant_and_the_weather(tmp_path, device):
    with contextlib.ExitStack() as stack:
        server = build_rig(stack, "home-assistant", opened=False).device
        weather = stack.enter_context(contextlib.closing(OpenMeteo(SystemClock())))
        server.api.write("sensor.grid", "400", {"unit_of_measurement": "W"})
        sections = {
            "house": 'max_import_kw = 11\nentities = { grid = "sensor.grid" }',
            "solar": f'kwp = 8\nposition = [55, 12]\nurl = "{weather.url}"',
            "home_assistant": "\n".join(
                f'{key} = "{value}"' for key, value in server.config["home_assistant"].items()
            ),
        }
        running = stack.enter_context(Running(tmp_path, device, **sections))
        config = load_config(running.config_file)
        until(lambda: (device.kw or 0) > 7 and weather.received, COLD_START_S)
        server.api.write("sensor.grid", "25000", {"unit_of_measurement": "W"})
        until(lambda: device.kw == 0 and service_status(config)["reason_code"] == "fuse")
        rows = chargetide("check", "-c", running.config_file, "--wait", 0.5).out
    assert "sensor.grid: 25.0 kW of import" in rows
    assert "kWh from the roof in the next 24 hours" in rows
