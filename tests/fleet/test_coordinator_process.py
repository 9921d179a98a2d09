"""`chargetide fleet run` as a real process, with a real controller on a real broker."""

import contextlib
import json
import signal
import sqlite3
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.errors import InputError
from controller.fleet.coordinator.config import FleetConfig, load_fleet_config
from controller.fleet.coordinator.core import Coordinator
from controller.fleet.coordinator.process import FleetProcess
from controller.fleet.coordinator.store import MemberStore
from controller.service.daemon import Daemon
from controller.service.devices import Devices, open_configured
from hw.clock import ManualClock, ScaledClock
from hw.links.mqtt import MqttLink
from hw.sim.broker import free_port
from tests.support.brokers import SHIPPED_ACL, GuardedBroker, config_for, run_until
from tests.support.browser import open_phone
from tests.support.cli import PROGRAM, chargetide
from tests.support.rig import MONDAY_EVENING, local
from tests.support.running import Observer
from tests.support.waiting import until

EXAMPLE = Path(__file__).parents[2] / "examples" / "fleet.toml"
TOKEN = "a-token-of-enough-length"


def write_config(folder, broker, cap_kw, more=""):
    text = f'group = "street"\ncap_kw = {cap_kw}\nstate_dir = "state"\n'
    text += f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}\n{more}'
    (folder / "fleet.toml").write_text(text)
    return folder / "fleet.toml"


def test_it_limits_a_car_through_the_shipped_access_list_and_shows_that(tmp_path, needs_mosquitto):
    clock, port = ScaledClock(MONDAY_EVENING, 30, time.monotonic()), free_port()
    (tmp_path / "token").write_text(TOKEN)
    more = 'username = "operator"\npassword_file = "operator"\n'
    more += f'[web]\nport = {port}\ntoken_file = "token"\n[cars]\n"<b>van" = 3'

    def metrics(token=TOKEN):
        headers = {"Authorization": f"Bearer {token}"}
        request = urllib.request.Request(f"http://127.0.0.1:{port}/metrics", headers=headers)
        with urllib.request.urlopen(request) as response:
            families = text_string_to_metric_families(response.read().decode())
        return {
            (sample.name.removeprefix("chargetide_fleet_"), *sample.labels.values()): sample.value
            for family in families
            for sample in family.samples
        }

    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(GuardedBroker(tmp_path, SHIPPED_ACL, ("leaf", "operator")))
        file = write_config(tmp_path, broker, 9, more)
        process = stack.enter_context(
            subprocess.Popen([PROGRAM, "fleet", "run", "-c", file], env=clock.environment())
        )
        stack.callback(process.kill)
        mqtt = {"prefix": "leaf", "groups": ["street"], "share_flexibility": True}
        config = config_for(tmp_path / "car", broker.login("leaf"), **mqtt)
        config = config.model_copy(
            update={"charger": config.charger.model_copy(update={"current_steps": True})}
        )
        devices = Devices(*open_configured(config, clock))
        car = stack.enter_context(Daemon(config, clock, devices, threaded=False))
        run_until(lambda: car.view.set_kw == 5.98, car)  # the van never answers

        with contextlib.closing(MqttLink(broker.login("leaf"), [], print)) as link:
            link.start()
            until(lambda: link.publish("leaf/grid/bid", b"[" * 3_000_000))
            run_until(lambda: metrics()["unusable_messages_total",] == 1, car)
        write_config(tmp_path, broker, "'many'", more)
        process.send_signal(signal.SIGHUP)
        run_until(lambda: metrics()["problems",] == 1, car)
        write_config(tmp_path, broker, 5.3, more)
        process.send_signal(signal.SIGHUP)
        run_until(lambda: metrics()["load_kw",] == 2.3, car)
        shown = metrics()
        assert (shown["cap_kw",], shown["problems",], shown["cars", "silent"]) == (5.3, 0, 1)
        assert shown["reports_total", "kept"] >= 1
        with pytest.raises(urllib.error.HTTPError, match="401"):
            metrics("wrong")

        with open_phone() as phone:
            phone.visit(f"http://127.0.0.1:{port}/", link="locked")
            phone.fill("token", TOKEN)
            phone.tap("#sign-in button")
            phone.sees("#facts", "Cap 5.3 kW")
            phone.sees("#cars", "<b>van not answering")
            phone.sees("#delivery", "leaf kept")
            assert phone.count("#chart path") == 5 and phone.complaints() == []
        process.terminate()
        assert process.wait() == 0


def test_no_schedule_is_sent_before_it_is_on_the_disk(tmp_path, broker):
    file = write_config(tmp_path, broker, 9, "[cars]\nchargetide = 7.4")
    (tmp_path / "state").mkdir()
    clock = ManualClock(MONDAY_EVENING)
    with (
        contextlib.closing(Observer(broker.settings)) as observer,
        contextlib.closing(FleetProcess(file, load_fleet_config(file), clock)) as process,
    ):
        process.link.start()
        until(lambda: process.step() or observer.heard["chargetide/groups/street/grid/command"])
        with contextlib.closing(sqlite3.connect(tmp_path / "state" / "street.db")) as db:
            db.execute(
                "CREATE TRIGGER full BEFORE INSERT ON cars BEGIN SELECT RAISE(FAIL, 'full'); END"
            )
            clock.advance(60)
            until(lambda: process.step() or process.status.problems)
            assert "Nothing can be saved" in process.status.problems[0]
            assert observer.all("grid/command") == []
            db.execute("DROP TRIGGER full")
        until(lambda: process.step() or observer.all("grid/command"))


def test_a_damaged_state_is_set_aside_and_a_newer_one_is_refused(tmp_path):
    core = Coordinator(FleetConfig(group="a", cap_kw=9, cars={"leaf": 7.4}), [], MONDAY_EVENING)
    core.set_connected(True, MONDAY_EVENING - 60)
    sent = json.loads(core.step(MONDAY_EVENING)[-1].payload)
    store = MemberStore(tmp_path, "a")
    store.save(core.members, core.unsaved)
    assert store.load()[0].command("a").model_dump(mode="json") == sent
    store.close()
    whole = store.path.read_bytes()
    for damaged in (bytes(100) + whole[100:], whole.replace(b'"top_kw":7', b'"top_kw":x')):
        store.path.write_bytes(damaged)
        assert store.load() == [] and (tmp_path / "a.damaged").read_bytes() == damaged
    with contextlib.closing(sqlite3.connect(store.path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer"):
        store.load()


@pytest.mark.parametrize(
    ("time", "kw"),
    [
        ("2026-01-05 16:45", 60),
        ("2026-01-05 17:00", 25),
        ("2026-01-05 21:00", 60),
        ("2026-01-10 18:00", 60),
        ("2026-03-30 17:00", 25),  # in summer time
        ("2026-04-01 18:00", 60),
        ("2027-02-03 11:45", 0),
        ("2027-02-03 12:00", 60),
    ],
)
def test_the_example_gives_these_caps(time, kw):
    assert load_fleet_config(EXAMPLE).cap_by_quarter(local(time), 1) == [kw]


def test_a_quarter_hour_has_the_lowest_cap_within_it():
    periods = [{"kw": 20, "hours": "00:00-00:40"}, {"kw": 5, "hours": "00:14-00:15"}]
    config = FleetConfig(group="a", cap_kw=10, timezone="UTC", cap=periods)
    assert config.cap_by_quarter(0, 3).tolist() == [5, 20, 10]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('group = "a"', "cap_kw is missing"),
        ('group = "a/b"\ncap_kw = 1', "no /, + or #"),
        ('group = "a"\ncap_kw = 1\n[[cap]]\nkw = 1\nhours = "17"', "not a span of the day"),
        ('group = "a"\ncap_kw = 1\n[[cap]]\nkw = 1\nend = 2027-01-01T00:00:00', "timezone"),
        (
            'group = "a"\ncap_kw = 1\nstate_dir = "s"\n[web]\nhost = "fleet.invalid"',
            "needs a token",
        ),
    ],
)
def test_a_bad_configuration_is_explained(tmp_path, text, cause):
    (tmp_path / "fleet.toml").write_text(text)
    result = chargetide("fleet", "run", "-c", tmp_path / "fleet.toml")
    assert result.code == 2 and cause in result.err
