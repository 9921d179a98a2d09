"""Plays Home Assistant's part with Jinja2: its templates, over a broker, on the real daemon."""

import itertools
import json
import re
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from controller.config.sections import Mqtt
from controller.control.events import CalendarEntry, CalendarRead, SetAlert
from controller.service.mqtt.discovery import discovery
from tests.support.rig import HOUR, MONDAY_EVENING, ZONE, make_config
from tests.support.running import Observer
from tests.support.waiting import until

MANUAL = (Path(__file__).parents[2] / "docs" / "home-assistant.md").read_text()
TOPIC = "homeassistant/device/chargetide/config"
JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
JINJA.globals |= {"as_timestamp": datetime.timestamp}
JINJA.globals |= {"as_datetime": datetime.fromisoformat, "timedelta": timedelta}
JINJA.filters["to_json"] = json.dumps


def render(template, **variables):
    return JINJA.from_string(template).render(variables).strip()


class Home:
    def __init__(self, rig, observer):
        self.rig, self.observer, self._ticks = rig, observer, itertools.count(1)
        self.wait(lambda: observer.heard[TOPIC])
        self.entities = json.loads(observer.heard[TOPIC][-1])["components"]

    def wait(self, condition):
        return until(lambda: self.rig.step() and condition())

    def state(self, key):
        return self._read(key, "state_topic", "value_template")

    def attributes(self, key):
        if "json_attributes_topic" not in self.entities[key]:
            return {}
        return json.loads(self._read(key, "json_attributes_topic", "json_attributes_template"))

    def shows(self, key, state):
        return self.wait(lambda: self.state(key) == state)

    def set(self, key, value):
        entity, acks = self.entities[key], len(self.observer.all("driver/ack"))
        assert re.match(entity.get("pattern", ""), value)
        this = SimpleNamespace(attributes=self.attributes(key))
        command = render(entity["command_template"], value=value, this=this, **self._clock())
        self.observer.link.publish(entity["command_topic"], command, qos=1)
        return self.wait(lambda: self.observer.all("driver/ack")[acks:])[0]["accepted"]

    def _clock(self):
        """The rig's time, with a different microsecond for each command's id."""
        now = datetime.fromtimestamp(self.rig.now + next(self._ticks) / 1e6, ZONE)

        def today_at(time):
            return datetime.fromisoformat(f"{now.date()} {time:0>5}").replace(tzinfo=ZONE)

        return {"now": lambda: now, "today_at": today_at}

    def _read(self, key, topic, template):
        entity = self.entities[key]
        payload = self.wait(lambda: self.observer.heard[entity[topic]])[-1]
        return render(entity[template], value_json=json.loads(payload))


@pytest.fixture
def home(rig, broker):
    observer = Observer(broker.settings)
    car = rig(mqtt={"host": "127.0.0.1", "port": broker.port}).run(60)
    yield Home(car, observer)
    car.stop()
    observer.close()


def test_each_prefix_is_a_device_of_its_own_on_a_valid_topic():
    prefixes = ("chargetide", "cars/zoë", "cars/zoé", "cars_zo_")
    found = [
        discovery(Mqtt(prefix=name, discovery_prefix="ha"), make_config()) for name in prefixes
    ]
    assert all(re.fullmatch(r"ha/device/[\w-]+/config", topic, re.ASCII) for topic, _ in found)
    entities = [e for _, payload in found for e in json.loads(payload)["components"].values()]
    assert len({topic for topic, _ in found}) == len(prefixes)
    assert len({entity["unique_id"] for entity in entities}) == len(entities)
    assert [entity["name"] for entity in entities if entity["name"] not in MANUAL] == []


def test_it_is_announced_again_when_home_assistant_restarts(home):
    before = len(home.observer.heard[TOPIC])
    home.observer.link.publish("homeassistant/status", "online")
    assert home.wait(lambda: len(home.observer.heard[TOPIC]) > before)


def test_sensors_follow_the_status_and_the_plan(home):
    home.shows("reason", "no_prices")
    assert [home.state(key) for key in ("price", "limit_kw", "next_charge")] == ["None"] * 3
    assert [home.state(key) for key in ("problem", "plugged", "driving")] == ["ON", "ON", "OFF"]
    assert home.attributes("problem") == {"no_prices": home.state("alert")}

    rig = home.rig.prices().run(600)
    home.shows("reason", "waiting")
    home.shows("status", rig.status.summary)
    assert [home.state(key) for key in ("price", "set_kw", "problem")] == ["0.3", "0.0", "OFF"]
    assert float(home.state("soc")) == pytest.approx(rig.car.soc, abs=0.2)
    charging = [slot for slot in rig.plan.slots if slot.kw > 0]
    home.shows("next_charge", charging[0].start)
    runs = home.attributes("next_charge")["runs"]
    assert (runs[0]["start"], runs[-1]["end"]) == (charging[0].start, charging[-1].end)
    assert len(runs) < len(charging)


def test_a_state_is_never_longer_than_home_assistant_allows(home):
    home.rig.daemon.post(SetAlert("long", '"word" ' * 100))
    home.wait(lambda: "long" in home.attributes("problem"))
    assert len(home.state("alert")) in (254, 255)


def test_each_control_commands_the_charger_as_often_as_it_is_used(home):
    rig = home.rig.prices().run(600)
    for key, on, off in [("charge_now", "ON", "OFF"), ("ready_by", "90@19:30", "")] * 2:
        assert rig.kw == 0
        assert home.set(key, on)
        home.shows(key, on)
        assert rig.run(600).kw == 7.4
        assert home.set(key, off)
        home.shows(key, off)
        rig.run(600)

    assert home.set("caution", "careful") and home.shows("caution", "careful")
    rig.run_until("2026-01-06 03:00")
    assert home.set("pause", "4:30") and home.shows("pause", "04:30")
    assert (rig.reason, rig.run(600).kw) == ("pause", 0)
    assert home.set("cancel", "PRESS") and home.shows("pause", "")
    assert [order.type for order in rig.status.commands] == ["caution"]


def test_switching_off_what_is_off_cancels_nothing_else(home):
    home.rig.command("driver", "ready_by", soc=70, time="06:00", days=["mon"])
    assert home.set("ready_by", "80@07:00") and home.shows("ready_by", "80@07:00")
    assert not home.set("charge_now", "OFF")
    assert not home.set("ready_by", "180@07:00")
    assert "soc" in home.state("answer")
    assert len(home.rig.status.commands) == 2


@pytest.mark.parametrize(
    ("typed", "shown", "time"),
    [
        ("180@07:00", "180@tue 07:00", "2026-01-06T07:00:00+01:00"),
        ("90 km Sat 9:30", "90@sat 09:30", "2026-01-10T09:30:00+01:00"),
        ("50@mon 19:00", "50@mon 19:00", "2026-01-05T19:00:00+01:00"),
        ("400@mon 17:00!", "400@mon 17:00", "2026-01-12T17:00:00+01:00"),
    ],
)
def test_a_journey_is_typed_shown_and_cancelled(home, typed, shown, time):
    assert home.state("next_journey") == "None"
    assert home.set("journey", typed) and home.shows("journey", shown)
    assert re.match(home.entities["journey"]["pattern"], shown)
    assert home.state("next_journey") == time
    (journey,) = home.rig.daemon.view.commands
    assert journey.above_max_soc == typed.endswith("!")
    assert home.set("journey", "") and home.shows("journey", "")


def test_the_next_journey_is_the_soonest_even_if_it_is_the_calendars(home):
    title = 'Coast "{{ 1 + 1 }}"'
    home.rig.daemon.post(
        CalendarRead((CalendarEntry("c", MONDAY_EVENING + 2 * HOUR, title, km=80),))
    )
    assert home.set("journey", "180@07:00") and home.shows("journey", "80@mon 20:00")
    assert home.attributes("next_journey") == {"km": 80, "calendar": title}


def test_range_guest_and_fallback_are_shown(home):
    home.shows("range", str(round(home.rig.status.range_km, 1)))
    assert (home.state("guest"), home.state("fallback")) == ("OFF", "None")
    home.rig.charger.says = {"fallback_start": MONDAY_EVENING + 9 * HOUR}
    home.rig.run(60)
    home.shows("fallback", "2026-01-06T03:00:00+01:00")
    assert home.attributes("fallback") == {"tested": False}


def hours(first, count):
    starts = (MONDAY_EVENING + hour * HOUR for hour in range(first, first + count))
    return [datetime.fromtimestamp(start, ZONE) for start in starts]


def nordpool(start, value):
    return {"start": start, "end": start + timedelta(hours=1), "value": value}


@pytest.mark.parametrize(
    ("attributes", "hours_known"),
    [
        (
            {
                "raw_today": [nordpool(start, 12.5) for start in hours(-18, 24)],
                "raw_tomorrow": [nordpool(start, None) for start in hours(6, 24)],
                "price_in_cents": True,
            },
            24,
        ),
        (
            {
                "raw_today": [{"hour": start, "price": 0.125} for start in hours(-18, 24)],
                "raw_tomorrow": [{"hour": start, "price": 0} for start in hours(6, 24)],
                "use_cent": False,
            },
            48,
        ),
    ],
    ids=["nordpool", "energidataservice"],
)
def test_the_automation_in_the_manual_delivers_prices(home, attributes, hours_known):
    automation = yaml.safe_load(MANUAL.split("```yaml")[1].split("```")[0])
    attributes = attributes | {"currency": "EUR", "unit": "kWh"}
    known = {"state_attr": lambda _, name: attributes.get(name), **automation["variables"]}
    assert render(automation["conditions"][0]["value_template"], **known) == "True"
    message = automation["actions"][0]["data"]
    home.observer.link.publish(message["topic"], render(message["payload"], **known), qos=1)
    home.shows("price", "0.125")
    assert home.rig.daemon.view.prices.end[-1] == MONDAY_EVENING + (hours_known - 18) * HOUR


def test_the_solar_sensors_come_only_with_a_house():
    def entities(**sections):
        return json.loads(discovery(Mqtt(), make_config(**sections))[1])["components"]

    added = {key: entity for key, entity in entities(house={}).items() if key not in entities()}
    assert [entity["name"] for entity in added.values() if entity["name"] not in MANUAL] == []
    for status, states in [
        ({"house": {"solar_share": 0.873, "solar_kwh": 22.5}}, ["87.3", "22.5"]),
        ({"house": {"solar_share": None, "solar_kwh": 0}}, ["None", "0"]),
        ({}, ["None", "None"]),
    ]:
        assert [render(e["value_template"], value_json=status) for e in added.values()] == states
