"""Starts what `[house]` needs in the running daemon. The gateway starts a meter on MQTT."""

import logging
import threading
import time

from controller.control.events import HouseFailed, SetAlert
from controller.control.status.view import View
from controller.service.daemon import Daemon
from controller.service.house.settings import NO_METER, meter_topic
from controller.service.house.sign import SignWatch
from controller.service.workers import ThreadWorker

log = logging.getLogger(__name__)


def start_house(daemon: Daemon) -> None:
    config = daemon.view.config
    assert config.house
    if config.house.entities.grid:
        _follow_entities(daemon)
    elif meter_topic(config) is None:
        daemon.post(HouseFailed("none is configured"))
        daemon.post(SetAlert("config", f"{NO_METER}."))
    daemon.watch(SignWatch(config, daemon.post).show)
    if config.solar:
        from controller.service.downloads.weather import WeatherDownloads  # only when configured

        daemon.watch(WeatherDownloads(config, daemon.post, ThreadWorker("weather")).show)


def _follow_entities(daemon: Daemon) -> None:
    from controller.service.house.entity_meter import EntityMeter  # only when it is configured
    from hw.links.home_assistant import HomeAssistantLink

    # A link of its own, since the charger's is held for seconds while it waits for a cloud.
    link = HomeAssistantLink(daemon.view.config.home_assistant, daemon.clock)
    meter = EntityMeter(daemon.view.config, link, daemon.clock, daemon.post)

    def follow() -> None:
        logged: set[str] = set()
        while True:
            try:
                meter.look(_car_kw(daemon.view))
            except Exception as error:
                daemon.post(HouseFailed(f"an internal error occurred: {error!r}"))
            for problem in set(meter.ignored) - logged:
                logged.add(problem)
                log.warning("a sensor of the house is ignored: %s", problem)
            time.sleep(daemon.tick_s)

    threading.Thread(target=follow, name="meter", daemon=True).start()


def _car_kw(view: View) -> float:
    if view.car.at_our_charger is False and not view.car.guest:
        return 0.0
    return view.set_kw if view.car.power_kw is None else view.car.power_kw
