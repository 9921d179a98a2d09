"""The attributes of Home Assistant's nordpool and energidataservice sensors.

The latter's `forecast` is left out: it is not a price that anyone is billed.
"""

from controller.files.time_ranges import find_when
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries
from controller.prices.units import unit_in

CENT_FLAGS = ("price_in_cents", "use_cent")


def recognises(feed: PriceTable) -> bool:
    return feed.name in ("raw_today", "raw_tomorrow") and bool(feed.table.find("value", "price"))


def read(feed: PriceTable) -> PriceSeries:
    """Old sensors have no flag for cents, so there the configured unit tells."""
    flags = [str(feed.envelope[key]).lower() for key in CENT_FLAGS if key in feed.envelope]
    in_cents = "true" in flags if flags else unit_in(feed.expected.unit or "").in_cents
    return feed.series(
        find_when(feed.table, "start|hour", "end"),
        feed.table.require("value or price", "value", "price"),
        stated="cents" if in_cents else "",
    )
