"""`chargetide run` as its users run it: a process, a broker and a pty."""

import contextlib
import json
import signal
import time

import pytest

from controller.time import iso
from hw.sim.broker import local_broker
from tests.support.cli import chargetide
from tests.support.running import (
    CHEAP_NOW,
    COLD_START_S,
    DEAR_NOW,
    Observer,
    Running,
    prices_now,
)
from tests.support.waiting import until


def limit(id="a1", seconds=3600, **fields):
    return {"id": id, "type": "limit", "max_kw": 0, "end": iso(time.time() + seconds)} | fields


def test_the_setpoint_follows_prices_within_two_seconds(waiting_car, device, observer):
    for prices, kw in ((CHEAP_NOW, 7.4), (DEAR_NOW, 0)):
        observer.send("prices", prices_now(*prices))
        until(lambda kw=kw: device.kw == kw, timeout_s=2)
        until(lambda kw=kw: observer.last("status")["set_kw"] == kw)
        until(lambda kw=kw: observer.last("plan")["slots"][0]["kw"] == kw)
    assert observer.availability == "online"


def test_bad_messages_are_reported_and_change_nothing(waiting_car, device, observer):
    for payload, cause in (
        (prices_now(*CHEAP_NOW).replace("EUR", "SEK"), "SEK"),
        (b" {" * 600_000, "at most"),
        (b"\x00\xff\xfe", "refused"),
    ):
        observer.send("prices", payload)
        until(lambda cause=cause: cause in observer.last("status")["alerts"].get("bad_prices", ""))
    observer.send("driver/command", b"")
    assert observer.ask("driver", "not json")["accepted"] is False
    assert len(observer.all("driver/ack")) == 1, "the empty message got no answer"
    assert (device.kw, observer.last("status")["reason_code"]) == (0, "waiting")
    assert "price message was refused" in waiting_car.log


def test_each_command_in_the_order_of_precedence(waiting_car, device, observer):
    def then(source, command, kw, reason):
        assert observer.ask(source, command)["accepted"]
        until(lambda: (device.kw, observer.last("status")["reason_code"]) == (kw, reason))

    end = iso(time.time() + 1800)
    then("grid", {"id": "1", "type": "price_offset", "per_kwh": -4, "end": end}, 7.4, "charging")
    then("grid", {"id": "2", "type": "dispatch", "kw": 0, "end": end}, 0, "dispatch")
    then("driver", {"id": "3", "type": "ready_by", "soc": 99, "time": end}, 7.4, "ready_by")
    assert until(lambda: observer.all("grid/ack")[2:])[0]["reason"].startswith("ended early")
    then("driver", {"id": "4", "type": "pause", "end": end}, 0, "pause")
    then("driver", {"id": "5", "type": "charge_now"}, 7.4, "charge_now")
    then("grid", limit("6"), 0, "limit")
    then("grid", {"id": "7", "type": "cancel", "target": "6"}, 7.4, "charge_now")
    then("grid", {"id": "8", "type": "cancel", "target": "1"}, 7.4, "charge_now")
    then("driver", {"id": "9", "type": "cancel"}, 0, "waiting")
    assert observer.ask("driver", {"id": "10", "type": "caution", "level": "thrifty"})["accepted"]
    until(lambda: observer.last("status")["caution"] == "thrifty")


def test_a_redelivered_command_is_answered_alike_and_done_once(waiting_car, observer):
    first = observer.ask("grid", command := limit())
    shown = "limit (grid, id a1): max_kw 0.0, until"
    until(lambda: shown in chargetide("status", "-c", waiting_car.config_file).out)
    observer.ask("grid", {"id": "a2", "type": "cancel", "target": "a1"})
    assert observer.ask("grid", command) == first
    assert chargetide("status", "-c", waiting_car.config_file, "--json").json["commands"] == []


def test_a_flood_is_refused_without_silencing_the_driver(waiting_car, device, observer):
    for number in range(300):
        observer.send("grid/command", {"id": f"f{number}", "type": "cancel", "target": "none"})
    assert observer.ask("driver", {"id": "d", "type": "charge_now"})["accepted"]
    until(lambda: any("rate limit" in ack["reason"] for ack in observer.all("grid/ack")))
    until(lambda: device.kw == 7.4)


def test_a_limit_survives_a_kill_and_ends_on_time_with_the_broker_gone(tmp_path, device):
    with local_broker() as broker, Running(tmp_path, device, broker.port) as running:
        with contextlib.closing(Observer(broker.settings)) as observer:
            until(lambda: device.kw == 7.4 and observer.availability == "online")
            end = time.time() + 12
            assert observer.ask("grid", limit(end=iso(end)))["accepted"]
            running.stop(signal.SIGKILL)
            until(lambda: observer.availability == "offline")
        broker.stop()
        released = chargetide("release", "-c", running.config_file, "--json").json
        assert released["limit_kw"] == 0
        until(lambda: device.kw == 0)
        running.start()
        until(lambda: device.kw == 7.4, 40)
        assert time.time() >= int(end)


def test_it_starts_with_the_broker_down_and_outlives_a_restart(tmp_path, device):
    broker = local_broker()
    with Running(tmp_path, device, broker.port) as running:
        until(lambda: device.kw == 7.4)
        until(lambda: "Offline: cannot connect" in running.log)
        for number, kw in enumerate((0, 7.4)):
            with broker, contextlib.closing(Observer(broker.settings)) as observer:
                until(lambda: observer.availability == "online", 40)
                order = limit() if kw == 0 else {"type": "cancel", "target": "0"}
                assert observer.ask("grid", order | {"id": str(number)})["accepted"]
                until(lambda kw=kw: device.kw == kw)
                until(lambda: "broker" not in observer.last("status")["alerts"])


def test_a_stale_retained_command_does_nothing(tmp_path, device, broker, observer):
    observer.send("driver/command", {"id": "d", "type": "pause", "end": "23:59"}, retain=True)
    observer.send("grid/command", limit(seconds=-60), retain=True)
    with Running(tmp_path, device, broker.port):
        for source in ("driver", "grid"):
            assert until(lambda source=source: observer.last(f"{source}/ack"))["accepted"] is False
        until(lambda: device.kw == 7.4)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_clean_stop_releases_the_charger(waiting_car, device, observer, number):
    assert waiting_car.stop(number) == 0
    until(lambda: (device.kw, observer.availability) == (7.4, "offline"))
    result = chargetide("status", "-c", waiting_car.config_file)
    assert (result.code, "no controller is running" in result.err) == (1, True)


def test_prices_from_a_file_and_reloading_need_no_broker(tmp_path, device):
    def status():
        result = chargetide("status", "-c", tmp_path / "ask.toml", "--json")
        return json.loads(result.out or '{"alerts": {}}')

    def reload(**sections):
        running.configure(prices='file = "prices.json"', **sections)
        running.process.send_signal(signal.SIGHUP)

    (tmp_path / "ask.toml").write_text('state_dir = "state"')
    (tmp_path / "prices.json").write_text(prices_now(*CHEAP_NOW))
    with Running(tmp_path, device, prices='file = "prices.json"') as running:
        until(lambda: status().get("reason_code") == "charging", COLD_START_S)
        (tmp_path / "prices.json").write_text(prices_now(*DEAR_NOW))
        until(lambda: device.kw == 0)
        assert "Waiting" in chargetide("status", "-c", running.config_file).out

        reload(battery="reserve_soc = 90")
        until(lambda: device.kw == 7.4)
        reload(battery="reserv_soc = 10")
        assert "did you mean" in until(lambda: status()["alerts"].get("config"))
        assert status()["reason_code"] == "reserve"
        reload(battery="charge_kw = 11")
        until(lambda: status()["alerts"]["config"] == "Restart chargetide to apply battery.")
        until(lambda: device.kw == 0)


def test_release_falls_back_on_the_last_good_configuration(tmp_path, device, monkeypatch):
    with Running(tmp_path, device, battery="max_soc = 70") as running:
        until(lambda: device.kw == 0)
    running.config_file.write_text("[batt")
    monkeypatch.setenv("STATE_DIRECTORY", str(running.state_dir))
    assert chargetide("release", "-c", running.config_file).code == 0
    until(lambda: device.kw == 7.4)
