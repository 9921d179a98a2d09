"""Measures how long power flows above a limit that was acknowledged as accepted."""

from collections import Counter

from controller.time import iso
from trials.harness.synthetic import ZONE
from trials.year.truth import Truth
from trials.year.world import GridCommand, World

REACTION_S = 120  # docs/knowing-the-car.md
TOLERANCE_KW = 0.05
WATCHED_STEP_S = 5


class Limits:
    def __init__(self, world: World, truth: Truth) -> None:
        self.breaches: list[str] = []
        self.limited_s = self.longest_s = 0.0
        self.apart_s = Counter[str]()
        self._world, self._truth = world, truth
        options = world.setup.vehicle_options
        self._reaction_s = REACTION_S
        if world.setup.charger_options.get("switch_in_car"):  # it waits to hear of the plug-in
            self._reaction_s += options["car_poll_s"] + options["car_delay_s"]
        self._above_s = 0.0
        self._exceeded: list[GridCommand] = []
        self._excuse: str | None = None
        self._limited = False
        self._watched_at = world.now

    @property
    def longest_step_s(self) -> float:
        timing = self._exceeded and not self._excuse and self._above_s < 2 * self._reaction_s
        return WATCHED_STEP_S if timing else float("inf")

    def watch(self) -> None:
        """The power has stayed as it was at the last call."""
        world = self._world
        elapsed_s, self._watched_at = world.now - self._watched_at, world.now
        self.limited_s += elapsed_s * self._limited
        if self._exceeded and self._excuse:
            self.apart_s[self._excuse] += round(elapsed_s)
        elif self._exceeded:
            self._count(elapsed_s)
        in_force = [c for c in world.commands if c.type == "limit" and c.start <= world.now]
        self._limited = bool(in_force and world.car.on_wallbox)
        self._exceeded = [limit for limit in in_force if world.home_kw > limit.kw + TOLERANCE_KW]
        self._excuse = self._why_out_of_reach() if self._exceeded else None
        if self._excuse or not self._exceeded:
            self._above_s = 0.0

    def _count(self, elapsed_s: float) -> None:
        before_s, self._above_s = self._above_s, self._above_s + elapsed_s
        self.longest_s = max(self.longest_s, self._above_s)
        if before_s <= self._reaction_s < self._above_s:
            wrong = ", ".join(sorted(self._truth.now)) or "no fault"
            self.breaches.append(
                f"{iso(self._world.now, ZONE)}: {self._world.home_kw:.1f} kW under "
                f"{self._exceeded[0].kw:g} kW, with {wrong}"
            )

    def _why_out_of_reach(self) -> str | None:
        world, hardware = self._world, self._world.hardware
        if why := hardware.why_unreachable(hardware.charger):
            return why
        if world.computer.booted_wrong:
            return "the computer had booted with a wrong clock"
        return min((limit.lost or "" for limit in self._exceeded), default="") or None
