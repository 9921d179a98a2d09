"""The weather forecast, against a stand-in for Open-Meteo. All the weather is synthetic."""

import contextlib
import json
from datetime import UTC, datetime
from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.events import SetAlert, WeatherArrived
from controller.prices.tariff import Tariff
from controller.service.downloads.weather import WeatherDownloads
from controller.service.downloads.weather_source import (
    WeatherError,
    download_forecast,
    read_forecast,
)
from controller.service.plan_preview import preview
from controller.service.workers import InlineWorker
from hw.clock import ManualClock
from tests.support.open_meteo import OpenMeteo
from tests.support.rig import DAY, HOUR, make_config
from tests.support.web_server import as_html, as_json

MIDNIGHT = datetime(2026, 3, 20, tzinfo=UTC).timestamp()
SUN = "global_tilted_irradiance_instant"


@pytest.fixture
def server():
    with contextlib.closing(OpenMeteo(ManualClock(MIDNIGHT))) as serving:
        yield serving


def roof(server, folder="unused", **solar):
    solar = {"kwp": 8, "position": (55.67612, 0.00123), "url": server.url} | solar
    return make_config(state_dir=folder, house={}, solar=solar)


def reply(sun, air=None, times=None):
    times = times or [MIDNIGHT + 900 * n for n in range(len(sun))]
    return json.dumps({"minutely_15": {"time": times, SUN: sun, "temperature_2m": air}}).encode()


@pytest.mark.parametrize(("azimuth", "peak_hour"), [(90, 9), (180, 12), (270, 15)])
def test_a_roof_that_faces_east_peaks_in_the_morning(server, azimuth, peak_hour):
    forecast = download_forecast(roof(server, azimuth=azimuth).solar, MIDNIGHT)
    assert (max(forecast, key=forecast.get) - MIDNIGHT) / HOUR == pytest.approx(peak_hour, abs=0.6)


def test_it_covers_four_days_even_late_in_the_day_and_does_not_name_the_house(server):
    server.clock.advance(DAY - 60)
    forecast = download_forecast(roof(server, azimuth=0).solar, server.clock.now())
    assert set(forecast) >= {MIDNIGHT + DAY + 900 * n for n in range(-1, 4 * 96 + 1)}
    query = server.received[0].query
    assert (query["latitude"], query["longitude"], query["azimuth"]) == ("55.68", "0.00", "-180")


def test_a_quarter_hour_is_the_mean_of_its_ends():
    """By hand: at 1000 W/m2 and 20 C the panel is at 50 C, so 10 kWp x 0.9 x 0.86 = 7.74 kW."""
    body = reply([-80, 1000, 1000, None, 500, 99999], [20] * 6)
    assert read_forecast(body, 10, MIDNIGHT) == {MIDNIGHT: 3.87, MIDNIGHT + 900: 7.74}


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (as_json({"error": True, "reason": "Latitude must be in range"}, 400), "400.*Latitude"),
        (as_html("Bad gateway", 502), "HTTP 502"),
        (as_html("Sign in to the hotel's WiFi"), "not a forecast"),
        ((200, {}, reply([1, 2], [1])), "not a forecast"),
        ((200, {}, reply([None] * 9)), "nothing for the coming days"),
        ((200, {}, reply([1, 1], times=[0, 900])), "nothing for the coming days"),
        ((200, {}, b" " * 300_000), "larger than the limit"),
    ],
    ids=range(7),
)
def test_a_bad_reply_is_named(server, answer, words):
    server.instead = answer
    with pytest.raises(WeatherError, match=words):
        download_forecast(roof(server).solar, MIDNIGHT)


ODD = [None, True, "", "x", "7", "0001-01-01T00:00", "2026-03-20T00:15", [], [1], {"a": 1}, 10**400]
JUNK = st.sampled_from(ODD) | st.floats()
THREE = st.lists(JUNK | st.floats(-100, 2000), min_size=3, max_size=3)


@given(st.binary() | st.builds(reply, THREE, THREE | JUNK, st.none() | THREE))
def test_any_reply_gives_a_sane_forecast_or_a_cause(body):
    with contextlib.suppress(WeatherError):
        assert all(0 <= kw <= 20 for kw in read_forecast(body, 10, MIDNIGHT).values())


class Car:
    def __init__(self, server, folder, **solar):
        self.clock, self.events, self.at_home = server.clock, [], True
        config = roof(server, folder, **solar)
        self._downloads = WeatherDownloads(config, self.events.append, InlineWorker())

    def run(self, seconds, step_s=300):
        for _ in range(seconds // step_s):
            self.clock.advance(step_s)
            car = SimpleNamespace(at_our_charger=self.at_home)
            wall, mono = self.clock.now(), self.clock.monotonic()
            self._downloads.show(SimpleNamespace(wall=wall, mono=mono, car=car, alerts={}))
        return self

    def posted(self, kind):
        return [event for event in self.events if isinstance(event, kind)]


def test_it_downloads_a_few_times_a_day_and_not_at_each_restart(server, tmp_path):
    first = Car(server, tmp_path).run(DAY)
    assert 4 <= len(server.received) == len(first.events) <= 5
    server.received.clear()
    server.clock.advance(7 * HOUR)
    forecast = Car(server, tmp_path).run(300).events[-1]
    assert Car(server, tmp_path).run(HOUR).events == [forecast]
    assert len(server.received) == 1
    assert Car(server, tmp_path, kwp=4).run(HOUR).events != [forecast]


def test_it_backs_off_from_errors_and_obeys_retry_after(server, tmp_path):
    server.instead = as_json({"error": True, "reason": "Daily API request limit exceeded."}, 429)
    car = Car(server, tmp_path).run(DAY)
    assert 8 < len(server.received) < 20
    server.instead = as_json({}, 429, **{"Retry-After": 8 * HOUR})
    server.received.clear()
    car.run(DAY)
    assert min(b.time - a.time for a, b in pairwise(server.received)) >= 8 * HOUR


def test_two_days_without_a_forecast_raise_an_alert_which_the_next_one_ends(server, tmp_path):
    Car(server, tmp_path).run(300)
    server.go_offline()
    assert Car(server, tmp_path).run(47 * HOUR, HOUR).posted(SetAlert) == []
    car = Car(server, tmp_path)
    car.at_home = False
    assert car.run(5 * HOUR, HOUR).posted(SetAlert) == []
    car.at_home = True
    (alert,) = car.run(HOUR).posted(SetAlert)
    assert (alert.code, "connection refused" in alert.text) == ("weather", True)
    server.go_online()
    *_, forecast, over = car.run(300).events
    assert (type(forecast), over) == (WeatherArrived, SetAlert("weather", None))


@pytest.mark.parametrize("damage", [[1, 2], {"a": "b"}, "x", None])
def test_a_damaged_copy_is_downloaded_again(server, tmp_path, damage):
    Car(server, tmp_path).run(300)
    file = tmp_path / "device-weather.json"
    stored = json.loads(file.read_text())
    stored["values"]["forecast"][2] = damage
    file.write_text(json.dumps(stored))
    assert len(Car(server, tmp_path).run(300).posted(WeatherArrived)[0].kw_by_start) > 400


def test_a_roof_needs_a_house():
    with pytest.raises(ValueError, match=r"\[solar\] needs \[house\]"):
        make_config(solar={"kwp": 8, "position": (55, 12)})


def test_the_plan_command_uses_the_forecast_that_the_service_saved(server, tmp_path):
    config = roof(server, tmp_path).model_copy(update={"tariff": Tariff(price_per_kwh=0.3)})

    def most_surplus_and_warnings():
        plan, warnings = preview(config, None, 80, server.clock.now(), None)
        return plan.policy.situation.house.surplus.kw.max(), " ".join(warnings)

    surplus_kw, warnings = most_surplus_and_warnings()
    assert surplus_kw < 0 and "no weather forecast" in warnings
    Car(server, tmp_path).run(300)
    surplus_kw, warnings = most_surplus_and_warnings()
    assert surplus_kw > 3 and not warnings
