"""A table of prices as it arrived, and the steps that every provider's reader shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.files.numbers import read_numbers
from controller.files.table import BLANKS, Column, Table, tidy
from controller.files.text import listed
from controller.files.time_ranges import When, read_spans
from controller.prices.areas import names_of_area
from controller.prices.series import PriceSeries
from controller.prices.slots import series_of
from controller.prices.units import Unit, declared, factor_to_kwh, unit_in, wrong_currency

AREA = "(price|delivery|bidding|market)?area(code)?|biddingzone|region"
UNIT_KEYS = ("currency", "unit", "unit_of_measurement")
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
    envelope: Mapping[str, Any] = field(default_factory=dict)  # the JSON object around the list

    def in_area(self) -> "PriceTable":
        """Only the rows of the configured area."""
        named = (self.envelope.get(key) for key in ("area", "region_code", "region"))
        if area := next((name for name in named if name and isinstance(name, str)), None):
            names_of_area([area], self.expected.area)
        column = self.table.find(AREA)
        if column is None:
            return self
        chosen = names_of_area(filter(None, column.cells), self.expected.area) | {""}
        return self.where([cell in chosen for cell in column.cells])

    def where(self, keep: list[bool]) -> "PriceTable":
        return replace(self, table=self.table.where(keep))

    def of_area(self, columns: list[tuple[str, Column]]) -> list[Column]:
        """Of columns that are each named for an area, those of the configured one."""
        filled = [(name, column) for name, column in columns if column.sample] or columns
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
    ) -> PriceSeries:
        """The keywords are what a provider knows of its format.

        `stated` is a unit that always holds; `defined` yields to the feed's and the configured one.
        """
        prices = self._per_kwh(price, stated, defined)
        needed = [per_kwh is not None for per_kwh in prices]
        spans = read_spans(
            when, zone or self.expected.zone, consecutive=True, day_first=day_first, needed=needed
        )
        rows = (
            (start, end, per_kwh, place)
            for (start, end), per_kwh, place in zip(spans, prices, price.places, strict=True)
            if start is not None
        )
        return series_of(rows, price.place_name, usual_s)

    def _per_kwh(self, price: Column, stated: str, defined: str) -> list[float | None]:
        currency = self.expected.currency
        fields = [str(self.envelope.get(key) or "") for key in UNIT_KEYS]
        for column in self.table.matching("(price)?(currency|unit)|unitofmeasurement"):
            fields += (cell for cell in dict.fromkeys(column.cells) if tidy(cell) not in BLANKS)
        if len(fields) > MAX_UNITS:
            raise InputError(f"the units disagree: {listed(filter(None, fields))}; keep to one")
        texts = [stated, price.heading, *(declared(text, currency) for text in fields)]

        def factor(in_cell: str) -> float | None:
            if in_cell and unit_in(in_cell, currency) == Unit():
                return None
            whole = " ".join(filter(None, [*texts, in_cell]))
            return factor_to_kwh(whole, currency, self.expected.unit, defined)

        return read_numbers(price, factor)
