"""Reads the file named by `[prices] file` whenever it changes."""

from collections.abc import Callable
from pathlib import Path

from controller.config import Config
from controller.control.events import Event, PricesArrived, SetAlert
from controller.errors import InputError
from controller.prices.reading import read_prices
from controller.time import DAY_S


class PriceFile:
    def __init__(self, post: Callable[[Event], None]) -> None:
        self._post = post
        self._seen: tuple[Path, int, int, float] | None = None

    def look(self, config: Config, wall: float) -> None:
        """Read it when it has changed, and each day, since the core keeps only the coming weeks."""
        path = config.prices.file
        if path is None:
            return
        try:
            stat = path.stat()
            state = path, stat.st_mtime_ns, stat.st_size, wall // DAY_S
            if state != self._seen:
                self._seen = state
                self._post(PricesArrived(read_prices(path, config.price_format)))
        except (OSError, InputError) as error:
            if isinstance(error, OSError):
                self._seen = None
            self._post(SetAlert("bad_prices", f"The price file was not used: {error}."))
