"""When the source is asked and when an alert is raised, with the real daemon on a moved clock."""

import itertools
import logging
from dataclasses import replace
from datetime import time
from email.utils import formatdate

import pytest

from controller.service.downloads.price_downloads import PriceDownloads
from controller.service.workers import InlineWorker
from tests.support.price_sources import (
    TOKEN,
    Awattar,
    Elprisetjustnu,
    EnergyCharts,
    Entsoe,
    Octopus,
    settings_for,
)
from tests.support.rig import DAY, HOUR, Rig, local
from tests.support.web_server import as_html


class DownloadingRig(Rig):
    def boot(self):
        super().boot()
        downloads = PriceDownloads(self.config, self.clock, self.daemon.post, InlineWorker())
        self.daemon.watch(downloads.show)

    def restart(self):
        self.stop()
        self.boot()
        return self

    @property
    def known_until(self):
        return max(self.daemon.view.prices.end, default=None)

    @property
    def alert(self):
        return self.daemon.view.alerts.get("bad_prices")


@pytest.fixture
def setup(serve, tmp_path):
    def make(kind, start, token=TOKEN):
        source = serve(kind)
        sections = settings_for(source, tmp_path, token)
        rig = DownloadingRig(tmp_path / "state", 100, local(f"2026-01-05 {start}"), **sections)
        source.clock = rig.true_clock
        return rig, source

    return make


def asked(source):
    return [received.time for received in source.received]


def test_it_asks_at_once_and_then_once_a_day_after_the_auction(setup):
    rig, source = setup(Awattar, "09:00")
    source.publishes = time(12, 55)
    rig.run(120)
    assert (rig.daemon.view.prices.start[0], rig.known_until) == (
        local("2025-12-22"),
        local("2026-01-06"),
    )
    rig.run(2 * DAY, step_s=600)
    first, *daily = asked(source)
    assert first <= local("2026-01-05 09:01")
    assert [t - local("2026-01-05 13:00") for t in daily] == pytest.approx(
        [300, DAY + 300], abs=600
    )
    assert source.received[-1].query["start"] == f"{local('2026-01-06'):.0f}000"
    assert "bad_prices" not in rig.alerts_seen


def test_cars_do_not_all_ask_at_the_same_moment(setup):
    rig, source = setup(Elprisetjustnu, "12:50")
    view = replace(rig.run(120).daemon.view, wall=local("2026-01-05 13:05"))
    for _ in range(40):
        PriceDownloads(rig.config, rig.clock, lambda event: None, InlineWorker()).show(view)
    assert 0 < len(source.received[1:]) < 40


def test_a_restart_asks_again_only_if_the_source_has_changed(setup, serve, tmp_path):
    rig, source = setup(EnergyCharts, "18:00")
    rig.run(120).restart().run(HOUR)
    assert (len(source.received), rig.known_until) == (1, local("2026-01-07"))
    other = serve(Entsoe, rig.true_clock)
    prices = rig.config.prices.model_copy(
        update=settings_for(other, tmp_path)["prices"] | {"area": "DK1"}
    )
    rig.config = rig.config.model_copy(update={"prices": prices})
    rig.restart().run(60)
    assert len(other.received) == 1


@pytest.mark.parametrize(("kind", "usual"), [(Elprisetjustnu, "13:00"), (Octopus, "17:00")])
def test_late_prices_are_waited_for_without_an_alert(setup, kind, usual):
    rig, source = setup(kind, "12:00")
    source.publishes = time(19, 30)
    rig.run(8 * HOUR, step_s=120)
    assert rig.known_until == local("2026-01-07")
    assert asked(source)[1] >= local(f"2026-01-05 {usual}")
    assert "bad_prices" not in rig.alerts_seen
    count = len(source.received)
    rig.run(4 * HOUR, step_s=600)
    assert len(source.received) == count


def test_an_outage_keeps_to_the_limits_and_alerts_once_the_night_needs_the_prices(setup):
    rig, source = setup(Awattar, "12:00")
    rig.run(120)
    source.instead = as_html("Down for maintenance", 503)
    rig.run(DAY, step_s=120)
    assert len(source.received) < 100
    assert min(b - a for a, b in itertools.pairwise(asked(source))) >= 120
    assert rig.alerts_seen["bad_prices"] == pytest.approx(local("2026-01-05 21:10"), abs=300)
    assert "503" in rig.alert
    source.instead = None
    assert rig.run(30 * 60).alert is None


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_kept_to_even_across_a_restart(setup, as_date):
    rig, source = setup(EnergyCharts, "18:00")
    until = rig.now + HOUR
    source.instead = 429, {"Retry-After": formatdate(until, usegmt=True) if as_date else HOUR}, b""
    rig.run(600)
    source.instead = None
    rig.restart().run(HOUR)
    assert len(source.received) == 2
    assert until <= asked(source)[1] <= until + 180


def test_a_car_out_of_range_raises_nothing_and_catches_up_at_home(setup):
    rig, source = setup(EnergyCharts, "07:00")
    rig.run(120)
    source.go_offline()
    rig.car.unplug()
    rig.run(3 * DAY, step_s=1800)
    rig.car.plug()
    rig.run(120)
    source.go_online()
    rig.run(120, step_s=30)
    assert rig.known_until == local("2026-01-09")
    assert source.received[-1].query["start"] == "2026-01-06", "it fills the gap"
    assert "bad_prices" not in rig.alerts_seen


@pytest.mark.parametrize("behind_s", [3 * DAY, 20_000 * DAY])
def test_it_catches_up_when_the_clock_is_set(setup, behind_s):
    rig, source = setup(Elprisetjustnu, "18:00")
    rig.clock.jump(-behind_s)
    rig.synchronised, source.instead = False, as_html("Not found", 404)
    rig.boot()
    rig.run(45 * 60)
    assert rig.alert is None
    rig.clock.jump(behind_s)
    rig.synchronised, source.instead = True, None
    assert rig.run(120, step_s=30).known_until == local("2026-01-07")


def test_a_wrong_token_alerts_at_once_and_a_new_one_needs_no_restart(setup, caplog):
    caplog.set_level(logging.DEBUG)
    rig, source = setup(Entsoe, "10:00", token="synthetic-wrong-token")
    rig.car.unplug()
    assert "refused the token; get one at" in rig.run(120).alert
    source.go_offline()
    assert "refused the token" in rig.run(600).alert
    source.go_online()
    rig.config.prices.token_file.write_text(TOKEN)
    assert (rig.run(300).alert, rig.known_until) == (None, local("2026-01-06"))
    assert "refused the token" in caplog.text
    assert "synthetic" not in caplog.text
