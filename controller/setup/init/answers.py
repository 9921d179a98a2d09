"""Where each answer comes from: its flag, else the terminal, else its default."""

import math
import re
from collections.abc import Callable, Mapping
from typing import TypeVar

import typer

from controller.errors import InputError
from controller.files.text import naming
from hw.text import quoted

T = TypeVar("T")


class Answers:
    def __init__(self, flags: Mapping[str, str | None], at_terminal: bool) -> None:
        self._unused = {flag: text for flag, text in flags.items() if text is not None}
        self._at_terminal = at_terminal

    def take(self, flag: str, question: str, default: str | None, use: Callable[[str], T]) -> T:
        """`use` raises InputError to refuse an answer. At a terminal it is then asked again."""
        while self._at_terminal and flag not in self._unused:
            text = typer.prompt(question, default, show_default=bool(default), err=True)
            try:
                return use(_clean(text))
            except InputError as error:
                typer.echo(f"  {error}", err=True)
        text = self._unused.pop(flag, default)
        if text is None:
            raise InputError(f"--{flag} is missing: {question[0].lower()}{question[1:]}")
        with naming(f"--{flag}"):
            return use(_clean(text))

    def choose(self, flag: str, question: str, menu: dict[str, str], default: str | None) -> str:
        if self._at_terminal and flag not in self._unused:
            rows = [
                f"{number:>4}  {name:<17}{menu[name]}" for number, name in enumerate(menu, start=1)
            ]
            typer.echo("\n".join(["", *rows]), err=True)
        else:
            question = f"{question} ({', '.join(menu)})"
        return self.take(flag, question, default, lambda text: _chosen(text, list(menu)))

    def refuse_unused(self) -> None:
        if self._unused:
            flags = ", ".join(f"--{flag}" for flag in self._unused)
            raise InputError(f"this car, charger and tariff have no use for {flags}")


def number(text: str) -> float:
    """With a decimal point or a decimal comma."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e9:
        raise InputError(f"{quoted(text)} is not a number")
    return int(value) if value.is_integer() else value


def position(text: str) -> list[float]:
    parts = re.split(r"[,;\s]+", text)
    if len(parts) != 2:
        raise InputError(f"{quoted(text)} is not a position like 55.6761,12.5683")
    return [number(part) for part in parts]


def _clean(text: str) -> str:
    if not text.strip().isprintable():
        raise InputError(f"{text!a:.60} holds a character that cannot be printed")
    return text.strip()


def _chosen(text: str, names: list[str]) -> str:
    spellings = {name.replace("_", "-"): name for name in names}
    spellings |= {str(number): name for number, name in enumerate(names, start=1)}
    if name := spellings.get(text.lower().replace("_", "-")):
        return name
    raise InputError(f"{quoted(text)} is not a choice here; choose from {', '.join(names)}")
