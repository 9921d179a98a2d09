"""The ways in which a real car differs from its configuration, or misleads a controller."""

from pydantic import Field

from hw.settings import Section


class CarQuirks(Section):
    capacity_kwh: float | None = Field(None, ge=1, le=1000)  # the true size
    limit_soc: float = Field(100, ge=1, le=100)  # the car's own charge limit
    max_kw: float | None = Field(None, gt=0)  # a cold battery, or fewer phases
    draw_factor: float = Field(1, gt=0, le=3)  # 2 is a two-phase car that is taken for one-phase
    standby_kw: float = Field(0, ge=0)  # drawn by a sleeping car while power is offered
    load_kw: float = Field(0, ge=0)  # taken from the parked car's battery, as by cabin heating
    sleeps_after_s: float | None = Field(None, gt=0)  # in a pause; one fresh offer wakes it
    needs_first_charge: bool = False  # if paused from plug-in, only a new plug-in wakes it
    silent_when_parked: bool = False  # it reports no state of charge unless it is driving
    reported_soc: float | None = Field(None, ge=0, le=100)  # a frozen or false reading
