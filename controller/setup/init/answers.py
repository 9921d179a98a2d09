"""Where each answer comes from: its flag, else the terminal, else its default."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import typer

from controller.errors import InputError
from controller.files.text import naming
from hw.text import decode, quoted, read_bytes

T = TypeVar("T")
MAX_SECRET_BYTES = 64 * 1024


class Answers:
    def __init__(self, flags: Mapping[str, str | None], at_terminal: bool) -> None:
        self._unused = {flag: text for flag, text in flags.items() if text is not None}
        self.at_terminal = at_terminal
        # A script that gives no --place gets fixed defaults, whatever computer it runs on.
        self.suggests = at_terminal or self.has("place")

    def has(self, flag: str) -> bool:
        return flag in self._unused

    def will_ask(self, flag: str) -> bool:
        return self.at_terminal and not self.has(flag)

    def say(self, *lines: str) -> None:
        if self.at_terminal:
            typer.echo("\n".join(["", *lines]), err=True)

    def list_choices(self, flag: str, menu: Mapping[str, str]) -> None:
        if menu and self.will_ask(flag):
            width = max(map(len, menu))
            rows = enumerate(menu.items(), start=1)
            self.say(*(f"{n:>4}  {name:<{width}}  {text}".rstrip() for n, (name, text) in rows))

    def take(
        self,
        flag: str,
        question: str,
        default: str | None,
        use: Callable[[str], T],
        hidden: bool = False,
    ) -> T:
        """`use` raises InputError to refuse an answer. At a terminal it is then asked again."""
        while self.will_ask(flag):
            shown = bool(default) and not hidden
            text = typer.prompt(question, default, hidden, show_default=shown, err=True)
            try:
                return use(_clean(text, hidden))
            except InputError as error:
                typer.echo(f"  {error}", err=True)
        text = self._unused.pop(flag, default)
        if text is None:
            raise InputError(f"--{flag} is missing: {question[0].lower()}{question[1:]}")
        with naming(f"--{flag}"):
            return use(_clean(text, hidden))

    def choose(
        self,
        flag: str,
        question: str,
        menu: Mapping[str, str],
        default: str | None,
        unlisted: Iterable[str] = (),
    ) -> str:
        self.list_choices(flag, menu)
        if not self.will_ask(flag):
            question = f"{question} ({', '.join(menu)})"
        names = [*menu, *(name for name in unlisted if name not in menu)]

        def chosen(text: str) -> str:
            spellings = {name.lower().replace("_", "-"): name for name in names}
            if name := spellings.get(numbered(text, list(menu)).lower().replace("_", "-")):
                return name
            raise InputError(f"{quoted(text)} is not a choice here; choose from {', '.join(names)}")

        return self.take(flag, question, default, chosen)

    def secret(self, flag: str, question: str, default: str | None, use: Callable[[str], T]) -> T:
        """It is typed unseen. Its flag names a file, as other users can see a command line."""
        if self.has(flag):
            with naming(f"--{flag}"):
                path = Path(self._unused[flag]).expanduser()
                self._unused[flag] = decode(read_bytes(path, MAX_SECRET_BYTES))
                if not self._unused[flag].strip():
                    raise InputError("the file is empty")
        elif self.at_terminal:
            question += " (not shown)"
        return self.take(flag, question, default, use, hidden=True)

    def confirm(self, question: str) -> bool:
        return typer.confirm(question, default=True, err=True)

    def refuse_unused(self) -> None:
        if self._unused:
            flags = ", ".join(f"--{flag}" for flag in self._unused)
            raise InputError(f"this car, charger and tariff have no use for {flags}")


def numbered(text: str, names: Sequence[str]) -> str:
    """The name that has this number in a list of choices, or else the text itself."""
    return {str(number): name for number, name in enumerate(names, start=1)}.get(text, text)


def number(text: str, unit: str = "") -> float:
    """With a decimal point or a decimal comma, and with or without its unit."""
    try:
        value = float(text.lower().removesuffix(unit.lower()).replace(",", "."))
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


def _clean(text: str, hidden: bool) -> str:
    if not text.strip().isprintable():
        shown = "it" if hidden else f"{text!a:.60}"
        raise InputError(f"{shown} holds a character that cannot be printed")
    return text.strip()
