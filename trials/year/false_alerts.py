"""Counts the alerts that have no true cause. docs/endurance.md has this table in words."""

from collections import Counter

from controller.time import DAY_S, HOUR_S, MINUTE_S, iso
from trials.harness.synthetic import ZONE
from trials.year.truth import Truth
from trials.year.world import World

CLOCK = "boots behind", "jumps back", "jumps ahead"
UNSEEN = "vehicle unreachable", "frozen reading", "boot"
NO_CHARGING = "not plugged in", "guest", "car asleep", "charger unreachable"
LESS_CHARGING = *NO_CHARGING, "held back", "slow night"
CAUSES = {
    "broker": ("broker down",),
    "no_prices": ("prices missing",),
    "estimated_prices": ("prices missing", *CLOCK),
    "bad_prices": ("bad messages",),
    "clock": CLOCK,
    "store": ("full disk", "read only disk"),
    "store_repaired": ("damaged store",),
    "no_plan": ("cold planner", "failing planner"),
    "capacity": ("other capacity",),
    "vehicle": ("vehicle unreachable", "device restart"),
    "charger": ("charger unreachable", "device restart"),
    "not_charging": ("car asleep", "not plugged in"),
    "unwanted_power": ("charger unreachable", "more phases", "ignored profile"),
    "reserve": ("limit below the reserve",),
    "no_soc": UNSEEN,
}
RAISED_WITHIN_S = 5 * MINUTE_S  # of its cause
CLEARED_WITHIN_S = HOUR_S
NOTICES_S = {"store_repaired": 3 * DAY_S}


class FalseAlerts:
    def __init__(self, world: World, truth: Truth) -> None:
        self.cases: list[str] = []
        self.true = Counter[str]()
        self.apart = Counter[str]()
        self._world, self._truth = world, truth
        self._standing: dict[str, float] = {}  # when each last had a cause; infinite once counted

    def watch(self) -> None:
        world, standing = self._world, self._standing
        for code in standing.keys() - world.computer.alerts.keys():
            del standing[code]
        for code, text in world.computer.alerts.items():
            is_new = code not in standing
            if self._has_cause(code):
                self.true[code] += is_new
                standing[code] = max(world.now, standing.get(code, 0))
            elif is_new or world.now - standing[code] > CLEARED_WITHIN_S:
                standing[code] = float("inf")
                if why := self._by_design(code):
                    self.apart[why] += 1
                else:
                    how = "was raised" if is_new else "outlasted its cause"
                    self.cases.append(f"{iso(world.now, ZONE)}: {code} {how}: {text}")

    def _has_cause(self, code: str) -> bool:
        world, truth = self._world, self._truth
        since = world.now - RAISED_WITHIN_S - NOTICES_S.get(code, 0)
        trip = world.household.last_trip
        if code == "not_ready":
            blocked = not truth.since(since).isdisjoint(NO_CHARGING)
            slowed = not truth.since(trip.end if trip else 0).isdisjoint(LESS_CHARGING)
            return world.car.at_home and (blocked or (slowed and truth.may_be_short()))
        if code == "no_soc":  # a parked car need not report, so a gap lasts until it next drives
            since = min(since, trip.start if trip else 0)
        if code == "bad_prices":  # it stands until good ones come
            since = min(since, world.prices_at)
        return not truth.since(since).isdisjoint(CAUSES.get(code, ()))

    def _by_design(self, code: str) -> str | None:
        setup, car = self._world.setup, self._world.car.on_wallbox
        full = car and car.soc >= min(car.quirks.limit_soc, setup.battery.get("max_soc", 100)) - 1
        if (
            code in ("not_charging", "not_ready")
            and full
            and "no_soc" in self._world.computer.alerts
        ):
            return f"{code} for a full car that cannot be read"
        if code == "no_soc" and setup.vehicle_options.get("no_voltmeter") and not setup.alarm:
            return "no_soc after a trip that an adapter with no voltmeter missed"
        if code == "no_soc" and setup.alarm and not setup.on_ignition:
            return "no_soc from a car with an alarm"
        sees_no_trips = setup.is_blind or setup.vehicle == "none"
        about_place = code == "not_ready" or (code == "broker" and setup.computer_in_car)
        if about_place and sees_no_trips and not self._world.car.at_home:
            return f"{code} from a pair that cannot tell that the car is out"
        if code == "no_soc" and setup.is_blind:
            return "no_soc from a blind pair"
        return None
