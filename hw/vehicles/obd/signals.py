"""Where a value lies in an answer and what it means. Declared as data, so nothing is evaluated."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hw.settings import Section
from hw.vehicles.obd.replies import EcuAnswer

# Outside these a value is a placeholder, such as a speed of 255.
PLAUSIBLE = {
    "soc": (0.0, 100.0),
    "speed_kmh": (-60.0, 250.0),
    "odometer_km": (0.0, 1_500_000.0),
    "supply_v": (6.0, 18.0),
}


class Place(Section):
    byte: int = Field(ge=0, lt=4095)  # counted from 0, after the echo of the request
    size: int = Field(1, ge=1, le=5)
    order: Literal["big", "little"] = "big"
    signed: bool = False
    shift: int = Field(0, ge=0, lt=32)  # bits that are dropped from the low end
    bits: int | None = Field(None, ge=1, le=32)  # bits that are kept after that
    mask: int | None = Field(None, gt=0, lt=1 << 32)
    lengths: tuple[int, ...] | None = None  # only in answers of so many bytes

    def raw(self, message: EcuAnswer) -> int | None:
        field = message.data[self.byte : self.byte + self.size]
        if len(field) < self.size or (self.lengths and message.length not in self.lengths):
            return None
        value = int.from_bytes(field, self.order, signed=self.signed) >> self.shift
        if self.bits:
            lowest = -(1 << self.bits - 1) if self.signed else 0
            value = (value - lowest) % (1 << self.bits) + lowest
        return value if self.mask is None else value & self.mask


class Number(Place):
    scale: float = 1
    offset: float = 0
    invalid: tuple[int, ...] = ()
    valid: tuple[int, int] | None = None  # the lowest and highest raw value
    clamp: bool = False
    only_when_on: bool = False  # cars that answer in this layout are silent while they charge

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        return self

    def decode(self, message: EcuAnswer, signal: str) -> float | None:
        raw = self.raw(message)
        # Units that are starting up send zeros, which only a speed can really be.
        if raw is None or raw in self.invalid or (raw == 0 and signal != "speed_kmh"):
            return None
        if self.valid and not self.valid[0] <= raw <= self.valid[1]:
            return None
        low, high = PLAUSIBLE[signal]
        value = round(raw * self.scale + self.offset, 4)
        if self.clamp:
            return min(max(value, low), high)
        return value if low <= value <= high else None


class Condition(Place):
    yes: tuple[int, ...] = ()
    below: int | None = None

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if not self.yes and self.below is None:
            raise ValueError("give the raw values that mean true, as yes = [1] or below = 0")
        return self

    def holds(self, raw: int) -> bool:
        return raw in self.yes or (self.below is not None and raw < self.below)


class Flag(Condition):
    no: tuple[int, ...] | None = None  # if given, any other value is unknown
    also: tuple[Condition, ...] = ()
    only_if: tuple[Condition, ...] = ()  # unless these hold, the value is unknown

    def decode(self, message: EcuAnswer, signal: str) -> bool | None:
        for condition in self.only_if:
            if (raw := condition.raw(message)) is None or not condition.holds(raw):
                return None
        holds = True
        for condition in (self, *self.also):
            if (raw := condition.raw(message)) is None:
                return None
            holds = holds and condition.holds(raw)
        if holds or self.no is None or self.raw(message) in self.no:
            return holds
        return None
