"""`chargetide fleet study`: synthetic drivers, fitted to real logs, under four strategies."""

from importlib.util import find_spec

from controller.errors import InputError

if find_spec("distributed") is None:
    raise InputError("a study needs Dask; install chargetide with its `fleet` extra")
