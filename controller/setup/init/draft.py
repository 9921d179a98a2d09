"""A configuration in the making. It is valid after every step, so a bad answer shows at once."""

import json
import tomllib
from typing import Any

from pydantic import ValidationError

from controller.config import Config
from controller.errors import InputError
from hw.backends import charger_capabilities
from hw.devices import SetupError
from hw.settings import explain

HEADER = "# Written by `chargetide init`. config.example.toml explains every other key."
COMMENT_COLUMN = 32


class Draft:
    def __init__(self) -> None:
        self._sections: dict[str, list[str]] = {"": [HEADER]}

    @property
    def text(self) -> str:
        return _joined(self._sections)

    def put(self, key: str, value: Any, comment: str) -> None:
        """`key` is like "battery.max_soc". Nothing changes if the value is refused."""
        section, _, name = key.rpartition(".")
        heading = f"[[{section}]]" if "." in section else f"[{section}]"
        line = f"{name} = {json.dumps(value, ensure_ascii=False)}  "
        lines = [*self._sections.get(section, [heading]), f"{line:<{COMMENT_COLUMN}}# {comment}"]
        sections = self._sections | {section: lines}
        _check(_joined(sections))
        self._sections = sections


def _joined(sections: dict[str, list[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in sections.values()) + "\n"


def _check(text: str) -> None:
    try:
        config = Config.model_validate(tomllib.loads(text))
        charger_capabilities(config.charger, config.battery.rating)
    except ValidationError as error:
        raise InputError(explain(error, Config)) from None
    except SetupError as error:
        raise InputError(str(error)) from None
    if config.charger.port and config.charger.port == config.vehicle.port:
        raise InputError(f"the car is on {config.vehicle.port} already; give each its own port")
