"""`chargetide check` on what `init` wrote, before the service starts and while it runs."""

import contextlib
import json
import socket
import sqlite3
import subprocess
import sys
import time
from datetime import UTC, datetime

import pytest

from controller.config import load_config
from controller.service.store.schema import FILE_NAME
from controller.setup.check.service import service_status
from hw.clock import SystemClock
from hw.links.mqtt import MqttLink
from hw.sim.broker import free_port
from hw.sim.car import SimulatedCar
from hw.sim.ocpp import OcppEmulator
from hw.sim.serial_line import LineEmulator
from hw.sim.wire import Wire
from hw.wiring import Rating
from tests.support.cli import PROGRAM, chargetide
from tests.support.waiting import until

FIXED = "--tariff", "fixed", "--price", "0.3"


@pytest.fixture
def set_up(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))

    def init(*flags):
        file = tmp_path / "config.toml"
        usual = "--car", "simulated", "--capacity-kwh", 60, "--page", f"127.0.0.1:{free_port()}"
        result = chargetide("init", "--no-input", "--config", file, *usual, *flags)
        assert result.code == 0, result.err
        file.write_text(f"trust_clock = true\n{file.read_text()}")
        return file

    return init


@pytest.fixture
def car():
    return SimulatedCar(Rating(7.4, 0, 60, 0.9, 0.9), SystemClock())


def rows(file, status, wait_s=10):
    result = chargetide("check", "--config", file, "--json", "--wait", wait_s)
    found = json.loads(result.out)["checks"]
    assert result.code == any(row["status"] == "failed" for row in found)
    return {row["name"]: row["detail"] for row in found if row["status"] == status}


@contextlib.contextmanager
def service(file):
    with subprocess.Popen([PROGRAM, "run", "--config", file]) as process:
        try:
            until(lambda: service_status(load_config(file)), 60)
            yield
        finally:
            process.kill()


@pytest.mark.parametrize(("token", "cause"), [(None, "cannot read"), ("short", "16 to 512")])
def test_a_token_that_would_stop_the_service_fails(set_up, token, cause):
    file = set_up(*FIXED)
    assert rows(file, "failed") == {}
    path = load_config(file).web.token_file
    path.write_text(token) if token else path.unlink()
    assert cause in rows(file, "failed")["page"]


def test_ports_that_another_program_has_fail(set_up):
    with socket.create_server(("127.0.0.1", 0)) as other, Wire() as wire:
        taken = f"127.0.0.1:{other.getsockname()[1]}"
        devices = "--car", "serial", "--car-at", wire.path, "--charger", "ocpp"
        failed = rows(
            set_up(*FIXED, *devices, "--charger-at", taken, "--page", taken), "failed", 0.1
        )
    assert "in use" in failed["page"] and "in use" in failed["charger"]


def test_a_missing_extra_is_named(set_up, monkeypatch):
    file = set_up(*FIXED, "--car", "serial", "--charger", "ocpp", "--charger-at", "127.0.0.1:1")
    monkeypatch.setitem(sys.modules, "hw.chargers.ocpp.charger", None)
    result = chargetide("check", "--config", file)
    assert (result.code, "the `ocpp` extra" in result.err) == (2, True)


def test_a_store_from_a_newer_release_fails(set_up, tmp_path):
    file = set_up(*FIXED)
    (tmp_path / "state").mkdir()
    with contextlib.closing(sqlite3.connect(tmp_path / "state" / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 999")
    assert "newer chargetide" in rows(file, "failed")["state folder"]


def test_a_broker_passes_for_a_source_only_if_it_holds_current_prices(set_up, broker):
    file = set_up("--broker", f"127.0.0.1:{broker.port}")
    assert "none have come" in rows(file, "failed")["prices"]

    def prices_from(start):
        hours = [datetime.fromtimestamp(start + 3600 * n, UTC).isoformat() for n in range(4)]
        slots = [{"start": hours[n], "end": hours[n + 1], "price": 50} for n in range(3)]
        return json.dumps({"unit": "EUR/MWh", "slots": slots}).encode()

    with contextlib.closing(MqttLink(load_config(file).mqtt, [], lambda _: None)) as feed:
        feed.start()
        until(lambda: feed.connected)
        hour = time.time() // 3600 * 3600
        for payload, status, words in (
            (b"cheap", "failed", "is refused"),
            (prices_from(hour - 86400), "failed", "in the past"),
            (prices_from(hour), "ok", "has 3 prices"),
        ):
            feed.publish("chargetide/prices", payload, qos=1, retain=True)
            until(lambda: not feed.awaits_acknowledgement)
            assert words in rows(file, status)["prices"]


def test_a_wallbox_is_waited_for_with_and_without_the_service(set_up, car):
    wallbox = OcppEmulator(car)
    wallbox.pull_cable()
    with wallbox, Wire() as wire, LineEmulator(car, wire):
        devices = "--car", "serial", "--car-at", wire.path, "--charger", "ocpp"
        file = set_up(*FIXED, *devices, "--charger-at", f"127.0.0.1:{wallbox.port}")
        assert "init --show" in rows(file, "failed", 0.2)["charger"]
        wallbox.set_options(password="wrong")
        wallbox.reconnect()
        assert "wrong user name or password" in rows(file, "failed")["charger"]
        with service(file):
            assert set(rows(file, "failed", 2)) == {"charger"}
            wallbox.set_options(
                password=load_config(file).charger.password_file.read_text().strip()
            )
            until(lambda: wallbox.charge_point.online)
            passed = rows(file, "ok", 30)
        assert all("the running service" in passed[name] for name in ("page", "charger", "car"))
        assert rows(file, "failed") == {}


def test_a_wifi_adapter_is_not_taken_from_the_running_service(set_up):
    with socket.create_server(("127.0.0.1", 0)) as adapter:
        address = f"socket://127.0.0.1:{adapter.getsockname()[1]}"
        file = set_up(*FIXED, "--car", "serial", "--car-at", address, "--charger", "serial")
        adapter.settimeout(60)
        with service(file), adapter.accept()[0]:
            assert "the running service holds" in rows(file, "skipped", 0.2)["port"]
