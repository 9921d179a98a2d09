"""The payload of `grid/bid`. Its bounds are those within which a coordinator can trust a bid."""

import math
from datetime import datetime
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from controller.control.bid import BID_HOURS, MOST_BLOCKS, Bid, Block, Need
from controller.control.commands.messages import Instant
from controller.control.status.view import View

Power = Annotated[float, Field(ge=0.01, le=2000)]
Price = Annotated[float, Field(ge=-1e12, le=1e12)]
Chance = Annotated[float, Field(ge=0, le=1)]


class BidBlock(BaseModel):
    """Energy that the car would draw in one go, at full power."""

    model_config = ConfigDict(allow_inf_nan=False)

    start: Instant = Field(description="When it would like to begin.")
    kwh: float = Field(gt=0, le=20_000)
    need: Need = Field(description="The choices are listed with the most urgent first.")
    worth_per_kwh: Price = Field(0, description="The import price above which it would go without.")
    due: Instant | None = Field(None, description="Of a target.")

    @property
    def block(self) -> Block:
        due = self.due.timestamp() if self.due else None
        return Block(self.start.timestamp(), self.kwh, self.need, self.worth_per_kwh, due)


class BidMessage(BaseModel):
    """What the car wants in the next 24 hours, as if it held no schedule."""

    model_config = ConfigDict(allow_inf_nan=False)

    time: Instant
    groups: tuple[str, ...]
    schedules: dict[str, int] = Field(description="The serial of each that it holds, by name.")
    plugged: bool = Field(description="True also where that is unknown.")
    power_kw: float | None = Field(ge=-2000, le=2000, description="Null if there is no meter.")
    least_kw: Power = Field(description="A lower limit means off.")
    top_kw: Power = Field(description="Within what the main fuse usually leaves.")
    rated_kw: Power | None = Field(None, description="The most it can draw, if above top_kw.")
    blocks: tuple[BidBlock, ...] = Field(max_length=MOST_BLOCKS)
    per_kwh: tuple[Price, ...] = Field(
        max_length=BID_HOURS, description="The driver's price, by hour from that of `time`."
    )
    home_chance: tuple[Chance, ...] = Field(
        max_length=BID_HOURS, description="That it is still plugged in at the end of each hour."
    )

    @model_validator(mode="after")
    def _the_least_is_not_above_the_top(self) -> Self:
        if self.least_kw > self.top_kw:
            raise ValueError("least_kw is above top_kw")
        if self.top_kw > (self.rated_kw or math.inf):
            raise ValueError("top_kw is above rated_kw")
        return self

    @property
    def bid(self) -> Bid:
        blocks = tuple(block.block for block in self.blocks)
        powers = self.least_kw, self.top_kw
        hourly = self.per_kwh, self.home_chance
        return Bid(self.time.timestamp(), self.plugged, *powers, blocks, *hourly, self.rated_kw)


def message_of(bid: Bid, view: View) -> BidMessage:
    def instant(time: float) -> datetime:
        return datetime.fromtimestamp(int(time), view.config.zone)

    held, power_kw = view.constraints.commands.items, view.car.power_kw
    return BidMessage(
        time=instant(bid.time),
        groups=view.config.mqtt.groups if view.config.mqtt else (),
        schedules={step.schedule: step.serial for step in held if step.schedule},
        plugged=bid.plugged,
        # What it draws elsewhere is not this operator's business.
        power_kw=0.0 if not bid.plugged else None if power_kw is None else round(power_kw, 2),
        least_kw=_whole_watts(bid.least_kw),
        top_kw=_whole_watts(bid.top_kw),
        rated_kw=bid.rated_kw and _whole_watts(bid.rated_kw),
        blocks=tuple(
            BidBlock(
                start=instant(block.start),
                kwh=block.kwh,
                need=block.need,
                worth_per_kwh=block.worth_per_kwh,
                due=None if block.due is None else instant(block.due),
            )
            for block in bid.blocks
        ),
        per_kwh=bid.per_kwh,
        home_chance=bid.home_chance,
    )


def _whole_watts(kw: float) -> float:
    """Upwards, so that a limit of exactly this is enough."""
    return math.ceil(kw * 1000 - 1e-6) / 1000
