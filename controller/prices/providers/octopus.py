"""Octopus Energy's unit rates. The rate with VAT is the one that is paid.

Its API gives pence from valid_from to valid_to. Its Home Assistant integration gives pounds from
start to end.
"""

from controller.files.time_ranges import find_when
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries
from controller.time import HOUR_S

PRICES = ("valueincvat", "valueexcvat")


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find("validfrom", "start") and feed.table.find(*PRICES))


def read(feed: PriceTable) -> PriceSeries:
    if method := feed.table.find("paymentmethod"):
        feed = feed.of_one(method, "DIRECT_DEBIT")
    price = feed.table.require("value_inc_vat", *PRICES)
    if not feed.table.find("validfrom"):
        return feed.series(find_when(feed.table, "start", "end"), price, defined="GBP/kWh")
    return feed.series(
        find_when(feed.table, "validfrom", "validto"),
        price,
        stated="pence/kWh",
        day_first=True,
        usual_s=HOUR_S / 2,
        until_further_notice=bool(feed.table.find("validto")),
    )
