"""What every group of questions shares: the answers, the draft, and the set-up being replaced."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from controller.config import Config
from controller.errors import InputError
from controller.setup.init.answers import Answers
from controller.setup.init.draft import Draft
from hw.links.mqtt import read_secret


class Interview:
    def __init__(self, answers: Answers, previous: Config, draft: Draft) -> None:
        self.answers, self.previous, self.draft = answers, previous, draft

    def ask(
        self,
        flag: str,
        key: str,
        question: str,
        default: str | None = None,
        read: Callable[[str], Any] = str,
    ) -> str:
        """The question becomes the key's comment. With a default of "", it may be left out."""

        def put(text: str) -> str:
            if text or default != "":
                self.draft.put(key, read(text), question)
            return text

        return self.answers.take(flag, question, default, put)

    def ask_secret(
        self, flag: str, key: str, name: str, question: str, default: str | None = None
    ) -> None:
        """It goes to the file `name`. With a default of "", it may be left out."""

        def put(text: str) -> None:
            if key.endswith("token_file") and (" " in text or not text.isascii()):
                raise InputError("give the token alone; it has no spaces or accents")
            if text:
                self.draft.put_secret(key, name, text, question)
            elif default != "":
                raise InputError("it cannot be empty")

        hint = "; Enter keeps the old one" if default else ""
        self.answers.secret(flag, question + hint, default, put)


def earlier_secret(file: Path | None, credential: str) -> str | None:
    """Using it again keeps phones signed in and the wallbox connected."""
    with contextlib.suppress(InputError):
        return (read_secret(file, credential) or "").strip() or None
    return None
