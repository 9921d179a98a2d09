"""Worker threads for slow jobs, so that they never stall the control loop."""

import logging
import queue
import threading
from collections.abc import Callable
from typing import Protocol

log = logging.getLogger(__name__)

Job = Callable[[], None]


class Worker(Protocol):
    @property
    def backlog(self) -> int: ...

    def submit(self, job: Job) -> None:
        """Jobs run one at a time, in order."""

    def finish(self, timeout_s: float) -> None: ...


class ThreadWorker:
    """Runs jobs on a daemon thread, which unlike an executor's cannot delay the process's exit."""

    def __init__(self, name: str) -> None:
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._jobs.qsize()

    def submit(self, job: Job) -> None:
        self._jobs.put(job)

    def finish(self, timeout_s: float) -> None:
        self._jobs.put(None)
        self._thread.join(timeout_s)

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            try:
                job()
            except Exception:
                log.exception("a job of the %s thread failed", self._thread.name)
            del job  # or the job's data would stay in memory until the next job


class InlineWorker:
    """Runs each job at once, for tests and demos on a simulated clock."""

    backlog = 0

    def submit(self, job: Job) -> None:
        job()

    def finish(self, timeout_s: float) -> None:
        pass
