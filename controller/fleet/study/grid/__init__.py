"""What a fleet does to a low-voltage feeder. It needs the `grid` extra."""

from importlib.util import find_spec

from controller.errors import InputError

if find_spec("power_grid_model") is None:
    raise InputError("--feeder needs power-grid-model; install chargetide with its `grid` extra")
