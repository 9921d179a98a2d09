"""A table of prices as it arrived, and the steps that every provider's reader shares."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.files.dates import zone_called
from controller.files.numbers import read_numbers
from controller.files.table import KEPT_LENGTH, Column, Table
from controller.files.text import listed
from controller.files.time_ranges import When, read_spans, reject_missing
from controller.files.words import key_of
from controller.prices.areas import names_of_area
from controller.prices.series import PriceSeries
from controller.prices.slots import LONGEST_S, series_from
from controller.prices.units import Unit, declared, factor_to_kwh, unit_in, wrong_currency
from controller.time import DAY_S, MINUTE_S
from hw.text import quoted

AREA = "(price|delivery|bidding|market)?area(code)?|biddingzone|region|geoname"
UNIT = "(price)?(currency(code)?|units?)|unitofmeasurement"
MAX_UNITS = 10


@dataclass(frozen=True)
class PriceFormat:
    """What the configuration says of prices. `unit` serves a feed that states none."""

    currency: str
    zone: ZoneInfo
    area: str | None = None
    unit: str | None = None


@dataclass(frozen=True)
class PriceTable:
    table: Table
    expected: PriceFormat
    now: float
    name: str = ""  # the list's key in a JSON document
    envelope: Mapping[str, Any] = field(default_factory=dict)  # what the document says around it

    def in_area(self) -> "PriceTable":
        """Only the rows of the configured area."""
        named = (self.envelope.get(key) for key in ("area", "region_code", "region"))
        if area := next((name for name in named if name and isinstance(name, str)), None):
            names_of_area([area], self.expected.area)
        column = self.table.find(AREA)
        if column is None:
            return self
        chosen = names_of_area(column.distinct(), self.expected.area) | {""}
        return self.where([cell in chosen for cell in column.cells])

    def of_one(self, column: Column, usual: str) -> "PriceTable":
        """Where a column tells several tariffs apart: the one that `area` names, or the usual."""
        names = column.distinct()
        if len(names) < 2:
            return self
        chosen, choice = self.expected.area, "set area under [prices] to"
        if chosen not in names:
            found = f"{quoted(column.heading)} has the values {listed(names)}"
            if usual not in names:
                raise InputError(f"{found}; {choice} one of them")
            chosen = usual
            self.table.problems.notes.append(f"{found}; took {quoted(usual)}, or {choice} another")
        return self.where([cell in (chosen, "") for cell in column.cells])

    def where(self, keep: list[bool]) -> "PriceTable":
        return replace(self, table=self.table.where(keep))

    def of_area(self, columns: list[tuple[str, Column]]) -> list[Column]:
        """Of columns that are each named for an area, those of the configured one."""
        filled = [(name, column) for name, column in columns if column.samples] or columns
        chosen = names_of_area((name for name, _ in filled), self.expected.area)
        return [column for name, column in filled if name in chosen]

    def in_currency(self, columns: list[Column]) -> list[Column]:
        """Of columns of prices, those that are not in another currency."""
        currency = self.expected.currency
        named = [unit_in(column.heading, currency).currencies or {currency} for column in columns]
        if not any(currency in codes for codes in named):
            raise wrong_currency(sorted(set().union(*named)), currency)
        return [column for column, codes in zip(columns, named, strict=True) if currency in codes]

    def series(
        self,
        when: When,
        price: Column,
        *,
        stated: str = "",
        defined: str = "",
        zone: tzinfo | None = None,
        day_first: bool | None = None,
        usual_s: float | None = None,
        until_further_notice: bool = False,
    ) -> PriceSeries:
        """The keywords are what a provider knows of its format.

        `stated` is a unit that always holds; `defined` yields to the feed's and the configured one.
        With `until_further_notice`, a price without an end holds until the next one, if any.
        """
        problems = self.table.problems
        prices = self._per_kwh(price, stated, defined)
        zone = zone_called(str(self.envelope.get("timezone"))) or zone or self.expected.zone
        starts, ends = read_spans(when, zone, consecutive=True, day_first=day_first)
        reject_missing(when, zone, np.isnan(starts) & ~np.isnan(prices))
        prices[~problems.are_good(price.places)] = np.nan
        # Some feeds keep their slots apart by a second: from 12:00:01, or to 12:59:59.
        starts[starts % MINUTE_S == 1] -= 1
        ends = np.where(ends % MINUTE_S >= MINUTE_S - 1, np.floor(ends) + 1, ends)
        rows = np.column_stack([starts, ends, prices, price.places])[~np.isnan(starts)]
        is_open = np.isnan(rows[:, 1])
        lasts_days = (rows[:, 1] - rows[:, 0] >= DAY_S).any()
        if is_open.any() and (until_further_notice or lasts_days):
            rows[is_open, 1] = self._next_starts(rows[:, 0])[is_open]
            until_further_notice = True
        longest_s = math.inf if until_further_notice else LONGEST_S
        series = series_from(rows, problems.place_name, usual_s, problems, longest_s)
        return _moved_back(series) if when.marks_end else series

    def _next_starts(self, starts: Floats) -> Floats:
        """The last price is taken to hold for a year from today."""
        horizon = max(starts.max(), self.now // DAY_S * DAY_S) + LONGEST_S
        edges = np.append(np.unique(starts), horizon)
        return edges[edges.searchsorted(starts, "right")]

    def names_unit(self, price: Column) -> bool:
        """Whether the feed or the configuration says how much energy a price is for."""
        text = " ".join([price.heading, *self._unit_fields(), *price.samples[:1]])
        return bool(self.expected.unit or unit_in(text, self.expected.currency).kwh)

    def _unit_fields(self) -> list[str]:
        fields = [
            value[:KEPT_LENGTH]
            for key, value in self.envelope.items()
            if isinstance(value, str) and re.fullmatch(UNIT, key_of(key))
        ]
        fields += (cell for column in self.table.matching(UNIT) for cell in column.distinct())
        if len(fields) > MAX_UNITS:
            raise InputError(f"the units disagree: {listed(filter(None, fields))}; keep to one")
        return [declared(text, self.expected.currency) for text in fields]

    def _per_kwh(self, price: Column, stated: str, defined: str) -> Floats:
        currency, configured = self.expected.currency, self.expected.unit
        own, fields = [stated, price.heading], self._unit_fields()

        def factor(in_cell: str) -> float | None:
            if in_cell and unit_in(in_cell, currency) == Unit():
                return None
            whole = " ".join(filter(None, [*own, *fields, in_cell]))
            only_currency = unit_in(" ".join([*own, in_cell]), currency) == Unit()
            if configured and only_currency and unit_in(whole, currency).kwh is None:
                whole = f"{whole} {configured}"  # a field "currency": "EUR" does not rule out cents
            return factor_to_kwh(whole, currency, configured, defined)

        return read_numbers(price, factor)


def _moved_back(series: PriceSeries) -> PriceSeries:
    """Each slot ends where it started, and reaches back as far as the one before it lasted."""
    lengths = series.end - series.start
    earlier = np.concatenate([lengths[:1], lengths[:-1]])
    return PriceSeries(series.start - earlier, series.start, series.per_kwh)
