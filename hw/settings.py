"""The base of every section of a settings file, and plain words for what is wrong with one."""

import difflib
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

MAX_PROBLEMS = 5
MAX_QUOTED = 60


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """One line that names each wrong key, and the nearest right one for a key that is unknown."""
    problems = []
    for problem in error.errors()[:MAX_PROBLEMS]:
        key = ".".join(map(str, problem["loc"]))[:MAX_QUOTED]
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            problems.append(f"unknown key {key}{_suggestion(key, model)}")
        elif problem["type"] == "missing":
            problems.append(f"{key} is missing")
        elif problem["type"] == "value_error" or not key:
            problems.append(f"{key}: {message}" if key else message)
        else:
            problems.append(f"{key}: {message}, not {repr(problem['input'])[:MAX_QUOTED]}")
    return "; ".join(problems)


def _suggestion(key: str, model: type[BaseModel]) -> str:
    section, _, name = key.lower().rpartition(".")

    def likeness(known: str) -> tuple[float, bool]:
        known_section, _, known_name = known.rpartition(".")
        return difflib.SequenceMatcher(None, name, known_name).ratio(), known_section == section

    nearest = max(_keys(model), key=likeness)
    return f" (did you mean {nearest}?)" if likeness(nearest)[0] >= 0.5 else ""


def _keys(annotation: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield prefix + (field.alias or name)
            yield from _keys(field.annotation, f"{prefix}{name}.")
    for argument in get_args(annotation):
        yield from _keys(argument, prefix)
