"""Runs every check in turn."""

import contextlib
from collections.abc import Iterator

from controller.config import Config
from controller.service.devices import open_configured
from controller.setup.check.broker import check_broker
from controller.setup.check.calendars import check_calendars
from controller.setup.check.computer import (
    check_clock,
    check_price_entity,
    check_prices,
    check_state_folder,
)
from controller.setup.check.devices import check_devices, check_levels
from controller.setup.check.finding import Finding
from controller.setup.check.house import check_house
from controller.setup.check.online import check_notifications, check_price_source
from controller.setup.check.page import check_page
from hw.clock import Clock


def run_checks(config: Config, clock: Clock, wait_s: float | None = None) -> Iterator[Finding]:
    """Raises SetupError for unusable settings. Every other problem is returned as a finding."""
    vehicle, charger = open_configured(config, clock, read_only=True)
    with contextlib.closing(vehicle), contextlib.closing(charger):
        yield check_levels(config, charger.capabilities)
        yield check_state_folder(config)
        yield check_clock(config, clock.now())
        if config.prices.source:
            yield check_price_source(config.prices.source, config, clock.now())
        if config.prices.entity:
            yield check_price_entity(config.prices.entity, config, clock)
        if config.prices.file or not (config.prices.entity or config.prices.source):
            yield check_prices(config, clock.now())
        yield from check_calendars(config, clock)
        yield check_broker(config)
        if config.notify.url or config.notify.heartbeat_url:
            yield check_notifications(config)
        yield check_page(config)
        yield from check_devices(config, vehicle, charger, wait_s)
        if config.house:
            yield from check_house(config, charger, clock, wait_s)
