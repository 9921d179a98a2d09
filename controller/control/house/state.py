"""What is known of the house."""

from typing import NamedTuple

from controller.planning.policy import Worth


class HouseReading(NamedTuple):
    grid_kw: float  # the whole house with the car; import is positive
    solar_kw: float | None = None
    battery_kw: float | None = None  # of a home battery; discharge is positive
    age_s: float = 0.0


class House(NamedTuple):
    """The house without the car, as the decision sees it. The powers are None with no meter."""

    load_kw: float | None = None  # the most that it has lately imported; negative is export
    surplus_kw: float | None = None  # what the car can take for the price of export
    worth: Worth | None = None
