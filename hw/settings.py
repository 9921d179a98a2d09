"""The base of every section of a settings file, and plain words for what is wrong with one."""

import difflib
import re
from collections.abc import Collection, Iterator
from datetime import date, time
from typing import TYPE_CHECKING, Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

MAX_PROBLEMS = 5
MAX_QUOTED = 60
PLAINER = {  # than pydantic's messages
    "tuple_type": "Input should be a list",
    "timezone_aware": "Input should end with a timezone offset, such as Z or +01:00",
}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """One line that names each wrong key, and the nearest right one for a key that is unknown."""
    problems = []
    for problem in error.errors()[:MAX_PROBLEMS]:
        key = ".".join(map(str, problem["loc"]))[:MAX_QUOTED]
        if problem["type"] == "extra_forbidden":
            problems.append(f"unknown key {key}{_suggestion(key, model)}")
        else:
            problems.append(describe(key, problem))
    return "; ".join(problems)


def describe(key: str, problem: "ErrorDetails") -> str:
    """What is wrong with one value."""
    kind, context = problem["type"], problem.get("ctx", {})
    message = problem["msg"].removeprefix("Value error, ")
    if kind.startswith("union_tag"):  # the key that says which kind of table this is
        key = ".".join(filter(None, (key, *_quoted_words(context["discriminator"]))))
    if kind in ("missing", "union_tag_not_found"):
        return f"{key} is missing"
    if kind == "union_tag_invalid":
        return f"{key}: {unknown_word(context['tag'], _quoted_words(context['expected_tags']))}"
    if kind == "value_error" or not key:
        return f"{key}: {message}" if key else message
    given = problem["input"]
    message = PLAINER.get(kind, message)
    given = given.isoformat() if isinstance(given, date | time) else given
    choices = _quoted_words(context["expected"]) if kind == "literal_error" else []
    hint = did_you_mean(given, choices) if isinstance(given, str) else ""
    return f"{key}: {message}, not {repr(given)[:MAX_QUOTED]}{hint}"


def unknown_word(word: str, known: Collection[str]) -> str:
    choices = f"choose from {', '.join(known)}" if known else "there is nothing to choose from"
    return f"{word[:MAX_QUOTED]!r} is unknown{did_you_mean(word, known)}; {choices}"


def did_you_mean(word: str, known: Collection[str]) -> str:
    """Empty if nothing is near."""
    nearest = difflib.get_close_matches(word[:MAX_QUOTED].lower(), list(known), n=1)
    return f" (did you mean {nearest[0]}?)" if nearest else ""


def _quoted_words(text: str) -> list[str]:
    return re.findall("'([^']*)'", text)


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
