"""The driver. Each of its calls makes those OCPP calls that are due, for a few seconds at most."""

import time
from collections.abc import Callable
from functools import partial
from threading import Condition
from typing import Protocol

from hw.chargers import levels
from hw.chargers.ocpp.calls import COMMAND_S, NO_ANSWER, OcppCalls, OcppReply, OcppRequest
from hw.chargers.ocpp.charge_point import ChargePoint
from hw.chargers.ocpp.configuration import BoxConfiguration
from hw.chargers.ocpp.diagnosis import Row, diagnose_box
from hw.chargers.ocpp.endpoint import OcppEndpoint
from hw.chargers.ocpp.forms import ChargingLimit
from hw.chargers.ocpp.profile_keeper import ProfileKeeper
from hw.chargers.ocpp.questions import BoxQuestions
from hw.chargers.ocpp.server import OcppServer
from hw.chargers.ocpp.starter import TransactionStarter
from hw.devices import DeviceError, Fallback, Reading
from hw.links.pacing import patience_s
from hw.wiring import Wiring

FIRST_DIAL_S = 150  # before a box that has never dialled is an error
LONGEST_PAUSE_S = 6 * 3600  # without a fallback; it is renewed for as long as the daemon lives
# These are real seconds.
CALL_S = 3
ANSWER_S = 2
EFFECT_S = 1
REDIAL_S = 8  # for `chargetide release`, which gets one chance

Source = Callable[[], OcppRequest | None]


class OcppLink(Protocol):
    """Hold `lock`, which guards the charge point, for every method but `close`."""

    lock: Condition
    complaint: str | None  # why a connection was last refused or ended

    def listen(self) -> None: ...

    def send(self, text: str) -> None: ...

    def wait(self, condition: Callable[[], object], real_s: float) -> bool: ...

    def hang_up(self) -> None: ...

    def close(self) -> None: ...


class OcppCharger:
    def __init__(
        self,
        wiring: Wiring,
        link: Callable[[OcppEndpoint, ChargePoint], OcppLink] = OcppServer,
    ) -> None:
        self.capabilities = levels.wallbox(wiring.charger, wiring.rating)
        self._mains = levels.Mains.of(wiring.charger, wiring.rating)
        self._top_amps = self._mains.amps(self.capabilities.levels_kw[-1])
        self._endpoint = OcppEndpoint.of(wiring.charger)
        self._clock, self._memory = wiring.clock, wiring.memory("ocpp")
        box = self._box = ChargePoint(wiring.clock, self._mains, wiring.on_news)
        self._link = link(self._endpoint, box)
        calls = self._calls = OcppCalls(box, self._link.send, wiring.clock)
        self._questions = BoxQuestions(box, calls, wiring.clock)
        self._keys = BoxConfiguration(box, calls, self._memory)
        self._starter = TransactionStarter(box, self._keys, wiring)
        self._profiles = ProfileKeeper(box, calls, self._keys, wiring, self._top_amps)
        self._fallback: Fallback | None = None
        self._first_call_at: float | None = None
        self._greeted_epoch = 0

    def read(self) -> Reading:
        with self._link.lock:
            box = self._box
            if self._awaits_first_dial():
                return Reading()
            self._work()
            sample = box.sample
            return Reading(
                plugged=box.plugged,
                power_kw=sample.kw if sample else 0.0 if box.is_drawing is False else None,
                charging=box.is_drawing,
                fault=box.fault,
                age_s=self._clock.monotonic() - sample.at if sample and box.is_drawing else 0.0,
                fallback_start=self._profiles.fallback_start,
            )

    def set_fallback(self, fallback: Fallback | None) -> None:
        self._fallback = fallback

    def set_power(self, kw: float) -> None:
        limit = self._limit(levels.known_level(self.capabilities, kw), self._fallback)

        def profile() -> OcppRequest | None:
            # A pause for a car that has just left would be left behind for the next one.
            if self._box.plugged is False or self._box.just_stopped:
                return self._profiles.free()
            # A profile for the session alone is the safest, so the session is waited for.
            if self._starter.is_starting and not self._profiles.holds_back:
                return None
            return self._profiles.keep(limit)

        with self._link.lock:
            if self._awaits_first_dial():
                return
            self._work(partial(self._starter.request, at_once=False), profile, self._keys.change)
            self._raise_any_problem()

    def release(self, max_kw: float | None = None) -> None:
        limit = self._limit(levels.highest_within(self.capabilities, max_kw), None)
        limited = limit.amps < self._top_amps
        profile = partial(self._profiles.keep, limit) if limited else self._profiles.free
        with self._link.lock:
            one_chance = self._first_call_at is None
            self._recall()
            if not (limited or self._profiles.holds_back or self._box.connected):
                if not one_chance:
                    self._listen()
                return
            self._listen()
            if one_chance:
                self._link.wait(lambda: self._box.connected, REDIAL_S)
            start = partial(self._starter.request, at_once=one_chance)
            self._work(profile, start, self._keys.change, hurried=one_chance)
            self._raise_any_problem()
            if (limited or self._profiles.holds_back) and not self._profiles.holds(limit):
                raise DeviceError("the wallbox has not yet confirmed its release")

    def reset(self) -> None:
        kinds, replies = ["Soft", "Hard"], list[OcppReply]()

        def request() -> OcppRequest | None:
            # A box that has not answered may be restarting already.
            if not kinds or any(reply.status != "Rejected" for reply in replies):
                return None
            return OcppRequest("Reset", {"type": kinds.pop(0)}, replies.append)

        with self._link.lock:
            self._listen()
            self._work(request, must_stay=False)
            if len(kinds) == 2:
                raise DeviceError("the wallbox is too busy to be restarted")
            if replies and not replies[-1].accepted and replies[-1].status != NO_ANSWER:
                raise DeviceError(f"the wallbox will not restart ({replies[-1].status})")

    def diagnose(self) -> list[Row]:
        with self._link.lock:
            try:
                self._listen()
                self._work()
            except DeviceError as error:
                return [("ocpp link", False, str(error))]
            return list(diagnose_box(self._box, self._keys, self._profiles.held, self._memory))

    def close(self) -> None:
        self._link.close()
        self._profiles.save()

    def _limit(self, kw: float, fallback: Fallback | None) -> ChargingLimit:
        amps, now = self._mains.amps(kw), self._clock.now()
        if fallback and fallback.start > now:
            after = self._mains.amps(levels.highest_within(self.capabilities, fallback.kw))
            if after > amps:
                end = fallback.start
                return ChargingLimit(amps=amps, end=end, amps_after=after, is_fallback=True)
        if amps:
            return ChargingLimit(amps=amps)
        return ChargingLimit(amps=0, end=now + LONGEST_PAUSE_S, amps_after=self._top_amps)

    def _recall(self) -> float:
        if self._first_call_at is None:
            self._first_call_at = self._clock.monotonic()
            self._profiles.recall()
        return self._first_call_at

    def _listen(self) -> float:
        """Returns the time of the first call."""
        first_call_at = self._recall()
        self._link.listen()
        return first_call_at

    def _awaits_first_dial(self) -> bool:
        started_at = self._listen()
        recent = self._clock.monotonic() - started_at < patience_s(FIRST_DIAL_S, self._clock)
        return recent and not self._box.epoch and not self._link.complaint

    def _work(self, *orders: Source, hurried: bool = False, must_stay: bool = True) -> None:
        """Ask what is not known, then give the orders that are due, in that order."""
        box, calls, questions = self._box, self._calls, self._questions
        deadline = time.monotonic() + (2 * CALL_S if hurried else CALL_S)
        sources = (questions.status, self._keys.question, questions.meter, *orders)
        calls.collect()
        if box.connected and questions.link_is_dead:
            self._link.hang_up()
            self._link.complaint = "it stopped answering"
        self._require_connection()
        if self._greeted_epoch != box.epoch:
            # A box that is about to send its BootNotification may drop what comes before.
            self._link.wait(lambda: box.has_spoken or not box.connected, EFFECT_S)
            self._greeted_epoch = box.epoch
        self._note_identity()
        while box.connected and not calls.busy and time.monotonic() < deadline:
            due = (source() for source in (*sources, questions.sign_of_life))
            if (request := next(filter(None, due), None)) is None:
                break
            self._call(request, deadline, hurried)
        if must_stay:
            self._require_connection()

    def _call(self, request: OcppRequest, deadline: float, hurried: bool) -> None:
        calls, link = self._calls, self._link
        calls.start(request)
        dispensable = request.timeout_s < COMMAND_S
        wait_s = EFFECT_S if hurried and dispensable else 2 * CALL_S if hurried else ANSWER_S
        link.wait(calls.has_news, min(wait_s, deadline - time.monotonic()))
        reply = calls.collect()
        if reply and reply.accepted and request.effect:
            link.wait(request.effect, min(EFFECT_S, deadline - time.monotonic()))
        elif hurried and dispensable:
            calls.give_up()

    def _note_identity(self) -> None:
        identity, known = self._box.identity, self._memory.get("identity")
        if identity is None or identity == known:
            return
        if known is not None:
            for lesson in ("failed_forms", "changes_tried", "needs_remote_start", "problem"):
                self._memory.set(lesson, None)
            self._profiles.forget()
        self._memory.set("identity", identity)

    def _require_connection(self) -> None:
        if not self._box.connected:
            advice = f"it must dial {self._endpoint.url}, and may take minutes to try again"
            raise DeviceError(f"the wallbox is not connected: {self._link.complaint or advice}")

    def _raise_any_problem(self) -> None:
        if problem := self._profiles.problem or self._starter.problem:
            raise DeviceError(problem)
