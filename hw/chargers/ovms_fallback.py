"""A timer in the OVMS module that ends a pause if the controller never does.

It is a few lines of JavaScript, given to `script eval`. They live in RAM, so no flash is written.
"""

import json

from hw.clock import Clock
from hw.device_memory import DeviceMemory
from hw.links.ovms import OvmsLink, ShellCommand
from hw.links.pacing import patience_s

RENEW_S = 1800  # `script reload` removes the timer without a sign
RETRY_S = 60
CONFIRMATION = "chargetide-ok"

_CANCEL = "if(this.chargetideTimer)PubSub.unsubscribe(chargetideTimer);"
_CONFIRM = f'print("{CONFIRMATION}")'
CANCEL_SCRIPT = _CANCEL + _CONFIRM


def timer_script(wait_s: int, commands: list[str]) -> str:
    """Runs one command a minute, since the e-Golf drops one that is overtaken by the next.

    It does nothing if the car has been driven since.
    """
    return (
        f"{_CANCEL}this.chargetideTimer=(function(wait,commands){{"
        'var read=OvmsMetrics.AsFloat,due=read("m.monotonic")+wait,km=read("v.p.odometer");'
        'return PubSub.subscribe("ticker.60",function(){'
        'if(read("m.monotonic")<due)return;'
        'var next=(!km||read("v.p.odometer")-km<2)&&commands.shift();'
        "if(!next||!commands.length)PubSub.unsubscribe(chargetideTimer);"
        "if(next)OvmsCommand.Exec(next)"
        f"}})}})({wait_s},{json.dumps(commands)});{_CONFIRM}"
    )


class OvmsFallbackTimer:
    """A module that cannot run scripts is no error. It just has no fallback."""

    def __init__(self, link: OvmsLink, clock: Clock, memory: DeviceMemory) -> None:
        self._link = link
        self._clock = clock
        self._memory = memory  # so that a later process knows that there is a timer to cancel
        self._sent: ShellCommand | None = None
        self._sent_for: tuple[float | None, list[str], int] = (None, [], 0)

    @property
    def start(self) -> float | None:
        """When the timer that the module has confirmed will run."""
        start, _, restarts = self._sent_for
        held = self._confirmed() and restarts == self._link.restarts
        return start if held and start and start > self._clock.now() else None

    def set(self, start: float, commands: list[str]) -> None:
        wait_s = round(start - self._clock.now())
        if wait_s > 0:
            self._memory.set("timer", True)
            self._send(start, commands, timer_script(wait_s, commands))

    def cancel(self) -> None:
        if self._memory.get("timer"):
            self._send(None, [], CANCEL_SCRIPT)
            if self._sent and self._sent.answer is not None:
                self._memory.set("timer", False)

    def _confirmed(self) -> bool:
        return self._sent is not None and CONFIRMATION in (self._sent.answer or "")

    def _send(self, start: float | None, commands: list[str], script: str) -> None:
        wanted = start, commands, self._link.restarts
        if self._sent and wanted == self._sent_for:
            wait_s = RETRY_S if self._sent.answer is None else RENEW_S
            if self._clock.monotonic() - self._sent.sent_at < patience_s(wait_s, self._clock):
                return
        self._sent, self._sent_for = self._link.run(f"script eval '{script}'"), wanted
