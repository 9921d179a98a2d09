"""A simulated car as its OBD port shows it: the 12 V supply, and control units that answer.

The answers are a profile read backwards, so they prove the driver, and never
that a profile is right for a real car.
"""

import functools
import itertools
import math

from hw.sim.car import SimulatedCar
from hw.vehicles.obd.profile import Profile, Query, Values
from hw.vehicles.obd.replies import POSITIVE, EcuAnswer
from hw.vehicles.obd.signals import Condition, Flag, Number, Place

CONVERTER_V, SURFACE_V, RESTING_V = 14.4, 12.9, 12.5
SURFACE_CHARGE_S = 600
LOCKS_AFTER_S = 20
IN_FLIGHT_REAL_S = 1.0  # a request may be on its way as the car stops
STANDARD_UNIT = {3: "7E8", 8: "18DAF101"}


class ObdCar:
    def __init__(self, car: SimulatedCar, profile: Profile) -> None:
        self.car = car
        self.profile = profile
        self.switched_on = False  # the driver sits in the parked car
        self.topping_up = False  # the locked car runs its converter, as it does to heat the cabin
        self.answers_when_off = False
        self.volts: float | None = None  # holds the supply at this level
        self._on_at = self._converter_at = -math.inf

    @property
    def on(self) -> bool:
        return self.switched_on or self.car.driving

    @property
    def locked(self) -> bool:
        self.keep_up()
        grace_s = LOCKS_AFTER_S + IN_FLIGHT_REAL_S * self.car.clock.speed
        return self.car.clock.monotonic() - self._on_at > grace_s

    def keep_up(self) -> None:
        now = self.car.clock.monotonic()
        if self.on:
            self._on_at = now
        if self._converter_runs():
            self._converter_at = now

    def supply_v(self) -> float:
        self.keep_up()
        if self.volts is not None:
            return self.volts
        if self._converter_runs():
            return CONVERTER_V
        rested_s = self.car.clock.monotonic() - self._converter_at
        return SURFACE_V if rested_s < SURFACE_CHARGE_S else RESTING_V

    def answer(self, header: str, request: str) -> list[tuple[str, bytes]]:
        """Each unit's id and message."""
        if not (self.on or self.car.power_kw or self.answers_when_off):
            return []
        asked = bytes.fromhex(request)
        echo = bytes([asked[0] + POSITIVE]) + asked[1:]
        return [
            (query.reply or STANDARD_UNIT[len(header)], echo + encode(query, self._truth()))
            for query in self.profile.queries
            if (query.header, query.request) == (header, request)
        ]

    def _converter_runs(self) -> bool:
        return self.on or self.topping_up or self.car.power_kw != 0

    def _truth(self) -> Values:
        car = self.car.reading()
        return {
            "soc": car.soc or 0,
            "speed_kmh": car.speed_kmh or 0,
            "odometer_km": car.odometer_km or 0,
            "supply_v": self.supply_v(),
            "ready": self.on,
            "parked": not car.driving,
            "plugged": bool(car.plugged),
            "charging": bool(car.charging),
            "dc": bool(car.dc),
        }


def encode(query: Query, truth: Values) -> bytes:
    layouts = {signal: choices[0] for signal, choices in query.signals.items()}
    flags = tuple((flag, bool(truth[s])) for s, flag in layouts.items() if isinstance(flag, Flag))
    places = [*layouts.values(), *(also for flag, _ in flags for also in flag.also)]
    length = max(place.lengths[0] if place.lengths else place.byte + place.size for place in places)
    data = bytearray(_encode_flags(flags, length))
    for signal, layout in layouts.items():
        if isinstance(layout, Number):
            _put(data, layout, round((truth[signal] - layout.offset) / layout.scale))
    return bytes(data)


@functools.cache
def _encode_flags(flags: tuple[tuple[Flag, bool], ...], length: int) -> bytes:
    """Flags may share a byte, so try the values that they name for the one that suits all."""
    choices: dict[tuple[int, int, int | None], tuple[Condition, set[int]]] = {}
    for flag, _ in flags:
        for test in (flag, *flag.also):
            raws = choices.setdefault((test.byte, test.size, test.mask), (test, {0}))[1]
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
    others = int.from_bytes(data[field], place.order) & ~(place.mask or -1)
    data[field] = (others | raw % 256**place.size).to_bytes(place.size, place.order)
