"""Shows on standard error how far a study has come, and the time left."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from controller.backtest.progress import LINE_EVERY_S, show_progress

LABEL = "Studying"
LEAST_SHARE = 0.005  # less says nothing of the time left


@contextmanager
def show_time_left() -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done: a bar on a terminal, else a line at times."""
    if sys.stderr.isatty():
        with show_progress(LABEL) as bar:
            yield bar
        return

    began = shown_at = time.monotonic()

    def print_line(share: float) -> None:
        nonlocal shown_at
        if share > LEAST_SHARE and time.monotonic() - shown_at >= LINE_EVERY_S:
            shown_at = time.monotonic()
            left = timedelta(seconds=round((shown_at - began) * (1 - share) / share))
            print(f"{LABEL}: {share:.0%}, about {left} left", file=sys.stderr, flush=True)

    yield print_line
