"""The part of each calendar that matters, kept in the state folder for when it is out of reach."""

import contextlib
import json
import logging
import os
from pathlib import Path

from controller.errors import InputError
from hw.text import MIB, read_bytes

log = logging.getLogger(__name__)

VERSION = 1
LIMIT_BYTES = 8 * MIB


class LastGoodCopy:
    """If the file is missing, damaged or unwritable, the calendars are only needed sooner."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.calendars: dict[str, str] = {}  # by their keys under [calendar]
        with contextlib.suppress(InputError, ValueError, RecursionError):
            match json.loads(read_bytes(path, LIMIT_BYTES)):
                case {"version": int(version), "calendars": dict(kept)} if version == VERSION:
                    self.calendars = {k: text for k, text in kept.items() if isinstance(text, str)}

    def save(self, calendars: dict[str, str]) -> None:
        """Writes only a change, to spare the SD card."""
        if calendars == self.calendars:
            return
        self.calendars, fresh = calendars, self._path.with_suffix(".new")
        try:
            fresh.touch(0o600)
            with fresh.open("w") as file:
                json.dump({"version": VERSION, "calendars": calendars}, file)
                file.flush()
                os.fsync(file.fileno())
            fresh.replace(self._path)
        except OSError as error:
            log.warning("the copy of the calendar was not saved: %s", error.strerror)
