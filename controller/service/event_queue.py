"""The loop's queue, in which a device's unchanged reading waits for the loop's next turn.

Waking costs an idle loop more than the work that it then does, so it wakes once a second for all.
"""

import contextlib
import queue
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from controller.control.events import DeviceFailed, DeviceRead, Event


class EventQueue:
    def __init__(self) -> None:
        self._events: deque[Event] = deque()
        self._wakeups: queue.SimpleQueue[None] = queue.SimpleQueue()  # safe in a signal handler
        self._last: dict[str, object] = {}  # by device; each is written by its own thread alone

    def put(self, event: Event) -> None:
        self._events.append(event)
        if self._is_news(event):
            self._wakeups.put(None)

    def take(self, wait_s: float, most: int) -> Iterator[Event]:
        """If it is empty, waits up to `wait_s` for news. Later events are yielded too."""
        if not self._events:
            with contextlib.suppress(queue.Empty):
                self._wakeups.get(timeout=wait_s)
        for _ in range(most):
            while not self._wakeups.empty():  # first, so that no news is left without its wakeup
                self._wakeups.get()
            if not self._events:
                return
            yield self._events.popleft()

    def _is_news(self, event: Event) -> bool:
        if isinstance(event, DeviceRead):
            said: object = replace(event.reading, age_s=0.0, soc_age_s=None)
        elif isinstance(event, DeviceFailed):
            said = event
        else:
            return True
        before, self._last[event.device] = self._last.get(event.device), said
        return said != before
