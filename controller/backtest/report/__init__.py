"""Charts of a backtest and of a fit. They need matplotlib, from the `plot` extra."""

from importlib.util import find_spec

from controller.errors import InputError

if find_spec("matplotlib") is None:
    raise InputError("charts need matplotlib; install chargetide with its `plot` extra")
