import queue

import pytest

from controller.control.events import DeviceFailed, DeviceRead, Tick
from controller.service.event_queue import EventQueue
from hw.devices import Reading

PARKED = DeviceRead("vehicle", Reading(soc=50, plugged=True))
FAILED = DeviceFailed("vehicle", "no answer")


class WhileWaiting(queue.SimpleQueue):
    """Has something happen while the loop waits, and notes whether that wakes it."""

    def get(self, timeout=None):
        if timeout:
            self.happen()
            self.woken = not self.empty()
        return self.get_nowait()


@pytest.mark.parametrize(
    ("before", "event", "wakes"),
    [
        ([], PARKED, True),
        ([PARKED], PARKED, False),
        ([PARKED], DeviceRead("vehicle", Reading(soc=50, plugged=True, age_s=4)), False),
        ([PARKED], DeviceRead("vehicle", Reading(soc=50, plugged=False)), True),
        ([PARKED], DeviceRead("charger", PARKED.reading), True),
        ([PARKED], FAILED, True),
        ([FAILED], FAILED, False),
        ([PARKED, FAILED], PARKED, True),
        ([Tick()], Tick(), True),
    ],
)
def test_only_news_wakes_the_loop_but_every_event_reaches_it(before, event, wakes):
    events = EventQueue()
    events._wakeups = wakeups = WhileWaiting()
    for earlier in before:
        events.put(earlier)
    assert list(events.take(0, 9)) == before
    wakeups.happen = lambda: events.put(event)
    assert (list(events.take(1, 9)), wakeups.woken) == ([event], wakes)


def test_a_backlog_is_taken_in_order_and_without_waiting():
    events, sent = EventQueue(), [PARKED, PARKED, FAILED, Tick(), FAILED]
    for event in sent:
        events.put(event)
    assert [list(events.take(3600, 2)) for _ in range(3)] == [sent[:2], sent[2:4], sent[4:]]
