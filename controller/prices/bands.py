"""A [[tariff.band]]: hours, weekdays and months of local time that are priced differently."""

import re
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, model_validator

from hw.settings import Section

DAY_MINUTES = 1440
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
GROUPS = {"weekday": "mon-fri", "weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}


def _ranges(value: Any) -> list[list[str]]:
    """ "a-b, c" and ["a-b", "c"] both give [[a, b], [c]]."""
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    parts = [GROUPS.get(part.strip(), part.strip()) for part in text.lower().split(",")]
    return [[end.strip() for end in re.split(r"[-\u2013]| to ", part)] for part in parts]


def _minute(text: str) -> int | None:
    match = re.fullmatch(r"(\d\d?)(?:[:.]([0-5]\d))?", text)
    minute = int(match[1]) * 60 + int(match[2] or 0) if match else None
    return minute if minute is not None and minute <= DAY_MINUTES else None


def _hours(value: Any) -> list[tuple[int, int]]:
    spans = []
    for ends in _ranges(value):
        start, end = _minute(ends[0]), _minute(ends[-1])
        if len(ends) != 2 or start is None or end is None or start == end:
            raise ValueError(f'{"-".join(ends)!r} is not a span of the day, like "22:00-06:00"')
        spans.append((start, end))
    return spans


def _named(value: Any, names: tuple[str, ...], example: str) -> set[int]:
    """Indices into `names`. A range may wrap around, as in "oct-mar"."""
    chosen: set[int] = set()
    for ends in _ranges(value):
        found = [_index(end, names) for end in ends]
        first, last = found[0], found[-1]
        if len(ends) > 2 or first is None or last is None:
            raise ValueError(f'{"-".join(ends)!r} is not a name or a range like "{example}"')
        count = (last - first) % len(names) + 1
        chosen.update((first + step) % len(names) for step in range(count))
    return chosen


def _index(text: str, names: tuple[str, ...]) -> int | None:
    if names is MONTHS and text.isdecimal():  # weekdays have no numbers that all agree on
        return int(text) - 1 if 1 <= int(text) <= len(MONTHS) else None
    matches = [index for index, name in enumerate(names) if name.startswith(text)]
    return matches[0] if len(matches) == 1 else None


def _days(value: Any) -> set[int]:
    return _named(value, DAYS, "mon-fri")


def _months(value: Any) -> set[int]:
    return _named(value, MONTHS, "oct-mar")


def _checked_by(parse: Any) -> BeforeValidator:
    def as_text(value: Any) -> str:
        parse(value)
        return ", ".join("-".join(ends) for ends in _ranges(value))

    return BeforeValidator(as_text)


class Band(Section):
    hours: Annotated[str, _checked_by(_hours)] = "00:00-24:00"
    days: Annotated[str, _checked_by(_days)] = "mon-sun"
    months: Annotated[str, _checked_by(_months)] = "jan-dec"
    extra_per_kwh: float | None = None
    price_per_kwh: float | None = None
    export_per_kwh: float | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if (self.extra_per_kwh, self.price_per_kwh, self.export_per_kwh) == (None, None, None):
            raise ValueError("a band needs extra_per_kwh, price_per_kwh or export_per_kwh")
        return self

    @property
    def boundaries(self) -> list[int]:
        """The minutes of the day at which it starts or ends."""
        return [minute for span in _hours(self.hours) for minute in span]

    def applies(self, step_minutes: int) -> NDArray[np.bool_]:
        """By month, weekday and step of the day."""
        minute = np.arange(0, DAY_MINUTES, step_minutes)
        in_hours = np.zeros(len(minute), dtype=bool)
        for start, end in _hours(self.hours):
            after, before = minute >= start, minute < end
            in_hours |= after & before if start < end else after | before
        in_days = np.isin(np.arange(len(DAYS)), list(_days(self.days)))
        in_months = np.isin(np.arange(len(MONTHS)), list(_months(self.months)))
        return in_months[:, None, None] & in_days[:, None] & in_hours
