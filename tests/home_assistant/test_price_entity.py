"""All prices here are synthetic. The shapes are those of the integrations' sources."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from controller.config import Config
from controller.control.events import PricesArrived, SetAlert
from controller.prices.series import PriceSeries
from controller.service.price_entity import PriceEntity
from controller.setup.check.computer import check_price_entity
from hw.links.home_assistant import HomeAssistantLink
from hw.sim.home_assistant_api import ActionError

HOUR = 3600
ZONE = ZoneInfo("Europe/Stockholm")
MONDAY = datetime(2026, 1, 5, tzinfo=ZONE)  # the rig's clock starts at 09:00
TUESDAY = MONDAY + timedelta(days=1)
ENTITY = "sensor.electricity_price"


def hours(day):
    return [
        ((day + timedelta(hours=n)).isoformat(), (day + timedelta(hours=n + 1)).isoformat())
        for n in range(24)
    ]


class Follower:
    def __init__(self, rig):
        self.rig, self.api, self.clock = rig, rig.device.api, rig.car.clock
        self.config = Config(**rig.config, currency="SEK", timezone=ZONE.key)
        self.known, self.arrivals, self.alert = PriceSeries.of([]), 0, None
        link = HomeAssistantLink(self.config.home_assistant, self.clock)
        self._entity = PriceEntity(ENTITY, link, self.clock, self._take)

    def run(self, seconds):
        for _ in range(max(seconds // 60, 1)):
            self.clock.advance(60)
            self._entity.look(self.config, self.known)
        return [price for _, _, price in self.known]

    def list_prices(self, state, today, tomorrow=None, currency="SEK"):
        def slots(day, value):
            return [{"start": start, "end": end, "value": value} for start, end in hours(day)]

        lists = {"raw_today": slots(MONDAY, today), "raw_tomorrow": slots(TUESDAY, tomorrow)}
        unit = {"unit_of_measurement": f"{currency}/kWh", "current_price": state}
        self.api.write(ENTITY, str(state), lists | unit)

    def auctioned(self, day):
        return self.clock.now() >= (day - timedelta(hours=10, minutes=40)).timestamp()

    def _take(self, event):
        if isinstance(event, PricesArrived):
            self.known, self.arrivals = self.known.merged(event.series), self.arrivals + 1
        elif isinstance(event, SetAlert):
            self.alert = event.text


@pytest.fixture
def follower(in_lockstep):
    return Follower(in_lockstep())


def test_prices_in_attributes_are_posted_when_they_change_and_only_then(follower):
    follower.list_prices(1, 0.5)
    assert follower.run(60) == [0.5] * 24
    follower.list_prices(2, 0.5)
    follower.run(600)
    follower.list_prices(2, 0.5, 0.25)
    assert follower.run(60) == [0.5] * 24 + [0.25] * 24
    assert (follower.arrivals, follower.alert) == (2, None)


def test_unreadable_prices_raise_an_alert_until_they_are_fixed(follower):
    follower.list_prices(1, 0.5, currency="EUR")
    assert follower.run(60) == [] and "configured currency is SEK" in follower.alert
    follower.list_prices(1, 0.5)
    assert follower.run(60) and follower.alert is None


def test_an_outage_is_an_alert_only_once_the_prices_run_out(follower):
    follower.list_prices(1, 0.5)
    follower.run(60)
    follower.rig.device.pull_cable()
    follower.run(8 * HOUR)
    assert follower.alert is None
    follower.run(2 * HOUR)
    assert "no link to Home Assistant" in follower.alert


def test_nord_pools_action_is_found_from_the_entity_and_asked_sparingly(follower):
    asked = []

    def prices_for_date(data):
        asked.append(data)
        day = datetime.fromisoformat(data["date"]).replace(tzinfo=ZONE)
        if data["config_entry"] != "nordpool-entry" or not follower.auctioned(day):
            raise ActionError("Nord Pool has not posted market prices for the provided date.")
        return {
            area: [{"start": start, "end": end, "price": price} for start, end in hours(day)]
            for area, price in (("SE2", 100.0), ("SE3", 500.0))
        }

    follower.api.actions["nordpool.get_prices_for_date"] = prices_for_date
    follower.api.register(ENTITY, "nordpool", "SE3", unique_id="SE3-current_price")
    follower.api.write(ENTITY, "0.5", {"unit_of_measurement": "SEK/kWh"})
    assert follower.run(3 * HOUR) == [0.5] * 24 and len(asked) == 1
    assert follower.run(14 * HOUR) == [0.5] * 48 and len(asked) <= 6
    assert follower.alert is None


def test_tibbers_action_gives_the_prices_of_the_entitys_home(follower):
    def get_prices(data):
        day = datetime.fromisoformat(data["start"])
        slots = hours(day) if follower.auctioned(day) else []
        return {
            "prices": {
                home: [{"start_time": start, "price": price, "level": None} for start, _ in slots]
                for home, price in (("Cabin", 0.7), ("House", 1.2))
            }
        }

    follower.api.actions["tibber.get_prices"] = get_prices
    follower.api.register(ENTITY, "tibber", "house")
    follower.api.write(ENTITY, "1.2", {"unit_of_measurement": "SEK/kWh", "app_nickname": "House"})
    assert follower.run(60) == [1.2] * 24
    assert follower.run(6 * HOUR) == [1.2] * 48


def test_check_counts_the_prices_or_suggests_a_name(follower):
    follower.list_prices(1, 0.5)
    found = check_price_entity(ENTITY, follower.config, follower.clock)
    assert (found.status, found.detail) == ("ok", f"{ENTITY} has 24 prices, up to 2026-01-06 00:00")
    found = check_price_entity("sensor.electricity", follower.config, follower.clock)
    assert found.status == "failed" and f"did you mean {ENTITY}?" in found.detail
