"""The house's meter by MQTT: what a message means, how old it is, and the way to the charger."""

import contextlib
import json
import math

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.config.sections import HouseSection
from controller.control.events import HouseFailed, HouseRead
from controller.errors import InputError
from controller.service.house.meter_message import parse_meter
from controller.service.house.mqtt_meter import MqttMeter
from controller.service.mqtt.schemas import schemas
from controller.time import iso
from hw.clock import ManualClock
from hw.links.mqtt import Message
from tests.support.brokers import SteppedDaemon, config_for, run_until
from tests.support.rig import HOUR, MONDAY_EVENING, make_config
from tests.support.running import Observer

WATTS = {"meter_unit": "W", "meter_positive": "import"}
KILOWATTS = {"meter_unit": "kW", "meter_positive": "import"}


def parse(payload, **house):
    data = payload if isinstance(payload, bytes) else payload.encode()
    return parse_meter(data, make_config(house=house))


@pytest.mark.parametrize(
    ("payload", "house", "kw"),
    [
        ('{"grid_kw": -2.4}', {}, -2.4),
        ('{"grid_kw": -2.4, "voltage": [230]}', WATTS | {"meter_positive": "export"}, -2.4),
        ('{"grid_kw": "-2,4"}', {}, -2.4),
        ('{"grid_kw": "-2400 W"}', {}, -2.4),
        ('\ufeff{"grid_kw": 3}\r\n', {}, 3),
        ("'{\"grid_kw\": 3}'", {}, 3),
        ("-2400", WATTS, -2.4),
        ("2400", WATTS | {"meter_positive": "export"}, -2.4),
        (' "+2400.5"\n', WATTS, 2.4005),
        ("\u22122,4", KILOWATTS, -2.4),
        ("2.4e3", WATTS, 2.4),
        ("2.4 kW", WATTS, 2.4),
        ("2400W", {"meter_positive": "import"}, 2.4),
        ("2 400 W", KILOWATTS, 2.4),
        ("2,400", WATTS, 2.4),
        ("2.400,5", WATTS, 2.4005),
        ("2,400", KILOWATTS, 2.4),
        ("2.400", KILOWATTS, 2.4),
        ("240.125", WATTS, 0.240125),
        ("240,125", WATTS, 0.240125),
        (b"-2400\0", WATTS, -2.4),
    ],
)
def test_a_message_reads_as_people_expect(payload, house, kw):
    assert parse(payload, **house).reading.grid_kw == pytest.approx(kw)


@pytest.mark.parametrize(
    ("payload", "house", "words"),
    [
        ("2400", {}, "meter_unit .* and meter_positive"),
        ("2400", {"meter_unit": "W"}, "set meter_positive"),
        ("2400", {"meter_positive": "import"}, "set meter_unit"),
        ("2400", KILOWATTS, "check its unit"),
        ('{"grid_kw": 2400}', {}, "check its unit"),
        ("8412.7 kWh", WATTS, "energy"),
        ("16 A", WATTS, "W or kW"),
        ("unavailable", WATTS, "'unavailable'"),
        ("nan", WATTS, "not a number"),
        ("1e999", WATTS, "not a number"),
        ("[2400]", WATTS, "not a number"),
        ('{"grid_kw": NaN}', {}, "not a number"),
        ('{"grid_kw": true}', {}, "not a number"),
        ('{"grid_kw": null}', {}, "not a number"),
        ('{"power": 2400}', WATTS, "no grid_kw"),
        ('{"grid_kw": 2', {}, "not JSON"),
        pytest.param('{"a":' * 3000, {}, "not JSON", id="deep"),
        pytest.param("1" * 20000, WATTS, "at most", id="huge"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(payload, house, words):
    with pytest.raises(InputError, match=words):
        parse(payload, **house)


def test_the_whole_payload_is_read_and_fits_its_schema():
    document = {"grid_kw": 1, "solar_kw": 4.5, "battery_kw": -2, "time": iso(MONDAY_EVENING)}
    jsonschema.validate(document, schemas()["house"])
    assert parse(json.dumps(document)) == ((1, 4.5, -2, 0), MONDAY_EVENING, ())


@pytest.mark.parametrize("time", [MONDAY_EVENING, MONDAY_EVENING * 1000, "2026-01-05T18:00:00"])
def test_the_time_may_be_a_count_or_local(time):
    assert parse(json.dumps({"grid_kw": 1, "time": time})).time == MONDAY_EVENING


def test_a_bad_optional_key_does_not_cost_the_reading():
    message = parse('{"grid_kw": 1, "solar_kw": "unknown", "battery_kw": 3000, "time": "noon"}')
    assert message == ((1, None, None, 0), None, ("solar_kw", "battery_kw", "time"))


class Listener:
    def __init__(self, start=MONDAY_EVENING):
        self.clock, self.events = ManualClock(start), []
        self.meter = MqttMeter(make_config(house=WATTS), self.clock, self.events.append)

    def send(self, after_s=0, retained=False, **fields):
        """Returns the age of the reading that was posted, if one was."""
        self.clock.advance(after_s)
        before, payload = len(self.events), json.dumps({"grid_kw": 1} | fields).encode()
        self.meter.hear(Message("house", payload, retained))
        return next((e.reading.age_s for e in self.events[before:] if type(e) is HouseRead), None)


def test_a_retained_message_counts_only_by_its_time():
    assert Listener().send(retained=True, time=MONDAY_EVENING - 5) == 5
    assert Listener().send(retained=True, time=MONDAY_EVENING - HOUR) == HOUR
    assert Listener(start=0).send(retained=True, time=MONDAY_EVENING) is None
    listener = Listener()
    assert listener.send(retained=True) is None
    assert "retained" in listener.events[-1].error
    assert listener.send() == 0


@pytest.mark.parametrize("ours", [MONDAY_EVENING, 0])
@pytest.mark.parametrize("off_s", [-MONDAY_EVENING, -HOUR, -45, 0, 45, HOUR])
def test_a_clock_that_is_steadily_off_does_not_silence_the_meter(ours, off_s):
    listener, start = Listener(ours), MONDAY_EVENING + off_s
    ages = [listener.send(10, time=start + 10 * n) for n in range(1, 6)]
    assert ages[1:] == [0] * 4
    listener.clock.jump(HOUR)
    assert listener.send(10, time=start + 60) == 0
    assert listener.send(30, time=start + 70) == 20


@pytest.mark.parametrize("off_s", [-HOUR, 0, 200])
def test_a_time_that_stands_still_grows_old(off_s):
    listener = Listener()
    ages = [listener.send(2, time=MONDAY_EVENING + off_s) for _ in range(150)]
    assert min(ages[32:]) > 60
    assert "over a minute" in listener.events[-1].error


def test_a_backlog_is_old_and_a_short_steady_delay_is_real():
    listener = Listener()
    assert min(listener.send(1, time=MONDAY_EVENING - 600 + 10 * n) for n in range(20)) > 400
    assert {listener.send(5, time=listener.clock.now() - 3) for _ in range(9)} == {8}


@pytest.mark.parametrize("step_s", [-HOUR, HOUR])
def test_the_meters_clock_may_be_set(step_s):
    listener = Listener()
    ages = [listener.send(5, time=listener.clock.now() + 5 + step_s * (n > 5)) for n in range(12)]
    assert ages[8:] == [0] * 4


def test_a_flood_is_thinned_and_its_last_reading_arrives():
    listener = Listener()
    for number in range(1000):
        listener.send(0.01, grid_kw=number / 100)
    listener.send(grid_kw="junk")
    listener.clock.advance(1)
    listener.meter.flush()
    assert len(listener.events) < 20
    assert listener.events[-2].reading == (9.99, None, None, 0)


VALUES = st.none() | st.booleans() | st.floats() | st.integers() | st.text("0123456789.,-+eE kWT:Z")
KEYS = st.sampled_from(["solar_kw", "battery_kw", "time", "other"])
OBJECTS = st.builds(
    lambda grid, rest: json.dumps({"grid_kw": grid} | rest).encode(),
    st.floats(-20, 20) | VALUES,
    st.dictionaries(KEYS, VALUES | st.datetimes().map(str) | st.lists(VALUES)),
)


@given(st.lists(st.binary() | OBJECTS | VALUES.map(lambda value: str(value).encode()), min_size=1))
def test_any_message_gives_a_sane_reading_or_a_cause(payloads):
    listener = Listener()
    for payload in payloads:
        listener.clock.advance(1)
        listener.meter.hear(Message("house", payload, False))
    assert len(listener.events) >= len(payloads)
    for event in listener.events:
        if not isinstance(event, HouseFailed):
            assert all(abs(kw or 0) <= 100 for kw in event.reading[:3])
            assert 0 <= event.reading.age_s < math.inf


@pytest.mark.parametrize(
    ("house", "topic", "low", "high"),
    [
        ({}, "chargetide/house", '{"grid_kw": 0.4}', '{"grid_kw": 25}'),
        (WATTS | {"meter_topic": "meter/power"}, "meter/power", "400", "25000"),
    ],
)
def test_the_fuse_follows_a_meter_on_the_broker(tmp_path, broker, house, topic, low, high):
    config = config_for(tmp_path, broker.settings)
    config = config.model_copy(update={"house": HouseSection(max_import_kw=11, **house)})
    with SteppedDaemon(config) as daemon, contextlib.closing(Observer(broker.settings)) as meter:
        run_until(lambda: daemon.gateway.link.connected, daemon)
        meter.link.publish(topic, low)
        run_until(lambda: daemon.view.set_kw > 7, daemon)
        for payload in [low] * 50 + [high]:
            meter.link.publish(topic, payload)
        run_until(lambda: daemon.view.set_kw == 0, daemon)
