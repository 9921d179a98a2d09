"""`chargetide check`, against emulated devices."""

import contextlib
import json
import os
import subprocess
import time
from datetime import UTC, datetime

import pytest

from controller.config import load_config
from controller.service.devices import fallback_test_record
from hw.clock import ScaledClock, SystemClock
from hw.links.serial import SerialLink
from hw.sim.broker import Mosquitto, free_port
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator
from hw.sim.emulators import EMULATED
from hw.sim.serial_line import LineEmulator
from hw.sim.wire import Wire
from hw.wiring import Rating
from tests.support.cli import PROGRAM, chargetide

SIMULATED = {"vehicle": {"backend": "simulated"}, "charger": {"backend": "simulated"}}


def write_prices(path, start):
    hours = [datetime.fromtimestamp(start + 3600 * hour, UTC).isoformat() for hour in range(25)]
    slots = [{"start": hours[i], "end": hours[i + 1], "price": 50 + i} for i in range(24)]
    path.write_text(json.dumps({"unit": "EUR/MWh", "slots": slots}))


@pytest.fixture
def configure(tmp_path):
    def write(top="trust_clock = true", **sections):
        sections = {
            "battery": {"capacity_kwh": 60, "charge_kw": 7.36},
            "prices": {"file": "prices.json"},
            "web": {"enabled": False},
            **SIMULATED,
            **sections,
        }
        lines = ['state_dir = "state"', top]
        for name, keys in sections.items():
            lines += [
                f"[{name}]",
                *(
                    f"{key} = {json.dumps(value, separators=(', ', ' = '))}"
                    for key, value in keys.items()
                ),
            ]
        (tmp_path / "config.toml").write_text("\n".join(lines))
        return tmp_path / "config.toml"

    write_prices(tmp_path / "prices.json", time.time() // 3600 * 3600)
    return write


def check(config, wait_s=10):
    """The exit code, and (status, detail) by the name of the check."""
    result = chargetide("check", "--config", config, "--json", "--wait", wait_s)
    report = json.loads(result.out)
    assert report["ok"] == (result.code == 0)
    return result.code, {c["name"]: (c["status"], c["detail"]) for c in report["checks"]}


def failures(config, wait_s=10):
    code, found = check(config, wait_s)
    assert code == 1
    return {name: detail for name, (status, detail) in found.items() if status == "failed"}


@contextlib.contextmanager
def time_passing(rig):
    """The emulator's clock stands still, and it reports only as that moves."""
    tick = rig.device._tick
    rig.device._tick = lambda: rig.car.clock.advance(1) or tick()
    yield
    rig.device._tick = tick


@pytest.mark.parametrize("backend", EMULATED)
def test_a_sound_set_up_passes_and_the_charger_is_not_switched(
    configure, rig_for, backend, tmp_path
):
    rig = rig_for(backend, opened=False)
    mqtt = {"mqtt": {"host": "127.0.0.1", "port": rig.broker.port}} if rig.broker else {}
    with time_passing(rig):
        code, found = check(configure(**rig.device.config, **mqtt))
    assert code == 0, found
    assert found["charger"][0] == found["car"][0] == "ok"
    assert rig.device.commands == 0
    assert not (tmp_path / "state").exists()


def test_the_adapter_and_the_car_behind_it_are_tried(configure, rig_for):
    rig = rig_for("obd", opened=False)
    rig.car.drive(km=10, duration_s=3600)
    code, found = check(configure(**rig.device.config))
    assert code == 0, found
    assert "ELM327" in found["adapter"][1]
    assert "soc 40" in found["car"][1]


def test_the_table_names_each_check(configure):
    result = chargetide("check", "--config", configure())
    assert result.code == 0
    for name in ("configuration", "state folder", "clock", "prices", "broker", "charger", "car"):
        assert name in result.out


@pytest.mark.parametrize(
    ("sections", "advice"),
    [({"charger": {"bakend": "x"}}, "did you mean"), ({"vehicle": {}}, "set port")],
)
def test_a_bad_configuration_is_one_message_and_exit_2(configure, sections, advice):
    result = chargetide("check", "--config", configure(**sections), "--json")
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert advice in result.err


def test_every_fault_is_found_in_one_run(configure, tmp_path):
    (tmp_path / "state").write_text("")
    write_prices(tmp_path / "prices.json", time.time() - 3 * 86400)
    config = configure(
        battery={"capacity_kwh": 60, "discharge_kw": 5},
        vehicle={"port": str(tmp_path / "ttyUSB9")},
        charger={"backend": "go-e", "topic": "go-eCharger/1"},
        mqtt={"host": "127.0.0.1", "port": free_port()},
    )
    found = failures(config)
    expected = {
        "configuration": "cannot discharge",
        "state folder": "is not a folder",
        "prices": "in the past",
        "broker": "check host, port",
        "port": "/dev/serial/by-id/",
        "charger": "cannot connect",
    }
    assert set(found) == set(expected)
    assert all(advice in found[name] for name, advice in expected.items())


def test_no_source_of_prices_or_of_the_state_of_charge_fails(configure):
    found = failures(configure(prices={}, vehicle={"backend": "none"}))
    assert "no source" in found["prices"]
    assert "no state of charge" in found["car"]


def test_a_clock_behind_the_saved_state_fails(configure, tmp_path):
    (tmp_path / "state").mkdir()
    (saved := tmp_path / "state" / "saved").touch()
    os.utime(saved, (time.time() + 86400,) * 2)
    assert "timedatectl" in failures(configure(top=""))["clock"]


def test_a_broker_that_wants_a_password_says_so(configure, needs_mosquitto):
    with Mosquitto("allow_anonymous false") as broker:
        found = failures(configure(mqtt={"host": "127.0.0.1", "port": broker.port}))
    assert "username and password_file" in found["broker"]


def test_a_silent_device_and_a_wrong_topic_are_told_apart_from_a_dead_link(configure, broker):
    with Wire() as wire:
        config = configure(
            vehicle={"port": wire.path},
            charger={"backend": "go-e", "topic": "wrong"},
            mqtt={"host": "127.0.0.1", "port": broker.port},
        )
        found = failures(config, wait_s=0.2)
    assert set(found) == {"car", "charger"}
    assert "baud rate" in found["car"]
    assert "check its topic" in found["charger"]


def test_a_charger_that_is_weaker_than_charge_kw_fails(configure, rig_for):
    rig = rig_for("openevse", opened=False)
    rig.device.saved_max_amps = 16
    assert "charge_kw to 3.68" in failures(configure(**rig.device.config))["current"]


def test_a_port_that_another_program_holds_fails(configure):
    with Wire() as wire, contextlib.closing(SerialLink(wire.path, 9600)) as link:
        link.open()
        assert f"process {os.getpid()}" in failures(configure(vehicle={"port": wire.path}))["port"]


def test_a_port_that_the_running_service_holds_is_no_failure(configure):
    with Wire() as wire:
        config = configure(vehicle={"port": wire.path}, charger={})
        with subprocess.Popen([PROGRAM, "run", "--config", config]) as service:
            try:
                assert b"set_kw" in wire.read(60)
                code, found = check(config)
            finally:
                service.kill()
    assert code == 0, found
    assert f"the running service (process {service.pid})" in found["port"][1]
    assert found["car"][0] == found["charger"][0] == "skipped"


def test_a_pair_that_cannot_see_the_car_charge_is_named(configure, monkeypatch):
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    car = SimulatedCar(Rating(7.36, 0, 60, 0.9, 0.9), SystemClock())
    rows = {}
    for profile in ("nissan_leaf", "kona_niro"):
        with Wire() as wire, Elm327Emulator(car, wire, profile) as adapter:
            config = configure(**adapter.config, charger={"backend": "relay", "pin": 17})
            rows[profile] = check(config)[1].get("pair")
    assert "nothing shows" in rows["nissan_leaf"][1]
    assert rows["kona_niro"] is None


@pytest.mark.parametrize("obeys", [True, False])
def test_the_fallback_is_tested_on_the_charger_and_a_pass_is_remembered(
    configure, monkeypatch, obeys
):
    clock = ScaledClock(time.time(), 40, time.monotonic())
    monkeypatch.setenv(*clock.environment().popitem())
    car = SimulatedCar(Rating(7.36, 0, 60, 0.9, 0.9), clock)
    with Wire() as wire, LineEmulator(car, wire) as device:
        if not obeys:
            switch = device._switch
            monkeypatch.setattr(device, "_switch", lambda: car.power_kw and switch())
        config = configure(**device.config)
        result = chargetide("check", "--config", config, "--json", "--test-fallback")
    (row,) = json.loads(result.out)["checks"]
    assert (result.code, "stayed off" in row["detail"]) == (int(not obeys), not obeys)
    record, key = fallback_test_record(load_config(config))
    assert record.get(key) is obeys


def test_a_charger_with_no_fallback_says_so(configure):
    result = chargetide("check", "--config", configure(), "--test-fallback")
    assert (result.code, "cannot end a pause" in " ".join(result.out.split())) == (1, True)
