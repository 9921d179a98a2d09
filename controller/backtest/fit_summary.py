"""The output of `chargetide fit`: what was learnt from a log, as JSON and as tables."""

from typing import Any

import numpy as np

from controller.arrays import Floats
from controller.backtest.summary import TextTable
from controller.config import Config
from controller.habits.history import History
from controller.habits.learning import Habits, learn
from controller.habits.paper.fitting import PaperFit, fit_in_detail

DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MORNING_FROM = 12  # the quarter hour, 03:00, at which a day's driving is taken to begin


def learn_from(history: History, config: Config) -> tuple[Habits, PaperFit | None]:
    """Learn from the whole log. For the paper's model, also return the details of the fit."""
    now = history.uptimes[-1].end
    habits = learn(history, now, config)
    if config.driver.model != "paper":
        return habits, None
    drive_kw = config.driver.speed_kmh * habits.kwh_per_km
    return habits, fit_in_detail(history, now, config.zone, drive_kw)


def document(history: History, habits: Habits, paper: PaperFit | None) -> dict[str, Any]:
    week = habits.week()
    learnt: dict[str, Any] = {
        "model": "paper" if paper else "outing",
        "observed_days": round(habits.observed_days, 2),
        "departures": habits.departures,
        "kwh_per_km": round(habits.kwh_per_km, 4),
        "days": [{"day": name, **_first_departure(week, day)} for day, name in enumerate(DAYS)],
        "used_kwh": _energy_seen(history),
        "week": week.round(6).tolist(),
    }
    if paper:
        learnt["paper"] = {
            "knots_minutes": {
                "weekday": paper.knots[0].tolist(),
                "weekend": paper.knots[1].tolist(),
            },
            "minutes_in_state": paper.model.minutes_in_state.tolist(),
            **paper.model.to_dict(),
        }
    return learnt


def _energy_seen(history: History) -> dict[str, float] | None:
    logged = [session.used_kwh for session in history.sessions] or [
        trip.kwh for trip in history.trips
    ]
    known = [kwh for kwh in logged if kwh is not None]
    if not known:
        return None
    values = np.quantile(known, [0.5, 0.9, 1]).round(2).tolist()
    return dict(zip(("median", "ninth_decile", "most"), values, strict=True))


def _first_departure(week: Floats, day: int) -> dict[str, Any]:
    """When a car that is plugged in at 03:00 is likely to leave on that day."""
    quarters = np.roll(week.ravel(), -MORNING_FROM).reshape(week.shape)[day]
    gone = 1 - np.cumprod(1 - quarters)

    def time_when(share: float) -> str | None:
        if gone[-1] < share:
            return None
        hour, quarter = divmod(int(gone.searchsorted(share)) + 1 + MORNING_FROM, 4)
        return f"{hour % 24:02}:{15 * quarter:02}"

    return {
        "leave_chance": round(float(gone[-1]), 4),
        "one_in_ten_by": time_when(0.1),
        "half_by": time_when(0.5),
    }


def tables(learnt: dict[str, Any]) -> list[TextTable]:
    days = [
        [
            day["day"],
            f"{day['leave_chance']:.0%}",
            day["one_in_ten_by"] or "-",
            day["half_by"] or "-",
        ]
        for day in learnt["days"]
    ]
    headings = ["day", ">leaves that day", ">one time in ten by", ">half the time by"]
    every = [TextTable("A car that was plugged in overnight", headings, days)]
    if used := learnt["used_kwh"]:
        row = [f"{kwh:.1f}" for kwh in used.values()]
        headings = [">median", ">nine in ten within", ">most"]
        every.append(TextTable("kWh of an absence in the log", headings, [row]))
    if paper := learnt.get("paper"):
        pairs = zip(paper["minutes_in_state"], paper["drain_kw"], strict=True)
        states = [
            [str(n), f"{minutes:.1f}", f"{kw:.2f}"] for n, (minutes, kw) in enumerate(pairs, 1)
        ]
        knots = [[kind, str(len(at))] for kind, at in paper["knots_minutes"].items()]
        every.append(TextTable("Departure curves", ["kind of day", ">knots"], knots))
        every.append(
            TextTable("Hidden states", ["state", ">minutes an absence", ">drain, kW"], states)
        )
    return every
