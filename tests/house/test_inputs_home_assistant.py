"""The house's meter in Home Assistant, with the daemon's own idea of when it is silent."""

import contextlib

import pytest

from controller.control.events import HouseRead
from controller.control.house.meter import HouseMeter
from controller.service.house.entity_meter import EntityMeter
from hw.links.home_assistant import HomeAssistantLink
from tests.support.devices import build_rig
from tests.support.rig import make_config

GRID, SOLAR, BATTERY = "sensor.grid", "sensor.solar", "sensor.home_battery"


class Home:
    def __init__(self, rig, **house):
        self.device, self.clock = rig.device, rig.car.clock
        self.heard, self.posts, self.car_kw = HouseMeter(), 0, 0.0
        house = {"entities": {"grid": GRID}} | house
        config = make_config(house=house, home_assistant=rig.config["home_assistant"])
        link = HomeAssistantLink(config.home_assistant, self.clock)
        self.meter = EntityMeter(config, link, self.clock, self._take)

    def _take(self, event):
        self.posts += 1
        if isinstance(event, HouseRead):
            self.heard.hear(event.reading, 1.4, self.clock.monotonic())
        else:
            self.heard.error = event.error

    def write(self, state, unit="W", entity=GRID):
        self.device.api.write(entity, str(state), {"unit_of_measurement": unit})
        return self

    def run(self, seconds, writing=None):
        """Returns for how many of those seconds the meter counted as silent."""
        silent_s = 0
        for second in range(seconds):
            self.clock.advance(1)
            if writing and second % 5 == 0:
                self.write(writing(second))
            self.meter.look(self.car_kw)
            silent_s += self.heard.silent(self.clock.monotonic())
        return silent_s


@pytest.fixture
def home(monkeypatch):
    with contextlib.ExitStack() as stack:
        rig = build_rig(stack, "home-assistant", opened=False)
        monkeypatch.setattr(
            "hw.links.home_assistant.open_socket", lambda *_: rig.device.connect_in_process()
        )
        yield lambda **house: Home(rig, **house)


def test_a_change_shows_at_the_next_look_in_the_sensors_own_unit(home):
    house = home(entities={"grid": GRID, "solar": SOLAR, "battery": BATTERY}, meter_unit="kW")
    house.write(-2400).write(3.5, "kW", SOLAR).write(-500, "W", BATTERY).run(1)
    assert house.heard.reading[:3] == (-2.4, 3.5, -0.5)
    house.write(1.2, "kW").write("unavailable", "kW", SOLAR).run(1)
    assert (house.heard.reading, house.meter.ignored) == ((1.2, None, -0.5, 0), [])
    house.write(800, "W", BATTERY).run(1)
    assert house.heard.reading.battery_kw == 0.8


def test_the_sign_applies_to_the_grid_alone(home):
    house = home(entities={"grid": GRID, "solar": SOLAR}, meter_positive="export")
    house.write(2400).write(3000, entity=SOLAR).run(1)
    assert house.heard.reading[:2] == (-2.4, 3)


@pytest.mark.parametrize(
    ("state", "unit", "words"),
    [
        ("unavailable", "W", "sensor.grid is unavailable"),
        (8412, "kWh", "sensor.grid counts energy in 'kWh'"),
        (16, "A", "sensor.grid is in 'A'"),
        (400, "", "set meter_unit"),
        ("nan", "W", "not a number"),
        (2400, "kW", "check its unit"),
        (None, None, "no entity sensor.grid"),
    ],
)
def test_a_useless_sensor_gives_its_cause_once(home, state, unit, words):
    house = home() if state is None else home().write(state, unit)
    assert house.run(20) == 20
    assert (words in house.heard.error, house.posts) == (True, 1)


def test_an_energy_sensor_for_the_roof_is_named_and_left_out(home):
    house = home(entities={"grid": GRID, "solar": SOLAR})
    house.write(400).write(9000, "kWh", SOLAR).run(1)
    assert house.heard.reading[:2] == (0.4, None)
    assert "sensor.solar counts energy" in house.meter.ignored[0]


def test_a_lost_link_is_named_and_comes_back(home):
    house = home()
    house.run(10, writing=lambda second: 400 + second)
    house.device.pull_cable()
    assert house.run(90) > 20
    assert "no link" in house.heard.error
    house.device.reconnect()
    assert house.run(60, writing=lambda second: 500 + second) <= 30
    assert house.heard.error is None


@pytest.mark.parametrize("clock_error_s", [0, 3600, -3600])
@pytest.mark.parametrize("writing", [lambda _: 0, lambda second: 400 + second])
def test_a_sensor_is_alive_while_it_is_written_and_silent_soon_after(home, writing, clock_error_s):
    house = home()
    house.device.set_options(clock_error_s=clock_error_s)
    assert house.run(300, writing) == 0
    assert house.run(200) >= 120
    assert "stopped reporting" in house.heard.error


def test_a_sensor_that_is_written_only_on_a_change_may_rest_but_not_for_ever(home):
    house = home().write(400)
    assert house.run(1800) == 0
    assert house.posts < 400
    assert house.run(600) > 0


def test_a_resting_sensor_that_misses_the_car_has_frozen(home):
    house = home().write(400)
    house.run(30)
    house.write(7800).run(10)
    house.car_kw = 7.4  # its own meter is later than the house's
    assert house.run(200) == 0
    house.car_kw = 3.7
    assert house.run(200) >= 140
