"""Checks of the computer itself: its state folder, its prices and its clock."""

import contextlib
import os
import shutil
import sqlite3
from datetime import datetime
from pathlib import Path

from controller.config import Config
from controller.config.sections import Mqtt
from controller.errors import InputError
from controller.prices.reading import parse_prices, read_prices
from controller.prices.series import PriceSeries
from controller.service.clock_trust import clock_doubt
from controller.service.store import connect_to_read
from controller.service.store.schema import FILE_NAME, NewerFormatError
from controller.service.store.serialization import read_saved_state
from controller.setup.check.broker import retained_prices
from controller.setup.check.finding import Finding
from controller.setup.check.service import service_status
from hw.clock import Clock
from hw.devices import DeviceError

LEAST_FREE_MB = 20
PRICE_ALERTS = {"no_prices", "estimated_prices"}


def check_state_folder(config: Config) -> Finding:
    folder = config.state_dir
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):  # noqa: PTH112 (Path.is_dir raises where access is denied)
        return Finding("state folder", "failed", f"{nearest} is not a folder; change state_dir")
    if not os.access(nearest, os.W_OK | os.X_OK):
        advice = (
            "run the check as the service's user, give that user the folder, or change state_dir"
        )
        return Finding("state folder", "failed", f"this user cannot write in {nearest}; {advice}")
    free_mb = shutil.disk_usage(nearest).free // 10**6
    if free_mb < LEAST_FREE_MB:
        return Finding(
            "state folder", "failed", f"only {free_mb} MB are free in {nearest}; free some"
        )
    if problem := _store_problem(folder):
        return Finding("state folder", "failed", problem)
    state = "is writable" if nearest == folder else "will be created"
    return Finding("state folder", "ok", f"{folder} {state}")


def check_prices(config: Config, now: float) -> Finding:
    file = config.prices.file
    if file is None:
        return _check_feed(config, now)
    try:
        prices = read_prices(file, config.price_format)
    except InputError as error:
        return Finding("prices", "failed", str(error))
    return _judge_prices(
        prices, str(file), "refresh it, or remove file under [prices]", config, now
    )


def check_price_entity(name: str, config: Config, clock: Clock) -> Finding:
    from controller.service.price_entity import PriceEntity  # only when it is configured
    from hw.links.home_assistant import HomeAssistantLink

    link = HomeAssistantLink(config.home_assistant, clock, suggests_names=True)
    try:
        with contextlib.closing(link):
            prices = PriceEntity(name, link, clock, lambda event: None).prices(config)
    except (DeviceError, InputError) as error:
        return Finding("prices", "failed", f"{name}: {error}")
    return _judge_prices(prices, name, "see its integration", config, clock.now())


def check_clock(config: Config, now: float) -> Finding:
    shown = f"{_local(now, config)} in {config.timezone}"
    if config.trust_clock:
        return Finding("clock", "ok", f"{shown}, not verified (trust_clock is set)")
    if doubt := clock_doubt(now, _last_written(config)):
        advice = "go online and run `timedatectl set-ntp true`, or set trust_clock if it is right"
        return Finding("clock", "failed", f"{shown} is in doubt, as {doubt}; {advice}")
    return Finding("clock", "ok", shown)


def _judge_prices(
    prices: PriceSeries, source: str, advice: str, config: Config, now: float
) -> Finding:
    if not len(prices.between(now, float("inf"))):
        return Finding("prices", "failed", f"every price in {source} is in the past; {advice}")
    end = _local(float(prices.end[-1]), config)
    return Finding("prices", "ok", f"{source} has {len(prices)} prices, up to {end}")


def _store_problem(folder: Path) -> str | None:
    store = folder / FILE_NAME
    if store.exists() and not os.access(store, os.R_OK | os.W_OK):
        return f"this user cannot write {store}; give it to the service's user with chown"
    try:
        connect_to_read(folder).close()
    except NewerFormatError as error:
        return str(error)
    except InputError:
        pass  # there is none yet
    return None


def _stored_prices(config: Config) -> PriceSeries:
    with (
        contextlib.suppress(OSError, ValueError, sqlite3.Error),
        contextlib.closing(connect_to_read(config.state_dir)) as db,
    ):
        return read_saved_state(db, config).prices
    return PriceSeries.of([])


def _check_topic(config: Config, broker: Mqtt, now: float) -> Finding:
    """A feed need not retain its message, so what the service has heard before counts too."""
    topic = f"{broker.prefix}/prices"
    payloads = retained_prices(broker)
    if payloads is None:
        return Finding("prices", "skipped", f"they are to come on {topic}, which needs the broker")
    prices = _stored_prices(config)
    try:
        for payload in payloads:
            prices = prices.merged(parse_prices(payload, config.price_format, now))
    except InputError as error:
        return Finding("prices", "failed", f"the message on {topic} is refused: {error}")
    status = service_status(config)
    if (
        not len(prices.between(now, float("inf")))
        and status
        and status["price_per_kwh"] is not None
        and not status["alerts"].keys() & PRICE_ALERTS
    ):
        return Finding("prices", "ok", "the running service has prices")
    advice = "have your feed publish them there with the retain flag, or set source under [prices]"
    if not len(prices):
        return Finding("prices", "failed", f"none have come on {topic}; {advice}")
    return _judge_prices(prices, topic, advice, config, now)


def _check_feed(config: Config, now: float) -> Finding:
    if not config.tariff.needs_feed:
        return Finding("prices", "ok", "the tariff needs no market prices")
    if config.mqtt:
        return _check_topic(config, config.mqtt, now)
    advice = "set source, file or entity under [prices], add [mqtt], or give a fixed [tariff]"
    return Finding("prices", "failed", f"there is no source, so the car charges at once; {advice}")


def _last_written(config: Config) -> float | None:
    with contextlib.suppress(OSError):
        return max((file.stat().st_mtime for file in config.state_dir.iterdir()), default=None)
    return None


def _local(instant: float, config: Config) -> str:
    return datetime.fromtimestamp(instant, config.zone).strftime("%Y-%m-%d %H:%M")
