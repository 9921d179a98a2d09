"""Our calls to the wallbox. OCPP allows one at a time, and an answer may outlast many polls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ocpp.messages import Call, CallResult

from hw.chargers.ocpp.charge_point import ChargePoint
from hw.chargers.ocpp.fields import Payload, as_text
from hw.clock import Clock
from hw.links.pacing import patience_s

QUESTION_S = 5
COMMAND_S = 30
NO_ANSWER = "no answer"
UNSUPPORTED = ("NotImplemented", "NotSupported")
RESTS_S = (60, 600, 86400)  # for an action that has gone unanswered once, twice, and more often


@dataclass(frozen=True)
class OcppReply:
    status: str  # that of the result, or else the error's code, or NO_ANSWER
    payload: Payload = field(default_factory=dict)

    @property
    def accepted(self) -> bool:
        return self.status.lower() == "accepted"


@dataclass(frozen=True)
class OcppRequest:
    action: str
    payload: Payload
    then: Callable[[OcppReply], None] = lambda reply: None
    timeout_s: float = COMMAND_S
    effect: Callable[[], object] | None = None  # worth a short wait once the call is accepted


class OcppCalls:
    def __init__(self, box: ChargePoint, send: Callable[[str], None], clock: Clock) -> None:
        self.missed = 0  # in a row
        self._box, self._send, self._clock = box, send, clock
        self._count = 0
        self._pending: OcppRequest | None = None
        self._sent_at, self._epoch = 0.0, 0
        self._overdue: dict[str, OcppRequest] = {}  # questions, to which a late answer still helps
        self._failures: dict[str, tuple[int, float]] = {}

    def works(self, action: str) -> bool:
        """False for a while after the box has not answered it, or has dropped the link over it."""
        count, at = self._failures.get(action, (1, -math.inf))
        return self._clock.monotonic() - at >= RESTS_S[min(count, len(RESTS_S)) - 1]

    def rest(self, action: str) -> None:
        """Do without it for a while."""
        if self.works(action):
            self._failures[action] = 2, self._clock.monotonic()

    def start(self, request: OcppRequest) -> None:
        self._count += 1
        self._pending, self._epoch = request, self._box.epoch
        self._sent_at = self._clock.monotonic()
        self._send(Call(str(self._count), request.action, request.payload).to_json())

    def has_news(self) -> bool:
        return bool(self._box.replies) or self._epoch != self._box.epoch

    def collect(self) -> OcppReply | None:
        """Hands each answer to whoever asked, and returns that to the latest call."""
        latest = None
        while self._box.replies:
            message = self._box.replies.popleft()
            if isinstance(message, CallResult):
                payload = message.payload if isinstance(message.payload, dict) else {}
                reply = OcppReply(as_text(payload.get("status")), payload)
            else:
                reply = OcppReply(as_text(message.error_code) or "an error")
            if self._pending and str(message.unique_id) == str(self._count):
                request, self._pending, latest = self._pending, None, reply
            elif late := self._overdue.pop(str(message.unique_id), None):
                request = late
            else:
                continue
            self.missed = 0
            self._failures.pop(request.action, None)
            if reply.status in UNSUPPORTED and not isinstance(message, CallResult):
                self.rest(request.action)
            request.then(reply)
        if self._pending:
            waited_s = self._clock.monotonic() - self._sent_at
            overdue = waited_s >= patience_s(self._pending.timeout_s, self._clock)
            if overdue or self._epoch != self._box.epoch:
                self.give_up()
        return latest

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def give_up(self) -> None:
        request, self._pending = self._pending, None
        if request is None:
            return
        self.missed += 1
        count, _ = self._failures.get(request.action, (0, 0.0))
        # One call that is cut off by a lost link says nothing against its action.
        excused = not count and self._epoch != self._box.epoch
        self._failures[request.action] = (
            count + 1,
            -math.inf if excused else self._clock.monotonic(),
        )
        if request.timeout_s == QUESTION_S:
            self._overdue = dict([*self._overdue.items(), (str(self._count), request)][-4:])
        request.then(OcppReply(NO_ANSWER))
