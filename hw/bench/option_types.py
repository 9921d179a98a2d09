"""Checks the value of an emulator's option against the type of the attribute that it sets."""

import inspect
import json
import math
import re
import sys
from collections.abc import Iterator
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from hw.devices import SetupError
from hw.settings import describe
from hw.sim.emulator import Emulator

MAX_DEPTH = 2  # an option may belong to a part of the emulator, such as the car behind an adapter


def check_option(device: Emulator, name: str, value: Any) -> None:
    if isinstance(value, float) and math.isnan(value):
        raise SetupError(f"{name}: nan is not a value")
    adapter: TypeAdapter[Any] = TypeAdapter(option_type(device, name))
    try:
        # As JSON, so that a list serves for a tuple while text never serves for a number.
        adapter.validate_json(json.dumps(value, default=str), strict=True)
    except ValidationError as error:
        raise SetupError(describe(name, error.errors()[0])) from None


def option_type(device: Emulator, name: str) -> Any:
    """The attribute's annotation, or else the type of its present value."""
    owner = next((part for part in _parts(device) if hasattr(part, name)), None)
    if owner is None:
        return Any
    return _annotation(type(owner), name) or _type_of(getattr(owner, name))


def _parts(device: Emulator) -> Iterator[object]:
    level: list[object] = [device]
    for _ in range(MAX_DEPTH + 1):
        yield from level
        members = (member for part in level for member in getattr(part, "__dict__", {}).values())
        level = [member for member in members if type(member).__module__.startswith("hw.sim.")]


def _annotation(owner: type, name: str) -> Any:
    if declared := get_type_hints(owner).get(name):
        return declared
    # Python keeps no record of an annotation inside a method, so that is read from the source.
    for base in owner.__mro__:
        if base.__module__.startswith("hw.sim.") and (
            found := re.search(rf"self\.{name}: (.+?) = ", inspect.getsource(base))
        ):
            holder = type("Holder", (), {"__annotations__": {name: found[1]}})
            return get_type_hints(holder, vars(sys.modules[base.__module__]))[name]
    return None


def _type_of(value: object) -> Any:
    if isinstance(value, list | tuple):
        return list[_type_of(value[0]) if value else Any]  # type: ignore[misc]
    return type(value) if isinstance(value, int | float | str) else Any
