"""Checks of the price source, which is really asked, and of the notification settings."""

import time
from functools import reduce

from controller.config import Config
from controller.config.price_sources import SOURCES
from controller.prices.scale_check import scale_warning
from controller.prices.series import PriceSeries
from controller.service.downloads.delivery_days import wanted_days
from controller.service.downloads.sources import DownloadError, SourceClient
from controller.service.http_client import origin_of
from controller.service.notifications.delivery import DeliveryError, check_settings, destination
from controller.setup.check.finding import Finding
from controller.time import iso

LONGEST_WAIT_S = 65
NOTHING = PriceSeries.of([])


def check_price_source(name: str, config: Config, now: float) -> Finding:
    title = SOURCES[name].title
    try:
        prices = _download(name, config, now)
    except DownloadError as error:
        advice = "" if error.needs_fix else "; check the network, or try again in a few minutes"
        return Finding("prices", "failed", f"{title}: {error}{advice}")
    if not len(prices.between(now, now + 1)):
        advice = "check the clock and area under [prices], or choose another source"
        return Finding("prices", "failed", f"{title} has no price for the present; {advice}")
    if warning := scale_warning(prices, NOTHING, config.currency):
        return Finding("prices", "failed", f"{title}: {warning}")
    end = iso(float(prices.end[-1]), config.zone)[:16].replace("T", " ")
    return Finding("prices", "ok", f"{title} has {len(prices)} prices, up to {end}")


def check_notifications(config: Config) -> Finding:
    """Sends nothing. A heartbeat would start the outside service's timer."""
    url, heartbeat_url = config.notify.url, config.notify.heartbeat_url
    uses = [f"the heartbeat goes to {origin_of(heartbeat_url)}"] if heartbeat_url else []
    if url:
        try:
            check_settings(config)
        except DeliveryError as error:
            return Finding("notifications", "failed", str(error))
        uses.insert(0, f"alerts go to {destination(url)}")
    return Finding("notifications", "ok", f"{' and '.join(uses)}; nothing was sent")


def _download(name: str, config: Config, now: float, may_wait: bool = True) -> PriceSeries:
    """A service that has just started may have used the one request that a minute allows."""
    try:
        parts = SourceClient(config, now).download(wanted_days(name, NOTHING, now))
        return reduce(PriceSeries.merged, parts, NOTHING)
    except DownloadError as error:
        if not (may_wait and 0 < error.retry_after_s <= LONGEST_WAIT_S):
            raise
        time.sleep(error.retry_after_s)
    return _download(name, config, now, may_wait=False)
