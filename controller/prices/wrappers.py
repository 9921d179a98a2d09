"""Finds the list of prices in a JSON document, however deeply a provider has wrapped it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from controller.errors import InputError
from controller.files.dates import is_date
from controller.files.json_input import MAX_DEPTH, TOO_DEEP, JsonList, flattened, parse_json
from controller.files.table import MAX_COLUMNS
from controller.files.text import listed
from controller.files.words import START, TIME, key_of, says
from controller.prices import headings
from controller.prices.areas import area_code, names_of_area
from controller.prices.providers import tibber
from hw.text import quoted

# The keys under which known formats keep their prices; an earlier one wins.
KNOWN_LISTS = (
    "slots", "raw", "today", "multiareaentries", "multiindexentries", "records", "results",
    "rates", "allrates", "grid", "data", "prices",
)  # fmt: skip
DAYS = "today|tomorrow|yesterday|heute|morgen|vandaag|idag|imorgon|imorgen"
INHERITED = "currency(code)?|(price)?units?|unitofmeasurement|area|region(code)?|timezone"
NAME_KEYS = ("name", "title", "entity_id", "type", "id")
LOOKED_AT = 50  # entries of a list, to see what it holds
MAX_OBJECTS = 5000  # that are searched


@dataclass(frozen=True)
class PriceList:
    path: tuple[str, ...]  # the keys that lead to it
    records: Iterable[Any]
    envelope: dict[str, Any] = field(default_factory=dict)  # the object that holds it
    is_empty: bool = False

    @property
    def name(self) -> str:
        return self.path[-1] if self.path else ""


def find_prices(document: Any, area: str | None, notes: list[str]) -> PriceList:
    """`area` chooses among the lists of several areas or homes."""
    if isinstance(document, JsonList) and not _are_wrappers(document):
        return PriceList((), _as_records(document))
    found = list(_Search(area).lists_in(document, (), {}))
    if any(each.is_empty and not headings.is_statistic(each.name) for each in found):
        # A forecast does not stand in for prices that are still to be published.
        found = [each for each in found if not headings.is_statistic(each.name)]
    if all(each.is_empty for each in found):
        _refuse_unless_unpublished(document, found)
        return PriceList((), [])
    by_name: dict[str, list[PriceList]] = defaultdict(list)
    for each in found:
        by_name[" ".join(map(_without_day, each.path))].append(each)
    parts = by_name[_chosen(by_name, area, notes)]
    records = chain.from_iterable(part.records for part in parts)
    return PriceList(parts[0].path, records, parts[0].envelope)


def _refuse_unless_unpublished(document: Any, empty: list[PriceList]) -> None:
    top = document if isinstance(document, dict) else {}
    if error := top.get("errors") or top.get("error"):
        first = next(iter(error)) if isinstance(error, JsonList) else error
        message = first.get("message", first) if isinstance(first, dict) else first
        raise InputError(f"there are no prices, but the error {quoted(str(message))}")
    if not empty:
        raise InputError(
            f"there is no list of prices among the keys [{listed(islice(top, LOOKED_AT))}]; "
            'expected {"unit": "EUR/MWh", "slots": [{"start", "end", "price"}]} '
            "or any list with a time and a price in each entry"
        )


def _without_day(key: str) -> str:
    """raw_today and raw_tomorrow are parts of one list, as are lists named by their date."""
    if re.match(r"\d{4}-\d\d-\d\d", key):
        return "today"
    rest = re.sub(f"(?i)_?({DAYS})_?", "", key)
    return rest or "today"


def _chosen(by_name: dict[str, list[PriceList]], area: str | None, notes: list[str]) -> str:
    last = {name: _without_day(parts[0].name) for name, parts in by_name.items()}
    filled = [name for name, parts in by_name.items() if not all(p.is_empty for p in parts)]
    areas = {
        name: key for name, parts in by_name.items() for key in parts[0].path if area_code(key)
    }
    if not areas.keys().isdisjoint(filled):
        wanted = names_of_area(
            (areas[name] for name in (areas if area else filled) if name in areas), area
        )
        own = [name for name in areas if areas[name] in wanted]
        filled = [name for name in own if name in filled] or own[:1]
    elif area and (named := [n for n in filled if area in by_name[n][0].path]):
        filled = named
    filled = headings.likeliest(filled)
    for key in KNOWN_LISTS:
        if known := [name for name in filled if key_of(last[name]) == key]:
            filled = known
            break
    if len(filled) > 1 and (plain := headings.without_tax(filled)):
        notes.append(f"took the prices under {quoted(plain)}; add taxes and fees under [tariff]")
        return plain
    if len(filled) > 1:
        raise InputError(
            f"there are several lists of prices: {listed(filled)}; "
            "set area under [prices] to the key of one of them"
        )
    return filled[0]


class _Search:
    def __init__(self, area: str | None) -> None:
        self._area = area
        self._objects = 0

    def lists_in(
        self, node: Any, path: tuple[str, ...], outer: dict[str, Any]
    ) -> Iterator[PriceList]:
        """`outer` holds what the objects around `node` say of the unit and the area."""
        if len(path) > 2 * MAX_DEPTH:
            raise InputError(TOO_DEEP)
        if isinstance(node, str) and node.startswith(("{", "[")):  # JSON that was encoded twice
            with suppress(InputError):
                node = parse_json(node)
        if isinstance(node, dict):
            yield from self._in_object(node, path, outer)
        elif isinstance(node, JsonList) and _are_wrappers(node):
            for number, entry in enumerate(islice(node, LOOKED_AT), 1):
                yield from self.lists_in(entry, (*path, _name_of(entry, number)), outer)
        elif isinstance(node, JsonList) and _are_prices(node):
            yield PriceList(path, _as_records(node), outer)
        elif _is_unpublished(node) and path and _may_name_prices(path[-1]):
            yield PriceList(path, [], outer, is_empty=True)

    def _in_object(
        self, node: dict[str, Any], path: tuple[str, ...], outer: dict[str, Any]
    ) -> Iterator[PriceList]:
        self._objects += 1
        if self._objects > MAX_OBJECTS:
            raise InputError(f"larger than the limit of {MAX_OBJECTS:,} objects around the prices")
        inherited = {k: v for k, v in outer.items() if re.fullmatch(INHERITED, key_of(k))}
        envelope = inherited | node
        if isinstance(node.get("homes"), JsonList):
            home = tibber.home_among(list(islice(node["homes"], LOOKED_AT)), self._area)
            yield from self.lists_in(home, path, inherited)
        elif (records := _side_by_side(node) or _by_time(node)) is not None:
            yield PriceList(path, records, envelope)
        else:
            around = {k: v for k, v in envelope.items() if _tells_of_format(k)}
            for key, child in node.items():
                yield from self.lists_in(child, (*path, key), around)


def _tells_of_format(key: str) -> bool:
    return bool(re.fullmatch(f"{INHERITED}|priceincents|usecent", key_of(key)))


def _may_name_prices(key: str) -> bool:
    is_known = key_of(_without_day(key)) in (*KNOWN_LISTS, "values", "forecasts")
    return is_known or bool(area_code(key)) or says(key, headings.PRICE)


def _is_unpublished(node: Any) -> bool:
    if isinstance(node, JsonList):
        return all(entry is None for entry in node)
    return node is None


def _first_entries(entries: JsonList) -> Iterator[Any]:
    return islice((entry for entry in entries if entry is not None), LOOKED_AT)


def _are_wrappers(entries: JsonList) -> bool:
    """Objects that hold lists of prices, as a list of homes or of sensors does."""
    return any(
        isinstance(entry, dict) and _holds_a_list(entry) for entry in _first_entries(entries)
    )


def _holds_a_list(node: dict[str, Any]) -> bool:
    return any(
        _holds_a_list(child)
        if isinstance(child, dict)
        else _are_prices(child) or _are_wrappers(child)
        for child in node.values()
        if isinstance(child, dict | JsonList)
    )


def _are_prices(entries: JsonList) -> bool:
    """Whether an entry has a time and a price."""
    for record in _as_records(_first_entries(entries)):
        cells = dict(islice(flattened(record), MAX_COLUMNS)) if isinstance(record, dict) else {}
        timed = any(says(key, START, TIME) or is_date(cell) for key, cell in cells.items())
        if timed and any(map(headings.may_be_price, cells)):
            return True
    return False


def _as_records(entries: Iterable[Any]) -> Iterator[Any]:
    """Some providers send [start, price], and evcc [start, end, value]."""
    fields = {2: ("start", "price"), 3: ("start", "end", "value")}
    for entry in entries:
        is_tuple = isinstance(entry, list) and len(entry) in fields
        yield dict(zip(fields[len(entry)], entry, strict=True)) if is_tuple else entry


def _name_of(entry: Any, number: int) -> str:
    names = (entry.get(key) for key in NAME_KEYS) if isinstance(entry, dict) else ()
    return next((name for name in names if isinstance(name, str)), str(number))


def _side_by_side(node: dict[str, Any]) -> Iterator[Any] | None:
    """One list of times and another of prices, as Energy-Charts sends."""
    lists = {
        key: values
        for key, values in islice(node.items(), MAX_COLUMNS)
        if isinstance(values, JsonList)
        and not any(isinstance(value, dict | JsonList) for value in _first_entries(values))
    }
    times = next((key for key in lists if says(key, START, TIME) and len(lists[key])), None)
    prices = [key for key in lists if key != times and headings.may_be_price(key)]
    if times is None or not prices:
        return None
    if all(len(lists[key]) != len(lists[times]) for key in prices):
        raise InputError(f"{quoted(times)} and {quoted(prices[0])} are not equally long")
    keys = [key for key in lists if len(lists[key]) == len(lists[times])]
    rows = zip(*(lists[key] for key in keys), strict=True)
    return (dict(zip(keys, row, strict=True)) for row in rows)


def _by_time(node: dict[str, Any]) -> Iterator[Any] | None:
    """An object whose keys are times, and whose values are prices."""
    if not node or not all(len(key) > 9 and is_date(key) for key in islice(node, LOOKED_AT)):
        return None
    if any(
        isinstance(value, JsonList) or (isinstance(value, dict) and _holds_a_list(value))
        for value in node.values()
    ):
        return None  # a list for each day
    return (
        {"start": start, **(value if isinstance(value, dict) else {"price": value})}
        for start, value in node.items()
    )
