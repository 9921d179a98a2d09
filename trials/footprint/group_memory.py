"""Follows the memory of the daemon and its children together."""

import contextlib
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from trials.harness.process import kernel_figure

SAMPLE_S = 0.03
JOBS = {"kernel_cache": "compile", "refit": "refit", "reader_child": "calendar"}


@dataclass
class GroupPeaks:
    """By the job of the child that was running.

    The PSS counts a shared page once, but leaves out the share of other programs that use the same
    libraries. The sum of resident sizes counts it in each process, and so is an upper bound.
    """

    pss_mb: dict[str, float] = field(default_factory=dict)
    resident_mb: dict[str, float] = field(default_factory=dict)
    most_children: int = 0
    ended: Counter[str] = field(default_factory=Counter)
    _running: dict[int, str] = field(default_factory=dict)

    def sample(self, daemon: int) -> None:
        children = _children(daemon)
        self.ended.update(job for pid, job in self._running.items() if pid not in children)
        self._running = children
        self.most_children = max(self.most_children, len(children))
        pss_kb = sum(kernel_figure(pid, "smaps_rollup", "Pss") for pid in (daemon, *children))
        resident_kb = kernel_figure(daemon, "status", "VmRSS")
        resident_kb += sum(kernel_figure(pid, "status", "VmHWM") for pid in children)
        for job in children.values():
            for peaks, kb in ((self.pss_mb, pss_kb), (self.resident_mb, resident_kb)):
                peaks[job] = max(peaks.get(job, 0), kb * 1024 / 1e6)


@contextlib.contextmanager
def watching_group(daemon: int) -> Iterator[GroupPeaks]:
    peaks, stopping = GroupPeaks(), threading.Event()

    def watch() -> None:
        while not stopping.wait(SAMPLE_S):
            with contextlib.suppress(OSError, StopIteration):  # a child has just ended
                peaks.sample(daemon)

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peaks
    finally:
        stopping.set()
        thread.join()


def _children(daemon: int) -> dict[int, str]:
    """Each with its job. One that has not yet started its module has no memory of its own."""
    found = {}
    for file in Path(f"/proc/{daemon}/task").glob("*/children"):
        for pid in file.read_text().split():
            words = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
            if "-m" in words:
                module = words[words.index("-m") + 1].rpartition(".")[2]
                found[int(pid)] = JOBS.get(module, module)
    return found
