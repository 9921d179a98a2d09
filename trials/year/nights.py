"""Finds the nights after which the car left short, and whether the driver was told in time."""

from collections import Counter
from dataclasses import dataclass, field

from controller.time import HOUR_S, MINUTE_S, iso
from trials.harness.operator import PREFIX
from trials.harness.synthetic import ZONE
from trials.year.truth import Truth
from trials.year.world import World

NIGHT_S = 6 * HOUR_S
NOTICE_S = 2 * HOUR_S
SEEN_S = 10 * MINUTE_S  # an alert that is shown for less does not count
TOLERANCE_POINTS = 1  # many cars report whole points
USUAL_SHARE = 0.9
THREAT_ALERTS = "not_ready", "reserve"
# What can leave a car short, and the alerts that name it.
CAUSE_ALERTS = {
    "power cut": ("offline",),
    "charger unreachable": ("charger",),
    "vehicle unreachable": ("vehicle", "no_soc"),
    "frozen reading": ("no_soc",),
    "car asleep": ("not_charging",),
    "not plugged in": ("not_charging",),
    "slow night": (),
    "guest": (),
    "limit": (),
    "dispatch": (),
}


@dataclass
class _Stay:
    start: float
    departure: float
    needed: float
    shown_s: Counter[str] = field(default_factory=Counter)
    early_causes: set[str] = field(default_factory=set)
    late_causes: set[str] = field(default_factory=set)
    could_reach: float | None = None  # as things stood two hours before it left


class Nights:
    def __init__(self, world: World, truth: Truth) -> None:
        self.count = self.warned = 0
        self.silent: list[str] = []
        self.apart = Counter[str]()
        self._world, self._truth = world, truth
        self._outings_km = {d.start: 2 * d.km for d in world.drives if not d.plugs_in}
        lengths = sorted(self._outings_km.values())
        self._usual = self._needed(lengths[int(USUAL_SHARE * (len(lengths) - 1))])
        self._stay: _Stay | None = None
        self._watched_at = world.now

    def watch(self) -> None:
        world, stay = self._world, self._stay
        elapsed_s, self._watched_at = world.now - self._watched_at, world.now
        if not world.car.at_home:
            if stay and stay.departure - stay.start >= NIGHT_S:
                self._judge(stay)
            self._stay = None
            return
        if stay is None:
            departure = world.household.next_departure
            needed = self._needed(self._outings_km.get(departure, 0))
            stay = self._stay = _Stay(world.now, departure, needed)
        causes = self._truth.now & CAUSE_ALERTS.keys()
        if world.now <= stay.departure - NOTICE_S:
            stay.early_causes |= causes | self._commands(stay, late=False)
            stay.shown_s.update(dict.fromkeys(self._alerts(), round(elapsed_s)))
            return
        if stay.could_reach is None:
            stay.could_reach = self._truth.best_soc(stay.departure)
        began = dict(self._truth.began)
        # Sleep shows only when power is offered, but it dates from the fault or the pause before.
        began["car asleep"] = stay.start
        stay.late_causes |= {name for name in causes if began[name] > stay.departure - NOTICE_S}
        stay.early_causes |= causes - stay.late_causes
        stay.late_causes |= self._commands(stay, late=True)

    def _needed(self, km: float) -> float:
        return max(self._truth.points_for(km), self._world.computer.config.battery.reserve_soc)

    def _commands(self, stay: _Stay, late: bool) -> set[str]:
        return {
            command.type
            for command in self._world.commands
            if command.start < stay.departure
            and command.kw < self._world.car.rating.charge_kw
            and (command.accepted_at > stay.departure - NOTICE_S) == late
        }

    def _alerts(self) -> list[str]:
        world, broker = self._world, self._world.hardware.broker
        offline = broker.running and broker.retained.get(f"{PREFIX}/availability") == b"offline"
        return [*world.computer.alerts, *["offline"] * offline]

    def _judge(self, stay: _Stay) -> None:
        soc = self._world.car.soc + TOLERANCE_POINTS
        self.count += 1
        if soc >= stay.needed:
            return
        telling = [*THREAT_ALERTS, *(a for name in stay.early_causes for a in CAUSE_ALERTS[name])]
        if any(stay.shown_s[code] >= SEEN_S for code in telling):
            self.warned += 1
        elif stay.late_causes and (stay.could_reach or 0) >= stay.needed:
            self.apart[f"the cause came later ({', '.join(sorted(stay.late_causes))})"] += 1
        elif soc >= self._usual:
            self.apart["the outing was longer than nine in ten"] += 1
        else:
            causes = ", ".join(sorted(stay.early_causes | stay.late_causes)) or "none"
            self.silent.append(
                f"{iso(stay.departure, ZONE)}: it left with {self._world.car.soc:.0f} % and "
                f"needed {stay.needed:.0f} %; causes: {causes}"
            )
