"""The real process on a small disk of its own, which is really full or really read-only."""

import contextlib
import shutil
import sqlite3
import subprocess
import time
from pathlib import Path

import pytest

from controller.config import load_config
from controller.control.commands.active import ActiveCommand, ActiveCommands
from controller.control.history.saved_state import Changes
from controller.service.store import Store
from controller.time import iso
from tests.support.cli import PROGRAM
from tests.support.running import COLD_START_S, Device, Observer, Running
from tests.support.waiting import until
from trials.harness.card import UNSHARE, Card, may_mount

pytestmark = pytest.mark.skipif(not may_mount(), reason="unshare may not make a mount namespace")


@pytest.fixture
def setup(tmp_path, broker):
    """With no prices the car charges, unless a limit forbids it."""
    with (
        contextlib.closing(Device()) as device,
        contextlib.closing(Observer(broker.settings)) as observer,
    ):
        running = Running(tmp_path, device, broker.port)
        running.state_dir.mkdir()
        yield running, device, observer


@contextlib.contextmanager
def on_a_card(running, observer, then=":"):
    script = (
        "cp -r state copy && mount -t tmpfs -o size=1m card state && cp -r copy/. state && "
        f'{then} && exec "$0" run --config config.toml'
    )
    with subprocess.Popen(
        [*UNSHARE, "sh", "-c", script, PROGRAM], cwd=running.state_dir.parent
    ) as process:
        try:
            until(lambda: observer.last("status"), COLD_START_S)
            yield Card(Path(f"/proc/{process.pid}/root{running.state_dir}"))
        finally:
            process.kill()


def limit(id):
    return {"id": id, "type": "limit", "max_kw": 0, "end": iso(time.time() + 3600)}


def test_a_full_disk_stops_no_command_and_what_waited_is_saved_later(setup, tmp_path):
    running, device, observer = setup
    with on_a_card(running, observer) as card:
        until(lambda: device.kw)
        card.fill()
        ids = []

        def refused_by_the_disk():
            """The first few may fit in space that the store already has."""
            ids.append(f"limit {len(ids)}")
            ack = observer.ask("grid", limit(ids[-1]))
            assert ack["accepted"] is ("could not be saved" not in ack["reason"])
            return not ack["accepted"]

        until(refused_by_the_disk, 60)
        until(lambda: device.kw == 0)
        until(lambda: "store" in observer.last("status")["alerts"])

        card.free()
        assert observer.ask("grid", limit("last"))["reason"] == "accepted"
        until(lambda: "store" not in observer.last("status")["alerts"])
        shutil.copy(card.folder / "chargetide.db", tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "chargetide.db")) as db:
        assert [id for (id,) in db.execute("SELECT id FROM audit")] == [*ids, "last"]


@pytest.mark.parametrize("damaged", [False, True])
def test_on_a_read_only_disk_it_keeps_a_stored_limit_and_takes_commands(setup, damaged):
    running, device, observer = setup
    command = ActiveCommand("grid", "stored", "limit", end=time.time() + 3600, max_kw=0)
    with contextlib.closing(Store(load_config(running.config_file))) as store:
        store.save(Changes(commands=ActiveCommands((command,))))
    if damaged:
        with (running.state_dir / "chargetide.db").open("r+b") as file:
            file.write(bytes(100))

    with on_a_card(running, observer, then="mount --options-mode=ignore -o remount,ro state"):
        until(lambda: device.setpoints)
        assert set(device.setpoints) == {0}
        assert observer.ask("grid", {"id": "c", "type": "cancel", "target": "stored"})["accepted"]
        until(lambda: device.kw)
        until(lambda: "store" in observer.last("status")["alerts"])
