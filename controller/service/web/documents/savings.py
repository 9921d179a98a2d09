"""The savings by day and by month."""

import io
from collections.abc import Iterable
from dataclasses import asdict, fields
from itertools import groupby
from typing import Literal

from controller.control.history.savings import Day
from controller.control.status.view import View
from controller.files.csv_output import write_csv

Period = Literal["day", "month"]

DATE_LENGTH = {"day": len("2026-01-05"), "month": len("2026-01")}
FIGURES = [field.name for field in fields(Day) if field.name != "date"]
HOUSE_FIGURES = ("solar_kwh", "discharged_kwh")


def savings_by(period: Period, days: Iterable[Day]) -> list[Day]:
    """Oldest first. A month is a `Day` whose date is YYYY-MM."""
    ordered = sorted(days, key=lambda day: day.date)
    return [
        _total(date, list(group))
        for date, group in groupby(ordered, lambda day: day.date[: DATE_LENGTH[period]])
    ]


def savings_csv(view: View, period: Period) -> str:
    stream = io.StringIO()
    # The house's figures come last, so that the other columns keep their places.
    names = [name for name in FIGURES if name not in HOUSE_FIGURES] + ["currency"]
    names += HOUSE_FIGURES if view.config.house else ()
    rows = (
        asdict(row) | {"currency": view.config.currency} for row in savings_by(period, view.days)
    )
    write_csv(stream, [period, *names], [[row[name] for name in ("date", *names)] for row in rows])
    return stream.getvalue()


def _total(date: str, days: list[Day]) -> Day:
    # Adding 0.0 turns a rounded -0.0 into 0.0.
    return Day(date, *(round(sum(getattr(day, name) for day in days), 4) + 0.0 for name in FIGURES))
