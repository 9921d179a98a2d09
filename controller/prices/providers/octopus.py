"""Octopus Energy's unit rates, in pence per kWh. The rate with VAT is the one that is paid."""

from controller.files.spans import find_when
from controller.instants import HOUR_S
from controller.prices.feed import Feed
from controller.prices.series import PriceSeries

PRICES = ("valueincvat", "valueexcvat")


def recognises(feed: Feed) -> bool:
    return bool(feed.table.find("validfrom") and feed.table.find(*PRICES))


def read(feed: Feed) -> PriceSeries:
    return feed.series(
        find_when(feed.table, "validfrom", "validto"),
        feed.table.require("value_inc_vat", *PRICES),
        stated="pence/kWh",
        day_first=True,
        usual_s=HOUR_S / 2,
    )
