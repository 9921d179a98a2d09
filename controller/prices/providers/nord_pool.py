"""Nord Pool's data portal, and Home Assistant's own Nord Pool action. Both are per MWh."""

from typing import Any

from controller.files.time_ranges import find_when
from controller.prices.areas import area_code
from controller.prices.price_table import PriceTable
from controller.prices.providers import plain
from controller.prices.series import PriceSeries

START, END = "deliverystart(cet|utc)?", "deliveryend(cet|utc)?"


def lists_by_area(document: dict[str, Any]) -> list[Any] | None:
    """The action's {"SE3": [{start, end, price}]} as the portal's entries."""
    lists = {area: slots for area, slots in document.items() if isinstance(slots, list)}
    if not lists or not all(map(area_code, lists)):
        return None
    return [
        {
            "deliveryStart": slot.get("start"),
            "deliveryEnd": slot.get("end"),
            "entryPerArea": {area: slot.get("price")},
        }
        if isinstance(slot, dict)
        else slot
        for area, slots in lists.items()
        for slot in slots
    ]


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find(START))


def read(feed: PriceTable) -> PriceSeries:
    per_area = [(c.heading.partition(" ")[2], c) for c in feed.table.matching("entryperarea.+")]
    price = feed.of_area(per_area)[0] if per_area else plain.price_column(feed)
    when = find_when(feed.table, START, END)
    return feed.series(when, price, stated="MWh" if per_area else "", defined="MWh", day_first=True)
