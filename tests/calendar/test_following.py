"""The real daemon on a moved clock, following a server, a file and Home Assistant."""

import contextlib
import json
import logging

import pytest

from controller.config import Config
from controller.control.events import Reconfigured
from controller.errors import InputError
from controller.service.calendar import follower, reader, reader_child
from controller.service.calendar.sources import LIMIT_BYTES, open_source
from controller.service.process import CALENDAR_COPY
from controller.service.store.history_export import erase_history
from controller.setup.check.calendars import check_calendars
from hw.clock import ManualClock
from hw.sim.home_assistant_api import ActionError
from tests.support.calendars import SECRET, CalendarServer, calendar, event
from tests.support.devices import build_rig
from tests.support.rig import DAY, HOUR, MONDAY_EVENING, ZONE, Rig, local, make_config
from tests.support.web_server import as_html

TUESDAY = local("2026-01-06 07:00")


@pytest.fixture(autouse=True)
def readings(monkeypatch):
    """The child's work is done in this process, for speed."""
    done = []

    def read(data, _, now):
        done.append(data)
        result = reader_child.read(data, ZONE, now - reader.BEHIND_S, now + reader.AHEAD_S)
        return reader.content_of(result)

    monkeypatch.setattr(follower, "read_calendar", read)
    return done


class CalendarRig(Rig):
    def boot(self):
        super().boot()
        self.copy = self.config.state_dir / CALENDAR_COPY
        self.follower = follower.CalendarFollower(self.clock, self.daemon.post, self.copy)

    def step(self):
        super().step()
        self.follower.look(self.daemon.view)
        return super().step()

    @property
    def journeys(self):
        return sorted((c.due, c.km or c.soc) for c in self.daemon.view.commands if c.due > self.now)

    @property
    def alert(self):
        return self.daemon.view.alerts.get("calendar", "")


@pytest.fixture
def server(serve):
    served = serve(CalendarServer)
    served.body = calendar(event("Coast 180 km"))
    return served


@pytest.fixture
def car(tmp_path, server):
    return CalendarRig(tmp_path / "state", calendar={"url": server.address}).step()


def test_edits_and_deletions_follow_and_an_unchanged_calendar_costs_nothing(car, server, readings):
    written = car.copy.stat().st_mtime_ns
    assert car.run(600).journeys == [(TUESDAY, 180)]
    assert (len(server.received), server.downloads, len(readings)) == (11, 1, 1)
    server.body = calendar(event("Coast 180 km"), event("Dentist", uid="b"))
    assert (car.run(60).copy.stat().st_mtime_ns, len(readings)) == (written, 2)
    server.body = calendar(event("Coast 90 %", "20260106T080000"))
    assert car.run(60).journeys == [(TUESDAY + HOUR, 90)]
    server.body = calendar()
    assert car.run(60).journeys == []


def test_a_large_calendar_is_read_seldom_but_at_once_on_plugging_in(car, server):
    server.has_etag, server.body = False, calendar(event("x" * 2_000_000))
    car.run(60)
    server.body = calendar(event("50 km"))
    car.charger.says["plugged"] = False
    assert car.run(20 * 60).journeys == []
    car.charger.says.clear()
    assert car.run(60).journeys == [(TUESDAY, 50)]


def test_the_server_may_ask_for_a_rest(car, server):
    server.instead = 429, {"Retry-After": "3600"}, b""
    assert (car.run(HOUR).journeys, len(server.received)) == ([(TUESDAY, 180)], 2)


def test_offline_the_copy_outlasts_a_restart_and_its_repeats_roll_forward(car, server):
    server.body = calendar(event("Coast 180 km", "20260106T070000", "RRULE:FREQ=WEEKLY"))
    car.run(60).stop()
    server.go_offline()
    car.wait(70 * DAY)
    car.boot()
    assert car.step().journeys == [(TUESDAY + 70 * DAY, 180)]
    assert car.run(12 * DAY, step_s=DAY).journeys == [(local("2026-03-31 07:00"), 180)]
    server.body = calendar()
    server.go_online()
    assert (car.run(30).journeys, car.alert) == ([], "")


@pytest.mark.parametrize("text", ["", "[]", '{"version": 2, "calendars": {"url": "x"}}'])
def test_with_an_unusable_copy_and_no_network_the_stored_journeys_stay(car, server, text):
    car.stop()
    car.copy.write_text(text)
    server.go_offline()
    car.boot()
    assert car.run(60).journeys == [(TUESDAY, 180)]


def test_erasing_the_history_removes_the_copy(car):
    car.stop()
    text = car.copy.read_text()
    assert (json.loads(text)["version"], "Coast" in text, SECRET in text) == (1, True, False)
    erase_history(car.config.state_dir)
    assert not car.copy.exists()


@pytest.mark.parametrize(
    ("answer", "after_s", "cause"),
    [
        (as_html(SECRET, 404), 600, "404"),
        (as_html("Sign in"), 600, "not iCalendar"),
        ((200, {}, calendar(event("5 km"))[:-16]), 600, "cut short"),
        (as_html("Busy", 503), 3 * HOUR, "503"),
        ((200, {"Content-Length": LIMIT_BYTES + 1}, b""), 600, "limit of 10 MiB"),
    ],
)
def test_a_lasting_failure_keeps_the_journeys_and_raises_an_alert_that_clears(
    car, server, caplog, answer, after_s, cause
):
    caplog.set_level(logging.DEBUG)
    server.instead = answer
    assert car.run(after_s, step_s=300).alert == ""
    assert (cause in car.run(300).alert, car.journeys) == (True, [(TUESDAY, 180)])
    assert SECRET not in car.alert + caplog.text + repr(car.config) + car.config.model_dump_json()
    server.instead = None
    assert car.run(1800, step_s=300).alert == ""


def test_time_away_from_the_charger_raises_no_alert(car, server):
    server.go_offline()
    car.charger.says["plugged"] = False
    car.run(2 * DAY, step_s=HOUR)
    car.charger.says.clear()
    assert "calendar" not in car.run(HOUR, step_s=600).alerts_seen
    assert "connection refused" in car.run(3 * HOUR, step_s=600).alert


def test_an_unreadable_event_raises_an_alert_without_its_text(car, server):
    server.body = calendar(event("Coast 180 km"), event("Clinic 9 km", "soon", uid="b"))
    assert ("chargetide check" in car.run(60).alert, "Clinic" in car.alert) == (True, False)
    assert car.journeys == [(TUESDAY, 180)]


def test_calendars_are_added_and_removed_by_a_reload(car, server, tmp_path):
    def reload(**keys):
        car.daemon.post(Reconfigured(make_config(state_dir=car.config.state_dir, calendar=keys)))
        return [km for _, km in car.step().journeys]

    file, url_file = tmp_path / "own.ics", tmp_path / "url"
    file.write_bytes(calendar(event("50 km", uid="b")))
    url_file.write_text(f"{server.address}\r\n", "utf-8-sig")
    assert reload(url_file=url_file, file=file) == [50, 180]
    file.write_bytes(calendar(event("60 km", uid="b")))
    assert reload(file=file) == [60]
    file.unlink()
    assert ("No such file" in car.run(660).alert, car.journeys) == (True, [(TUESDAY, 60)])
    assert (reload(), car.alert, "60 km" in car.copy.read_text()) == ([], "", False)


def test_webcal_means_https_and_no_error_repeats_the_address(tmp_path):
    config = make_config(calendar={"url": "webcal://127.0.0.1/a.ics"})
    assert config.calendar.url == "https://127.0.0.1/a.ics"
    (tmp_path / "url").write_text(f"ftp://127.0.0.1/{SECRET}")
    config = make_config(calendar={"url_file": tmp_path / "url"})
    with pytest.raises(InputError, match="starts with https") as refusal:
        open_source("url_file", config, ManualClock(0)).fetch(afresh=True)
    assert SECRET not in str(refusal.value)


def test_the_check_shows_what_was_recognised_and_what_was_not(server):
    def check():
        config = make_config(calendar={"url": server.address})
        (finding,) = check_calendars(config, ManualClock(MONDAY_EVENING))
        return finding.status, finding.detail.removeprefix(f"{server.url}: ")

    server.body = calendar(event("Coast 180 km"), event("90%", ";VALUE=DATE:20260108", uid="b"))
    assert check() == ("ok", "180 km at 07:00 ('Coast 180 km'); 90 % by Thu 06:00 ('90%')")
    server.body = calendar(event("9 km", "20260106T070000", "RRULE:FREQ=SECONDLY"))
    assert (check()[0], "'9 km' is left out" in check()[1]) == ("failed", True)


def test_a_home_assistant_calendar(tmp_path):
    entity, asked = "calendar.family", []
    events = [
        {"start": "2026-01-06T06:00:00+00:00", "summary": "Coast, 12,5 km\r\nEND:VCALENDAR"},
        {"start": "2026-01-07", "summary": "Visit", "description": "Cake\ncharge to 90 %"},
        {"start": "2026-01-07T09:00:00+01:00", "summary": "Dentist"},
    ]

    def get_events(data):
        asked.append(data)
        if not events:
            raise ActionError("the cloud is down")
        return {entity: {"events": events}}

    with contextlib.ExitStack() as stack:
        home = build_rig(stack, "home-assistant", opened=False).device
        settings = {"home_assistant": home.config["home_assistant"], "calendar": {"entity": entity}}
        (finding,) = check_calendars(Config(**settings), ManualClock(MONDAY_EVENING))
        assert (finding.status, "has no entity" in finding.detail) == ("failed", True)
        home.api.write(entity, "off", {})
        home.api.actions["calendar.get_events"] = get_events
        car = CalendarRig(tmp_path / "state", **settings).step()
        assert car.journeys == [(TUESDAY, 12.5), (local("2026-01-07 06:00"), 90)]
        assert asked[0].keys() == {"entity_id", "start_date_time", "end_date_time"}
        del events[1]
        assert car.run(60).journeys == [(TUESDAY, 12.5)]
        events.clear()
        assert car.run(60).journeys == [(TUESDAY, 12.5)]
