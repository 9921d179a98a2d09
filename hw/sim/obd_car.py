"""A simulated car as its OBD port shows it: the 12 V supply, and control units that answer.

The answers are a profile read backwards, so they prove the driver, and never
that a profile is right for a real car.
"""

import functools
import itertools
import math

from hw.sim.car import SimulatedCar
from hw.vehicles.obd.profile import Profile, Query
from hw.vehicles.obd.replies import POSITIVE, EcuAnswer
from hw.vehicles.obd.signals import Condition, Flag, Number, Place

SURFACE_CHARGE_V, SURFACE_CHARGE_S = 0.4, 600
AWAKE_S = 600  # after the converter has run, or someone has handled a cable
LOCKS_AFTER_S = 20
IN_FLIGHT_REAL_S = 1.0  # a request may be on its way as the car stops
STANDARD_UNIT = {3: "7E8", 8: "18DAF101"}


class ObdCar:
    options = (
        *("switched_on", "topping_up", "answers_when_off", "silent_when_off", "alarm"),
        *("volts", "resting_v", "running_v", "dip_v", "dip_s", "dip_every_s"),
    )

    def __init__(self, car: SimulatedCar, profile: Profile) -> None:
        self.car = car
        self.profile = profile
        self.switched_on = False  # the driver sits in the parked car
        self.topping_up = False  # the locked car runs its converter, as it does to preheat
        self.answers_when_off = False
        self.silent_when_off = False  # also while it charges, like a Leaf ZE1
        self.alarm = profile.alarm
        self.volts: float | None = None  # holds the supply at this level
        self.resting_v = 12.5  # a lithium battery rests at 13.2
        self.running_v = 14.4  # a Leaf settles at 13.0
        # Hyundais and Kias let the supply fall while running: for the last dip_s of each period.
        self.dip_v, self.dip_s, self.dip_every_s = 12.5, 0.0, 1200.0
        self._on_at = self._converter_at = self._handled_at = -math.inf
        self._started_at: float | None = None
        self._cables = car.plugged, car.guest

    @property
    def on(self) -> bool:
        return self.switched_on or self.car.driving

    @property
    def locked(self) -> bool:
        self.keep_up()
        grace_s = LOCKS_AFTER_S + IN_FLIGHT_REAL_S * self.car.clock.speed
        return self.car.clock.monotonic() - self._on_at > grace_s

    @property
    def asleep(self) -> bool:
        if not self.locked or self.supply_v() > self.resting_v:
            return False
        return self.car.clock.monotonic() - max(self._converter_at, self._handled_at) > AWAKE_S

    def keep_up(self) -> None:
        now = self.car.clock.monotonic()
        if self.on:
            self._on_at = now
        if self.on or self.topping_up or self._charges():
            self._converter_at = now
            self._started_at = now if self._started_at is None else self._started_at
        else:
            self._started_at = None
        if (cables := (self.car.plugged, self.car.guest)) != self._cables:
            self._cables, self._handled_at = cables, now

    def supply_v(self) -> float:
        self.keep_up()
        now = self.car.clock.monotonic()
        if self.volts is not None:
            return self.volts
        if self._started_at is not None:
            left_s = self.dip_every_s - (now - self._started_at) % self.dip_every_s
            return self.dip_v if left_s <= self.dip_s else self.running_v
        return self.resting_v + SURFACE_CHARGE_V * (now - self._converter_at < SURFACE_CHARGE_S)

    def answer(self, header: str, request: str) -> list[tuple[str, bytes]]:
        """Each unit's id and message."""
        answers_off = not self.silent_when_off and (self._charges() or self.answers_when_off)
        if not (self.on or answers_off):
            return []
        asked = bytes.fromhex(request)
        echo = bytes([asked[0] + POSITIVE]) + asked[1:]
        return [
            (query.reply or STANDARD_UNIT[len(header)], echo + self._encode(query))
            for query in self.profile.queries
            if (query.header, query.request) == (header, request)
        ]

    def _charges(self) -> bool:
        return abs(self.car.power_kw) > self.car.quirks.standby_kw

    def _encode(self, query: Query) -> bytes:
        layouts = {signal: choices[0] for signal, choices in query.signals.items()}
        for layout in reversed(query.soc):  # that of the generation which is simulated
            if layout.only_when_on == self.silent_when_off:
                layouts["soc"] = layout
        return encode(layouts, self._report())

    def _report(self) -> dict[str, float | None]:
        car = self.car.report()
        return {
            "soc": car.soc,
            "speed_kmh": car.speed_kmh or 0,
            "odometer_km": car.odometer_km,
            "supply_v": self.supply_v(),
            "ready": self.on,
            "parked": not car.driving,
            "plugged": bool(car.plugged),
            "charging": bool(car.charging) and self._charges(),
            "dc": bool(car.dc),
        }


def encode(layouts: dict[str, Number | Flag], truth: dict[str, float | None]) -> bytes:
    """A number that the car withholds is sent as zeros."""
    flags = tuple((flag, bool(truth[s])) for s, flag in layouts.items() if isinstance(flag, Flag))
    places = [*layouts.values(), *(also for flag, _ in flags for also in flag.also + flag.only_if)]
    length = max(place.lengths[0] if place.lengths else place.byte + place.size for place in places)
    data = bytearray(_encode_flags(flags, length))
    for signal, layout in layouts.items():
        if isinstance(layout, Number) and (value := truth[signal]) is not None:
            _put(data, layout, round((value - layout.offset) / layout.scale))
    return bytes(data)


@functools.cache
def _encode_flags(flags: tuple[tuple[Flag, bool], ...], length: int) -> bytes:
    """Flags may share a byte, so try the values that they name for the one that suits all."""
    choices: dict[tuple[int, int, int, int | None], tuple[Condition, set[int]]] = {}
    for flag, _ in flags:
        for test in (flag, *flag.also, *flag.only_if):
            key = test.byte, test.size, test.shift, test.mask
            raws = choices.setdefault(key, (test, {0, 1} if test.bits else {0}))[1]
            raws.update(test.yes, getattr(test, "no", None) or ())
            raws.update(() if test.below is None else (test.below - 1, test.below))

    def build(raws: tuple[int, ...]) -> bytes:
        data = bytearray(length)
        for (place, _), raw in zip(choices.values(), raws, strict=True):
            _put(data, place, raw)
        return bytes(data)

    def misfit(data: bytes) -> int:
        read = [(flag.decode(EcuAnswer(data, length), ""), truth) for flag, truth in flags]
        return sum(1 if value is None else 3 * (value != truth) for value, truth in read)

    candidates = itertools.product(*(sorted(raws) for _, raws in choices.values()))
    return min(map(build, candidates), key=misfit)


def _put(data: bytearray, place: Place, raw: int) -> None:
    field = slice(place.byte, place.byte + place.size)
    mask = (place.mask or -1) & (1 << (place.bits or 8 * place.size)) - 1
    others = int.from_bytes(data[field], place.order) & ~(mask << place.shift)
    value = (others | (raw & mask) << place.shift) % 256**place.size
    data[field] = value.to_bytes(place.size, place.order)
