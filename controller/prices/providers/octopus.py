"""Octopus Energy's unit rates, in pence per kWh. The rate with VAT is the one that is paid."""

from controller.files.time_ranges import find_when
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries
from controller.time import HOUR_S

PRICES = ("valueincvat", "valueexcvat")


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find("validfrom") and feed.table.find(*PRICES))


def read(feed: PriceTable) -> PriceSeries:
    return feed.series(
        find_when(feed.table, "validfrom", "validto"),
        feed.table.require("value_inc_vat", *PRICES),
        stated="pence/kWh",
        day_first=True,
        usual_s=HOUR_S / 2,
    )
