"""What a back end has learnt of its device, kept across restarts in one small JSON file."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

VERSION = 1
LIMIT_BYTES = 64 * 1024
BLOCK_BYTES = 4096
FILE_PATTERN = "device-{}.json"


class DeviceMemory:
    """It is a cache: a file that is missing, damaged or unwritable only means learning again."""

    def __init__(self, folder: Path | None, name: str, read_only: bool = False) -> None:
        self._path = folder / FILE_PATTERN.format(name) if folder else None
        self._read_only = read_only
        self._values: dict[str, Any] | None = None

    def get(self, key: str) -> Any:
        """None if it is not known. The caller checks the type, as the file may be damaged."""
        return self._loaded().get(key)

    def set(self, key: str, value: Any) -> None:
        """Each change is a write to the SD card, so keep only what changes seldom."""
        values = self._loaded()
        if values.get(key) == value:
            return
        values[key] = value
        if self._path and not self._read_only:
            with contextlib.suppress(OSError):
                self._write(self._path, values)

    def _loaded(self) -> dict[str, Any]:
        if self._values is None:
            self._values = {}
            with contextlib.suppress(OSError, ValueError, RecursionError, LookupError, TypeError):
                if self._path and self._path.stat().st_size <= LIMIT_BYTES:
                    stored = json.loads(self._path.read_bytes())
                    self._values = dict(stored["values"]) if stored["version"] == VERSION else {}
        return self._values

    @staticmethod
    def _write(path: Path, values: dict[str, Any]) -> None:
        """In place while its size holds, as a new file costs the card four times as much."""
        text = json.dumps({"version": VERSION, "values": values}).encode()
        data = text + b" " * (-len(text) % BLOCK_BYTES)
        with contextlib.suppress(OSError):
            if len(data) == path.stat().st_size:
                _write_through(path, "r+b", data)
                return
        fresh = path.with_suffix(".new")
        _write_through(fresh, "wb", data)
        fresh.replace(path)


def _write_through(path: Path, mode: str, data: bytes) -> None:
    with path.open(mode) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
