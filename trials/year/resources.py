"""Whether this process, and so the daemon in it, holds more as time goes by."""

import gc
import os
import threading
from pathlib import Path
from statistics import median

from trials.harness.process import kernel_figure
from trials.harness.report import Report

MAX_GROWTH_MB = 8
MAX_HANDLE_GROWTH = 3  # a fault closes the store or a socket for a while
SETTLING_SHARE = 0.25  # in which the kernels load and the allocator finds its level


class Resources:
    def __init__(self) -> None:
        self._samples: list[tuple[float, int]] = []

    def sample(self) -> None:
        gc.collect()
        megabytes = kernel_figure(os.getpid(), "status", "VmRSS") * 1024 / 1e6
        handles = len(list(Path("/proc/self/fd").iterdir())) + threading.active_count()
        self._samples.append((megabytes, handles))

    def conclude(self, report: Report) -> None:
        """Compares a tenth of the run after it has settled with the last tenth."""
        count = len(self._samples)
        tenth = max(count // 10, 1)
        early, late = self._samples[int(count * SETTLING_SHARE) :][:tenth], self._samples[-tenth:]
        before, after = (median(megabytes for megabytes, _ in part) for part in (early, late))
        report.note("memory when settled, MB", before)
        report.below("memory growth, MB", after - before, MAX_GROWTH_MB)
        # The most that was ever held up to then, as a long fault may cover the whole tenth.
        usual = max(handles for _, handles in self._samples[: int(count * SETTLING_SHARE) + tenth])
        growth = max(handles for _, handles in late) - usual
        report.below("growth in file handles and threads", growth, MAX_HANDLE_GROWTH)
