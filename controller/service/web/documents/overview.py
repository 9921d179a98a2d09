"""The two documents that the page polls: the present state, and the savings and habits."""

from bisect import bisect_right
from dataclasses import asdict
from datetime import datetime
from typing import Any

from controller.control.departure import next_departure
from controller.control.history.savings import Day, solar_share
from controller.control.status.summary import FAMILIAR_DEPARTURES, readiness_of
from controller.control.status.view import View
from controller.service.mqtt.payloads import status_of
from controller.service.web.documents.chart import chart_of
from controller.service.web.documents.savings import savings_by

SHOWN_DAYS = 30
SHOWN_MONTHS = 12
JOURNEYS_KM = range(1, 5001)


def overview_of(view: View) -> dict[str, Any]:
    battery, constraints = view.config.battery, view.constraints
    return {
        "status": status_of(view).model_dump(mode="json"),
        "readiness": readiness_of(view),
        "timezone": view.config.timezone,
        "reserve_soc": battery.reserve_soc,
        "max_soc": battery.max_soc,
        "km_per_point": constraints.range_km(1),
        "km_within_max_soc": bisect_right(
            JOURNEYS_KM, battery.max_soc, key=constraints.soc_for_journey
        ),
        "journey_socs": {
            journey.id: constraints.target_soc(journey)
            for journey in constraints.commands.of_kind("journey")
        },
        "next_departure": next_departure(constraints.habits, view.wall, view.config.zone).time,
        "chart": chart_of(view),
    }


def history_of(view: View) -> dict[str, Any]:
    habits, months = view.constraints.habits, savings_by("month", view.days)
    still_home_by_hour = (1 - habits.week()).reshape(7, 24, -1).prod(axis=2)
    this_month = datetime.fromtimestamp(view.wall, view.config.zone).strftime("%Y-%m")
    return {
        "savings": {
            "this_month": round(sum(row.saved for row in months if row.date == this_month), 4),
            "in_all": round(sum(row.saved for row in months), 4),
            "day": [_row(row) for row in savings_by("day", view.days)[-SHOWN_DAYS:]],
            "month": [_row(row) for row in months[-SHOWN_MONTHS:]],
        },
        "week": {
            "leave_chance": (1 - still_home_by_hour).round(3).tolist(),
            "departures": habits.departures,
            "observed_days": round(habits.observed_days),
            "familiar": habits.departures >= FAMILIAR_DEPARTURES,
        },
    }


def _row(day: Day) -> dict[str, Any]:
    return asdict(day) | {"solar_share": solar_share([day])}
