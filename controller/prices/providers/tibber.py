"""Tibber's priceInfo, per kWh. `total` has the taxes in it, and is the one that is paid."""

from typing import Any

from controller.errors import InputError
from controller.files.text import listed
from controller.files.time_ranges import When
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries


def home_among(homes: list[Any], area: str | None) -> dict[str, Any]:
    """The only home with a subscription, or the one whose nickname or number is `area`."""
    subscribed = {
        str(home.get("appNickname") or number): home
        for number, home in enumerate(homes, 1)
        if isinstance(home, dict) and home.get("currentSubscription")
    }
    if not subscribed:
        raise InputError("no Tibber home has a currentSubscription")
    first, *others = subscribed.values()
    if all(home["currentSubscription"] == first["currentSubscription"] for home in others):
        return first
    if area not in subscribed:
        raise InputError(
            f"there are prices for several Tibber homes: {listed(subscribed)}; "
            "set area under [prices] to one of them"
        )
    return subscribed[area]


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find("startsat") and feed.table.find("total", "energy"))


def read(feed: PriceTable) -> PriceSeries:
    start = feed.table.require("startsAt", "startsat")
    return feed.series(When(start), feed.table.require("total", "total", "energy"), stated="kWh")
