"""Which alerts are sent, how long each must last first, and what the driver should do about it."""

import re
from typing import Literal, NamedTuple

from controller.time import HOUR_S, MINUTE_S

SOON_S = 45
READINESS = ("not_ready", "ready_by")  # two codes for one worry; only one is raised at a time
NOT_SENT = ("learning", "notify")
MAX_TEXT_BYTES = 3500  # with the advice, under the 4096 at which ntfy makes it an attachment
JOURNAL = "See `journalctl -u chargetide`."
RUN_CHECK = "Run `chargetide check` to find the cause."


class Notification(NamedTuple):
    title: str
    text: str
    priority: Literal["low", "default", "urgent"] = "default"
    link: str | None = None  # opened by a tap; it is in the text too, for other services


class AlertRule(NamedTuple):
    title: str
    advice: str
    hold_s: float = SOON_S
    follows_from: str | None = None  # it is not sent while that alert is raised
    ends: bool = True  # False for news of something that has happened


RULES = {
    "not_ready": AlertRule("The car may not be ready", ""),
    "ready_by": AlertRule("The car may miss your target", ""),
    "reserve": AlertRule(
        "The battery is below the reserve", "If you must leave soon, plan to charge on the way."
    ),
    "fault": AlertRule(
        "The charger reports a fault", "Unplug the car, look at the charger, and plug in again."
    ),
    "charger": AlertRule(
        "The charger cannot be controlled",
        "Look at the charger. If the car needs to charge and does not, start it by hand.",
    ),
    "vehicle": AlertRule(
        "The car cannot be read", "Check the adapter, cable or service that reads the car."
    ),
    "not_charging": AlertRule("The car is not charging", "Then unplug it and plug it in again."),
    "unwanted_power": AlertRule(
        "The charger does not obey",
        "Turn off any other schedule in the charger or its app. If power still flows, unplug.",
        3 * MINUTE_S,  # an OCPP wallbox is meanwhile tried with other forms of profile
        follows_from="charger",
    ),
    "no_soc": AlertRule(
        "The state of charge is unknown",
        "Wake the car, or switch it on for a moment, so that it can be read.",
        30 * MINUTE_S,
        follows_from="vehicle",
    ),
    "capacity": AlertRule("The battery is not the configured size", "", ends=False),
    "bad_prices": AlertRule("Prices are not arriving", RUN_CHECK),
    "no_prices": AlertRule("There are no prices", RUN_CHECK, 10 * MINUTE_S, "bad_prices"),
    "estimated_prices": AlertRule("Today's prices are missing", RUN_CHECK, HOUR_S, "bad_prices"),
    "price_scale": AlertRule("The prices look wrong", ""),
    "no_plan": AlertRule("There is no plan", JOURNAL, 15 * MINUTE_S),
    "clock": AlertRule(
        "The clock is not set", "Let the computer reach a time server.", 15 * MINUTE_S
    ),
    "broker": AlertRule("The broker cannot be reached", RUN_CHECK, 30 * MINUTE_S),
    "calendar": AlertRule("The calendar cannot be read", RUN_CHECK, 5 * MINUTE_S),
    "meter": AlertRule(
        "The house's meter is silent", "Check the meter's reader and its connection.", 5 * MINUTE_S
    ),
    "meter_sign": AlertRule("The house's meter seems reversed", ""),
    "weather": AlertRule("There is no weather forecast", RUN_CHECK, HOUR_S),
    "duplicate": AlertRule("Two controllers share a prefix", ""),
    "store": AlertRule("Nothing can be saved", "Free some space, or replace the SD card."),
    "store_repaired": AlertRule(
        "The store was damaged", "If it happens again, replace the SD card.", ends=False
    ),
    "config": AlertRule("The configuration is not applied", RUN_CHECK, 10 * MINUTE_S),
    "page": AlertRule("The page is not served", ""),
    "internal": AlertRule("An internal error", f"{JOURNAL} Please report it.", ends=False),
}
OTHER = AlertRule("Something needs a look", "See `chargetide status`.", 5 * MINUTE_S)
READINESS_ADVICE = {  # by the words of the cause
    "Plug the car in": "",
    "not plugged in": "Plug it in.",
    "another car": "Move the cable to this car.",
    "as you asked": "End the pause on the page.",
    "aggregator": "Choose Charge now on the page.",
    "own limit": "Raise the charge limit in the car.",
    "meter is silent": "Check the meter's reader and its connection.",
    "main fuse": "Switch off other large loads in the house.",
    "charger|no power": "Check the charger and the cable.",
    "": "Leave later, or plan to charge on the way.",
}


def rule_for(code: str) -> AlertRule:
    return RULES.get(code, OTHER)


def is_urgent(code: str, text: str) -> bool:
    """A target's time is given with its weekday unless it is within a day."""
    return code == "not_ready" or (code == "ready_by" and bool(re.search(r"by \d\d:\d\d", text)))


def gist_of(code: str, text: str) -> str:
    """What makes an alert news. For readiness that includes the cause, but never a figure."""
    if code not in READINESS:
        return code
    return f"{code}: {_advice(code, text) or READINESS_ADVICE['not plugged in']}"


def raised(code: str, text: str) -> Notification:
    shortened = text.encode(errors="replace")[:MAX_TEXT_BYTES].decode(errors="ignore")
    body = f"{shortened} {_advice(code, text)}".strip()
    return Notification(
        rule_for(code).title, body, "urgent" if is_urgent(code, text) else "default"
    )


def over(code: str) -> Notification:
    """It claims no more than is known: an alert also ends when the car drives off."""
    title = rule_for(code).title
    return Notification(f"Over: {title}", f'The alert "{title}" is over.', "low")


def _advice(code: str, text: str) -> str:
    if code not in READINESS:
        return rule_for(code).advice
    return next(advice for cause, advice in READINESS_ADVICE.items() if re.search(cause, text))
