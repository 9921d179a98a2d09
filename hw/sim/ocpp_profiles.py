"""The charging profiles in an emulated OCPP wallbox, and the limit that follows from them."""

import math
from datetime import datetime
from typing import Any

from hw.sim.ocpp_habits import OcppHabits

Json = dict[str, Any]
MAX_STACK_LEVEL = 3
OLD_PROFILE_ID = 77
TX, DEFAULT, MAX = "TxProfile", "TxDefaultProfile", "ChargePointMaxProfile"


def seconds(timestamp: str) -> float:
    return datetime.fromisoformat(timestamp).timestamp()


class ProfileStore:
    """One profile for each purpose and stack level. It outlives a restart, as flash does."""

    def __init__(self, watts_per_amp: float) -> None:
        self.profiles: dict[tuple[str, int], Json] = {}
        self.writes = 0
        self.frozen = False  # the TxProfile can be neither replaced nor cleared
        self._watts_per_amp = watts_per_amp

    def leave_old(self, amps: float) -> None:
        self.profiles[DEFAULT, MAX_STACK_LEVEL] = {
            "chargingProfileId": OLD_PROFILE_ID,
            "chargingProfileKind": "Relative",
            "chargingSchedule": {
                "chargingRateUnit": "A",
                "chargingSchedulePeriod": [{"startPeriod": 0, "limit": amps}],
            },
        }

    def refuses(self, profile: Json, habits: OcppHabits) -> bool:
        schedule, purpose = profile["chargingSchedule"], profile["chargingProfilePurpose"]
        limits = [period["limit"] for period in schedule["chargingSchedulePeriod"]]
        return (
            purpose in habits.refused_purposes
            or (purpose == TX and self.frozen)
            or profile["stackLevel"] > (0 if habits.only_level_zero else MAX_STACK_LEVEL)
            or schedule["chargingRateUnit"] != ("W" if habits.watts_only else "A")
            or len(limits) > habits.max_periods
            or bool(habits.amp_steps and set(limits) - {0, *habits.amp_steps})
        )

    def store(self, profile: Json) -> None:
        self._remove({"id": profile["chargingProfileId"]})
        self.profiles[profile["chargingProfilePurpose"], profile["stackLevel"]] = profile
        self.writes += 1

    def clear(self, criteria: Json) -> bool:
        found = self._remove(criteria)
        self.writes += found
        return found

    def end_transaction(self) -> None:
        self._remove({"chargingProfilePurpose": TX})

    def limit_amps(self, now: float | None, started: float, habits: OcppHabits) -> float:
        """`now` is None while the box has not been told the time."""

        def of(purpose: str) -> float | None:
            for level in range(MAX_STACK_LEVEL, -1, -1):
                profile = self.profiles.get((purpose, level))
                heeded = profile and now is not None and purpose not in habits.ignored_purposes
                if heeded and (amps := self._amps(profile, now, started, habits)) is not None:
                    return amps
            return None

        session = next((amps for amps in map(of, (TX, DEFAULT)) if amps is not None), math.inf)
        station = of(MAX)
        return session if station is None else min(session, station)

    def _amps(self, profile: Any, now: Any, started: float, habits: OcppHabits) -> float | None:
        schedule = profile["chargingSchedule"]
        periods = schedule["chargingSchedulePeriod"]
        relative = profile["chargingProfileKind"] == "Relative"
        if (habits.needs_relative and not relative) or (
            habits.ignores_several_periods and len(periods) > 1
        ):
            return None
        # MicroOcpp sets no timer for validTo, so only a new transaction is sure to heed it.
        if "validTo" in profile and started > seconds(profile["validTo"]):
            return None
        if not relative and "startSchedule" in schedule:
            started = seconds(schedule["startSchedule"])
        if now - started >= schedule.get("duration", math.inf):
            return None
        begun = [period for period in periods if period["startPeriod"] <= now - started]
        if not begun:
            return None
        limit = float(begun[0 if habits.first_period_only else -1]["limit"])
        return limit / self._watts_per_amp if schedule["chargingRateUnit"] == "W" else limit

    def _remove(self, criteria: Json) -> bool:
        matches = [
            (purpose, level)
            for (purpose, level), profile in self.profiles.items()
            if criteria.get("id", profile["chargingProfileId"]) == profile["chargingProfileId"]
            and criteria.get("chargingProfilePurpose", purpose) == purpose
            and criteria.get("stackLevel", level) == level
            and not (self.frozen and purpose == TX)
        ]
        for key in matches:
            del self.profiles[key]
        return bool(matches)
