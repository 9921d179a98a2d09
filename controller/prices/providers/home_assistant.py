"""The attributes of Home Assistant's nordpool and energidataservice sensors.

The latter's `forecast` is left out: it is not a price that anyone is billed.
"""

from controller.files.time_ranges import find_when
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries


def recognises(feed: PriceTable) -> bool:
    return "raw_today" in feed.envelope or "raw_tomorrow" in feed.envelope


def read(feed: PriceTable) -> PriceSeries:
    flags = (feed.envelope.get(key) for key in ("price_in_cents", "use_cent"))
    in_cents = any(str(flag).lower() == "true" for flag in flags)
    return feed.series(
        find_when(feed.table, "start|hour", "end"),
        feed.table.require("value or price", "value", "price"),
        stated="cents" if in_cents else "",
    )
