"""Shows on standard error how far a long run has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LINE_EVERY_S = 10


@contextmanager
def show_progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done: a bar on a terminal, else a line at times."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=1)
            yield lambda share: bar.update(task, completed=share)
        return

    shown_at = time.monotonic()

    def print_line(share: float) -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at >= LINE_EVERY_S:
            shown_at = time.monotonic()
            print(f"{label}: {share:.0%}", file=sys.stderr, flush=True)

    yield print_line
