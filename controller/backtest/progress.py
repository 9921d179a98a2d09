"""Shows on standard error how far a long run has come, and the time left."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

LINE_EVERY_S = 10
LONGEST_S = 1e7  # a tiny first share must not overflow the estimate


@contextmanager
def show_progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done: a bar on a terminal, else a line at times."""
    started = shown_at = time.monotonic()

    def left(share: float) -> str:
        """At the mean pace so far."""
        if share <= 0:
            return ""
        left_s = (time.monotonic() - started) * max(1 - share, 0) / share
        return f"about {timedelta(seconds=round(min(left_s, LONGEST_S)))} left"

    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn

        columns = label, BarColumn(), TaskProgressColumn(), "{task.description}"
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=1)
            yield lambda share: bar.update(task, completed=share, description=left(share))
        return

    def print_line(share: float) -> None:
        nonlocal shown_at
        if share > 0 and time.monotonic() - shown_at >= LINE_EVERY_S:
            shown_at = time.monotonic()
            print(f"{label}: {share:.0%}, {left(share)}", file=sys.stderr, flush=True)

    yield print_line
