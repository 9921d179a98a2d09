"""The published codes: why the charger is set as it is, and what an alert is about."""

from enum import StrEnum


class Reason(StrEnum):
    STARTING = "starting"
    FAULT = "fault"
    DC = "dc"
    GUEST = "guest"
    AWAY = "away"
    DRIVING = "driving"
    UNPLUGGED = "unplugged"
    FULL = "full"
    LIMIT = "limit"
    RESERVE = "reserve"
    CHARGE_NOW = "charge_now"
    PAUSE = "pause"
    READY_BY = "ready_by"
    DISPATCH = "dispatch"
    NO_SOC = "no_soc"
    NO_CLOCK = "no_clock"
    NO_PRICES = "no_prices"
    NO_PLAN = "no_plan"
    PLANNING = "planning"
    CHARGING = "charging"
    DISCHARGING = "discharging"
    WAITING = "waiting"
    MIN_ON = "min_on"
    MIN_OFF = "min_off"
    LAST_START = "last_start"
    RANDOM_DELAY = "random_delay"
    WAKING = "waking"
    FIRST_CHARGE = "first_charge"
    SURPLUS = "surplus"
    SUPPLYING = "supplying"
    FUSE = "fuse"


ALERT_CODES = (
    *("not_ready", "ready_by", "reserve"),
    *("fault", "charger", "vehicle", "not_charging", "unwanted_power"),
    *("no_soc", "capacity"),
    *("no_prices", "estimated_prices", "bad_prices", "price_scale"),
    *("no_plan", "learning", "clock", "broker", "duplicate"),
    *("store", "store_repaired", "config", "page", "notify", "calendar", "internal"),
    *("meter", "meter_sign", "weather"),
)
