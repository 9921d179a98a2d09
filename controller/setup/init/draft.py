"""A configuration in the making. It is valid after every step, so a bad answer shows at once."""

import contextlib
import itertools
import json
import os
import stat
import tempfile
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller.config import Config, load_config
from controller.config.folders import CONFIG_NAME
from controller.errors import InputError
from hw.backends import charger_capabilities
from hw.settings import explain

HEADER = "# Written by `chargetide init`. config.example.toml explains every other key."
COMMENT_COLUMN = 32
ARRAYS = ("tariff.band",)


class Draft:
    def __init__(self, taken: Collection[str] = ()) -> None:
        """`taken` names the files beside the configuration that must not be overwritten."""
        self._taken = taken
        self._sections: dict[str, list[str]] = {"": [HEADER]}
        self._files: dict[str, bytes] = {}  # by name; they are saved beside the configuration

    @property
    def text(self) -> str:
        return _joined(self._sections)

    def put(self, key: str, value: Any, comment: str) -> None:
        """`key` is like "battery.max_soc". Nothing changes if the value is refused."""
        self.put_together({key: (value, comment)})

    def put_together(self, entries: Mapping[str, tuple[Any, str]]) -> None:
        """For keys that are valid only together. A key that was put before is replaced."""
        sections = dict(self._sections)
        for key, (value, comment) in entries.items():
            section, _, name = key.rpartition(".")
            heading = f"[[{section}]]" if section in ARRAYS else f"[{section}]"
            kept = [old for old in sections.get(section, [heading]) if old.split(" = ")[0] != name]
            line = f"{name} = {json.dumps(value, ensure_ascii=False)}  "
            sections[section] = [*kept, f"{line:<{COMMENT_COLUMN}}# {comment}"]
        _check(_joined(sections))
        self._sections = sections

    def put_secret(self, key: str, name: str, secret: str, comment: str) -> None:
        self.put_file(key, name, f"{secret}\n".encode(), comment)

    def put_file(self, key: str, name: str, content: bytes, comment: str) -> None:
        others = (Path(name).with_stem(f"{Path(name).stem}-{n}").name for n in itertools.count(2))
        name = next(free for free in itertools.chain([name], others) if free not in self._taken)
        self.put(key, name, comment)
        self._files[name] = content

    def drop(self, section: str) -> None:
        """With the files that it names."""
        lines = self._sections.pop(section, [""])[1:]
        for key, value in tomllib.loads("\n".join(lines)).items():
            if key.endswith("_file"):
                del self._files[value]

    @contextlib.contextmanager
    def trial(self) -> Iterator[Config]:
        """The configuration so far with its files, in a private folder that is then removed."""
        with tempfile.TemporaryDirectory() as folder:
            self.save(path := Path(folder, CONFIG_NAME))
            yield load_config(path, needs_battery=False)

    def save(self, path: Path) -> None:
        """In a set-group-id folder, such as the service's, the group may read the secrets."""
        private = 0o640 if path.parent.stat().st_mode & stat.S_ISGID else 0o600
        if path.is_file():  # it may hold edits that no question asks for
            _replace(path.with_name(f"{path.name}.old"), path.read_bytes(), private)
        for name, content in self._files.items():
            _replace(path.with_name(name), content, private)
        has_secret = "notify" in self._sections  # its URL
        _replace(path.resolve(), self.text.encode(), private if has_secret else 0o644)


def _replace(path: Path, content: bytes, mode: int) -> None:
    """Whole or not at all, and never readable by others meanwhile."""
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(handle, "wb") as stream:
            os.fchmod(handle, mode)
            stream.write(content)
            stream.flush()
            os.fsync(handle)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)


def _joined(sections: dict[str, list[str]]) -> str:
    """In the order in which they were begun, with each table behind its parent."""
    parents = [name.partition(".")[0] for name in sections]
    names = sorted(sections, key=lambda name: parents.index(name.partition(".")[0]))
    return "\n\n".join("\n".join(sections[name]) for name in names) + "\n"


def _check(text: str) -> None:
    try:
        config = Config.model_validate(tomllib.loads(text))
    except ValidationError as error:
        raise InputError(explain(error, Config)) from None
    charger_capabilities(config.charger, config.battery.rating)
    if config.charger.port and config.charger.port == config.vehicle.port:
        raise InputError(f"the car is on {config.vehicle.port} already; give each its own port")
