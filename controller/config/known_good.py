"""Remembers which configurations were valid, so that `status` need not check them each time.

Checking one takes pydantic and NumPy, whose import is several times the rest of that command.
"""

import contextlib
import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller import __version__
from controller.config.folders import cache_folder, state_folder
from hw.toml import read_toml

if TYPE_CHECKING:
    from controller.config.sections import Config

FILE_NAME = "valid-configurations"
KEPT = 16


class ConfigFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.document: dict[str, Any] = read_toml(path)
        self._digest = hashlib.sha256(ascii((__version__, self.document)).encode()).hexdigest()

    def load(self, needs_battery: bool = True) -> "Config":
        from controller.config.loading import config_from

        config = config_from(self.document, self._path, needs_battery)
        if self._digest not in (known := _known_digests()):
            with contextlib.suppress(OSError):
                cache_folder().mkdir(parents=True, exist_ok=True)
                (cache_folder() / FILE_NAME).write_text("\n".join([self._digest, *known][:KEPT]))
        return config

    def state_dir(self) -> Path:
        """What `load` would give, or its error."""
        if self._digest not in _known_digests():
            return self.load(needs_battery=False).state_dir
        written = Path(self.document.get("state_dir", state_folder()))
        return self._path.absolute().parent / written.expanduser()


def _known_digests() -> list[str]:
    try:
        return (cache_folder() / FILE_NAME).read_text().split()
    except (OSError, ValueError):
        return []
