"""A car that drives, plugs in, loses energy in charging and tapers near full."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hw.clock import Clock
from hw.devices import Reading
from hw.sim.car_quirks import CarQuirks
from hw.wiring import Rating

TAPER_FROM_SOC = 90
TAPER_TO_SHARE = 0.25  # of the rated power, at 100 %
STEP_S = 30
DEEP_SLEEP_S = 600
FIRST_CHARGE_KWH = 0.02


@dataclass(frozen=True)
class Drive:
    start: float
    end: float
    km: float
    plugs_in: bool  # at home, when it ends
    to_home: bool = False  # it ends there even if it does not plug in


class SimulatedCar:
    """It starts plugged in at home. Any thread may use it; it catches up with the clock on use."""

    def __init__(
        self,
        rating: Rating,
        clock: Clock,
        soc: float = 60,
        drives: Sequence[Drive] = (),
        kwh_per_km: float = 0.2,
        quirks: CarQuirks | None = None,
    ) -> None:
        self._quirks = quirks or CarQuirks()
        self.rating = replace(rating, capacity_kwh=self._quirks.capacity_kwh or rating.capacity_kwh)
        self.guest: SimulatedCar | None = None  # another car on the wallbox at home
        self.clock = clock
        self._kwh_per_km = kwh_per_km
        self._lock = threading.RLock()
        self._time = clock.now()
        self._stored_kwh = self.rating.capacity_kwh * soc / 100
        self._coming = deque(
            sorted((d for d in drives if d.end > self._time), key=lambda drive: drive.start)
        )
        self._drive: Drive | None = None
        self._ran_out = False
        self._plugged = self._at_home = True
        self._offer_kw = self._dc_kw = 0.0
        self._starts_to_wake = 0.0
        self._odometer_km = 12_000.0
        self._imported_kwh = self._exported_kwh = 0.0
        self._shortfalls = 0
        self._paused_at = self._time
        self._imported_at_plug_in = -math.inf

    def reading(self) -> Reading:
        """The whole truth at one instant."""
        with self._present():
            power_kw = self._flow_kw()
            return Reading(
                soc=self._soc(),
                plugged=self._plugged,
                driving=self._drive is not None,
                speed_kmh=self._speed_kmh(),
                odometer_km=self._odometer_km,
                power_kw=power_kw,
                charging=power_kw > 0,
                dc=self._dc_kw > 0,
                at_home=self._at_home,
            )

    def report(self) -> Reading:
        """What the car itself would say, which its quirks may bend."""
        truth, quirks = self.reading(), self._quirks
        if quirks.silent_when_parked and not truth.driving:
            return replace(truth, soc=None)
        return truth if quirks.reported_soc is None else replace(truth, soc=quirks.reported_soc)

    @property
    def quirks(self) -> CarQuirks:
        return self._quirks

    def change_quirks(self, **changes: object) -> None:
        with self._present():
            self._quirks = CarQuirks.model_validate(self._quirks.model_dump() | changes)

    @property
    def on_wallbox(self) -> "SimulatedCar | None":
        """The car on the cable of the wallbox at home: this one, a guest or none."""
        return self if self.plugged_at_home else self.guest

    def plug_guest(self, soc: float) -> None:
        """Another car takes the wallbox's cable, from this one if need be."""
        if self.plugged_at_home:
            self.unplug()
        self.guest = SimulatedCar(self.rating, self.clock, soc)

    @property
    def soc(self) -> float:
        with self._present():
            return self._soc()

    @soc.setter
    def soc(self, soc: float) -> None:
        with self._present():
            self._stored_kwh = self.rating.capacity_kwh * soc / 100

    @property
    def plugged(self) -> bool:
        with self._present():
            return self._plugged

    @property
    def at_home(self) -> bool:
        with self._present():
            return self._at_home

    @property
    def offered_kw(self) -> float:
        with self._present():
            return self._offer_kw if self._plugged else 0.0

    @property
    def ignores_offer(self) -> bool:
        """It is asleep, and power is offered."""
        with self._present():
            return bool(self._starts_to_wake and self._offer_kw)

    @property
    def plugged_at_home(self) -> bool:
        with self._present():
            return self._plugged and self._at_home

    @property
    def driving(self) -> bool:
        with self._present():
            return self._drive is not None

    @property
    def speed_kmh(self) -> float:
        return self.reading().speed_kmh or 0.0

    @property
    def power_kw(self) -> float:
        with self._present():
            return self._flow_kw()

    @property
    def odometer_km(self) -> float:
        return self.reading().odometer_km or 0.0

    @property
    def imported_kwh(self) -> float:
        with self._present():
            return self._imported_kwh

    @property
    def exported_kwh(self) -> float:
        with self._present():
            return self._exported_kwh

    @property
    def shortfalls(self) -> int:
        """Drives on which the battery ran out."""
        with self._present():
            return self._shortfalls

    def offer(self, kw: float) -> None:
        """What the charger allows; below zero, what it asks for."""
        with self._present():
            if kw and not self._offer_kw:
                self._starts_to_wake = max(self._starts_to_wake - 1, self._sleep_depth())
            elif self._offer_kw and not kw:
                self._paused_at = self._time
            self._offer_kw = kw

    def plug(self, at_home: bool = True, dc_kw: float = 0) -> None:
        """With `dc_kw` it is on a public fast charger, which heeds no offer."""
        with self._present():
            self._drive = None
            self._plugged, self._at_home, self._dc_kw = True, at_home and not dc_kw, dc_kw
            self._note_plug_in()

    def unplug(self) -> None:
        with self._present():
            self._unplug()

    def replug(self) -> None:
        """What the car sees when its charger restarts: the pilot signal goes and comes back."""
        with self._present():
            if self._starts_to_wake == math.inf:
                self._starts_to_wake = 0
            self._note_plug_in()

    def drive(
        self, km: float, duration_s: float, plugs_in: bool = True, to_home: bool = False
    ) -> None:
        """Leave now."""
        with self._present():
            self._depart(Drive(self._time, self._time + duration_s, km, plugs_in, to_home))

    def sleep(self, wake_attempts: float = 1) -> None:
        """Ignore the present or next offer, until it has been taken away and made again so often.

        With `math.inf` only a new plug-in wakes it.
        """
        with self._present():
            self._starts_to_wake = wake_attempts + (0 if self._offer_kw else 1)

    def _present(self) -> contextlib.AbstractContextManager[object]:
        """Catches up with the clock, and returns the lock to hold."""
        with self._lock:
            now = self.clock.now()
            while (change := self._next_change()) <= now:
                self._run_until(change)
                if self._drive:
                    self._plugged = self._drive.plugs_in
                    self._at_home = self._drive.plugs_in or self._drive.to_home
                    self._note_plug_in()
                    self._drive = None
                else:
                    self._depart(self._coming.popleft())
            if now > self._time:
                self._run_until(now)
        return self._lock

    def _next_change(self) -> float:
        if self._drive:
            return self._drive.end
        return self._coming[0].start if self._coming else math.inf

    def _note_plug_in(self) -> None:
        self._paused_at, self._imported_at_plug_in = self._time, self._imported_kwh
        if self._plugged and self._at_home:
            self.guest = None

    def _sleep_depth(self) -> float:
        """How many more offers it takes to wake the car after the pause that is ending."""
        quirks, paused_s = self._quirks, self._time - self._paused_at
        uncharged = self._imported_kwh - self._imported_at_plug_in < FIRST_CHARGE_KWH
        if self._plugged and quirks.needs_first_charge and uncharged and paused_s >= DEEP_SLEEP_S:
            return math.inf
        return self._plugged and paused_s >= (quirks.sleeps_after_s or math.inf)

    def _depart(self, drive: Drive) -> None:
        self._unplug()
        self._drive, self._at_home, self._ran_out = drive, False, False

    def _unplug(self) -> None:
        self._plugged, self._dc_kw, self._starts_to_wake = False, 0.0, 0

    def _run_until(self, end: float) -> None:
        if self._drive and end > self._time:
            self._travel(self._speed_kmh() * (end - self._time) / 3600)
        load_kw = 0.0 if self._drive else self._quirks.load_kw
        while self._time < end and ((kw := self._flow_kw()) or load_kw):
            step_end = min(self._time + STEP_S, end)
            hours = (step_end - self._time) / 3600
            if self._starts_to_wake:
                self._imported_kwh += kw * hours  # standby, which the battery never sees
            else:
                self._exchange(kw * hours)
            self._stored_kwh = max(self._stored_kwh - load_kw * hours, 0.0)
            self._time = step_end
        self._time = max(self._time, end)

    def _travel(self, km: float) -> None:
        self._odometer_km += km
        left_kwh = self._stored_kwh - km * self._kwh_per_km
        if left_kwh < 0 and not self._ran_out:
            self._ran_out = True
            self._shortfalls += 1
        self._stored_kwh = max(left_kwh, 0.0)

    def _exchange(self, grid_kwh: float) -> None:
        rating, before = self.rating, self._stored_kwh
        if grid_kwh > 0:
            self._stored_kwh = min(
                before + grid_kwh * rating.charge_efficiency, rating.capacity_kwh
            )
            self._imported_kwh += (self._stored_kwh - before) / rating.charge_efficiency
        else:
            self._stored_kwh = max(before + grid_kwh / rating.discharge_efficiency, 0.0)
            self._exported_kwh += (before - self._stored_kwh) * rating.discharge_efficiency

    def _flow_kw(self) -> float:
        quirks = self._quirks
        if not self._plugged:
            return 0.0
        if self._starts_to_wake:
            return quirks.standby_kw if self._offer_kw > 0 else 0.0
        wanted_kw = self._dc_kw or self._offer_kw
        if wanted_kw < 0:
            return max(wanted_kw, -self.rating.discharge_kw) if self._stored_kwh > 0 else 0.0
        if self._stored_kwh >= self.rating.capacity_kwh * quirks.limit_soc / 100:
            return 0.0
        tapered = max(self._soc() - TAPER_FROM_SOC, 0) / (100 - TAPER_FROM_SOC)
        most_kw = (self._dc_kw or self.rating.charge_kw) * (1 - tapered * (1 - TAPER_TO_SHARE))
        return min(wanted_kw * quirks.draw_factor, most_kw, quirks.max_kw or math.inf)

    def _soc(self) -> float:
        return min(100 * self._stored_kwh / self.rating.capacity_kwh, 100.0)

    def _speed_kmh(self) -> float:
        drive = self._drive
        return drive.km * 3600 / (drive.end - drive.start) if drive else 0.0
