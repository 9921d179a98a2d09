"""A calendar in `chargetide run`, as a real process."""

import contextlib
import json
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime

from controller.service.process import CALENDAR_COPY
from controller.time import iso
from hw.clock import ScaledClock
from tests.downloads.test_process import LOADED_BY_A_RUN
from tests.support.brokers import SHIPPED_ACL, GuardedBroker
from tests.support.calendars import SECRET, CalendarServer, calendar, event
from tests.support.cli import chargetide
from tests.support.running import COLD_START_S, DEAR_NOW, Observer, Running, prices_now
from tests.support.waiting import until

TITLE = '<b>Clinic</b> {{ 7*7 }} "$(id)" 400 km'


def journey_in(hours):
    start = datetime.fromtimestamp(time.time() + hours * 3600, UTC)
    return calendar(event(TITLE, f"{start:%Y%m%dT%H%M%SZ}", uid="Clinic@example"))


def test_an_added_event_changes_the_plan_and_deleting_it_changes_it_back(
    tmp_path, device, broker, serve
):
    server, clock = serve(CalendarServer), ScaledClock(time.time(), 10, time.monotonic())
    running = Running(tmp_path, device, broker.port, calendar=f'url = "{server.address}"')
    with contextlib.closing(Observer(broker.settings)) as observer:

        def plan_starts_with(charging):
            slots = observer.last("plan").get("slots")
            return slots and (slots[0]["kw"] > 0, device.kw > 0) == (charging, charging)

        observer.send("prices", prices_now(*DEAR_NOW), retain=True)
        try:
            running.start(**clock.environment())
            until(lambda: device.kw == 0 and plan_starts_with(False), COLD_START_S)
            server.body = journey_in(1)
            until(lambda: plan_starts_with(True))
            server.body = calendar()
            until(lambda: plan_starts_with(False))
        finally:
            assert running.stop() == 0
    assert (SECRET in running.log, "Clinic" in running.log) == (False, False)
    stored = b"".join(file.read_bytes() for file in running.state_dir.iterdir() if file.is_file())
    assert SECRET.encode() not in stored


def test_no_operator_sees_an_events_text_and_removing_the_calendar_removes_its_journeys(
    tmp_path, device, serve, needs_mosquitto
):
    server = serve(CalendarServer)
    server.body = journey_in(1)
    with contextlib.ExitStack() as stack:
        users = ("car", "driver", "operator")
        broker = stack.enter_context(GuardedBroker(tmp_path, SHIPPED_ACL, users))
        driver, operator = (
            stack.enter_context(contextlib.closing(Observer(broker.login(user))))
            for user in users[1:]
        )
        mqtt = 'username = "car"\npassword_file = "car"\nshare_flexibility = true'
        operator.send("prices", prices_now(*DEAR_NOW), retain=True)
        running = stack.enter_context(Running(tmp_path, device, broker.port, mqtt=mqtt))
        until(lambda: operator.last("grid/flexibility"), COLD_START_S)
        running.configure(mqtt=mqtt, calendar=f'url = "{server.address}"')
        running.process.send_signal(signal.SIGHUP)
        (journey,) = until(lambda: driver.last("status").get("commands"))
        assert journey["details"]["calendar"] == TITLE

        end = iso(time.time() + 1800)
        commands = [
            {"type": "limit", "max_kw": 0, "end": end},
            {"type": "dispatch", "kw": 0, "end": end},
            {"type": "quote", "command": {"type": "limit", "max_kw": 0, "end": end}},
            {"type": "cancel", "target": "0"},
            {"type": "cancel", "target": "unknown"},
        ]
        acks = [operator.ask("grid", {"id": str(n)} | each) for n, each in enumerate(commands)]
        assert {ack["accepted"] for ack in acks} == {True, False}
        assert running.stop() == 0

        audit = json.loads(chargetide("audit", "--config", running.config_file, "--json").out)
        grid_entries = [entry for entry in audit["entries"] if entry["source"] == "grid"]
        seen = repr([dict(operator.heard), grid_entries]).lower()
        assert ("accepted" in seen, len(grid_entries) >= 4) == (True, True)
        assert [word for word in ("clinic", "calendar", "400 km", SECRET) if word in seen] == []

        running.configure(mqtt=mqtt)
        running.start()
        until(lambda: journey not in driver.last("status")["commands"], COLD_START_S)
        assert not (running.state_dir / CALENDAR_COPY).exists()


def test_unconfigured_it_costs_no_import_and_no_thread(tmp_path, device):
    config = Running(tmp_path, device).config_file
    command = [sys.executable, "-c", LOADED_BY_A_RUN, "run", "--config", config]
    loaded = subprocess.check_output(command, text=True, timeout=COLD_START_S).split()
    words = ("service.calendar", "thread:calendar", "icalendar", "evening_question")
    assert "thread:files" in loaded
    assert [name for name in loaded if any(word in name for word in words)] == []
