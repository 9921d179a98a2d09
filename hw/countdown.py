"""Shows on a terminal how much is left of a wait whose length is known."""

import contextlib
import math
import sys
import time
from collections.abc import Iterator
from datetime import timedelta


@contextlib.contextmanager
def countdown(label: str, seconds: float) -> Iterator[None]:
    """Keeps a line like "LABEL 0:01:30 left" on standard error, below whatever is printed."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    end = time.monotonic() + seconds

    def line() -> Text:
        left_s = max(math.ceil(end - time.monotonic()), 0)
        return Text(f"{label} {timedelta(seconds=left_s)} left")

    console = Console(stderr=True, soft_wrap=True)
    with Live(console=console, get_renderable=line, transient=True, redirect_stdout=False):
        yield
