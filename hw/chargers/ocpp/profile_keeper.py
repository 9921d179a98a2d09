"""Keeps one profile of ours in the wallbox. It writes only for a change, or on evidence."""

import contextlib
import logging
import math
from collections import deque
from functools import partial

from pydantic import ValidationError

from hw.chargers.levels import Mains
from hw.chargers.ocpp.calls import NO_ANSWER, QUESTION_S, OcppCalls, OcppReply, OcppRequest
from hw.chargers.ocpp.charge_point import ChargePoint, OcppTransaction
from hw.chargers.ocpp.configuration import BoxConfiguration
from hw.chargers.ocpp.evidence import MARGIN_AMPS, Obedience, obedience
from hw.chargers.ocpp.fields import Payload
from hw.chargers.ocpp.form_search import FormSearch
from hw.chargers.ocpp.forms import (
    DEFAULT,
    MAX,
    PROFILE_ID,
    TX,
    ChargingLimit,
    ProfileForm,
    WrittenProfile,
)
from hw.links.pacing import patience_s
from hw.wiring import Wiring

log = logging.getLogger(__name__)

REACT_S = 30  # for the box, and then the car, to follow a profile
LIKELY_FORMS = 3  # once so many are ignored it is an error, although the search goes on
RENEW_S = 600  # before a pause that has no fallback runs out
CLOCK_REWRITE_S = 600
SAVES, SAVES_WITHIN_S = 4, 7200  # following the sun changes the profile too often for an SD card
CLEAR = "ClearChargingProfile"
NONE, UNSURE = "none", "unsure"  # in the memory, in place of a profile
# With no record of what the box holds, assume the worst.
ANY_PAUSE = WrittenProfile(form=ProfileForm(purpose=MAX, level=-1), limit=ChargingLimit(amps=0))


class ProfileKeeper:
    def __init__(
        self,
        box: ChargePoint,
        calls: OcppCalls,
        configuration: BoxConfiguration,
        wiring: Wiring,
        top_amps: int,
    ) -> None:
        self.problem: str | None = None
        self._box, self._calls, self._configuration = box, calls, configuration
        self._clock, self._memory = wiring.clock, wiring.memory("ocpp")
        self._mains, self._top_amps = Mains.of(wiring.charger, wiring.rating), top_amps
        self._search = FormSearch(configuration, self._memory, wiring.clock)
        self.held: WrittenProfile | None = ANY_PAUSE
        self._to_clear: list[Payload] = []
        self._wanted: ChargingLimit | None = None
        self._written_at = self._judge_from = -math.inf
        self._epoch, self._boots = box.epoch, box.boots
        self._trusted = True  # it was seen to work, or was inherited
        self._contradicted = self._rewrite = self._resent = self._timed_out = False
        self._remedies = self._forms_ignored = 0
        self._charging_at_zero = False
        self._refusal = ""
        self._unsaved = False
        self._saved_at = deque([-math.inf] * SAVES, SAVES)

    def recall(self) -> None:
        """Take up what the last process left in the box."""
        stored = self._memory.get("profile")
        with contextlib.suppress(ValidationError):
            self.held = None if stored == NONE else WrittenProfile.model_validate(stored)
        if self.held is ANY_PAUSE:
            self._clear_all()
        elif (held := self.held) and held.transaction_id is not None:
            self._box.transaction = OcppTransaction(
                held.transaction_id, held.transaction_start, confirmed=False
            )
        if self.held:
            self._box.clock.offset_s = self.held.clock_offset_s

    def save(self, at_once: bool = True) -> None:
        """Note what the box holds. Until then, a process that follows a crash writes it afresh."""
        now = self._clock.monotonic()
        if self._unsaved and (at_once or now - self._saved_at[0] >= SAVES_WITHIN_S):
            self._unsaved = False
            self._saved_at.append(now)
            self._memory.set("profile", self.held.model_dump(mode="json") if self.held else NONE)

    def forget(self) -> None:
        """It is another box, or another firmware."""
        self._search = FormSearch(self._configuration, self._memory, self._clock)
        self.held, self._unsaved = ANY_PAUSE, False
        self._clear_all()

    @property
    def holds_back(self) -> bool:
        """Whether a profile of ours may be keeping a car from its full power."""
        self._drop_if_ended()
        held = self.held
        return held is not None and (held.limit.amps < self._top_amps or not held.accepted)

    @property
    def fallback_start(self) -> float | None:
        self._drop_if_ended()
        held = self.held
        if not held or not held.limit.is_fallback or not self._is_in_force(held):
            return None
        doubted = self._contradicted or self.problem or self._search.gave_up
        if doubted or not self._box.in_transaction:
            return None
        return held.end if held.end and held.end > self._clock.now() else None

    def holds(self, limit: ChargingLimit) -> bool:
        return self.held is not None and self._serves(self.held, limit)

    def free(self) -> OcppRequest | None:
        """The next call that leaves the box to charge by itself."""
        self._drop_if_ended()
        # In a session the full limit is written, as a box may keep the last one after a clear.
        idle = self._box.status is not None and not self._box.in_transaction
        if self.held and not idle:
            return self._lift()
        self.problem = None
        if request := self._next_clear():
            return request
        if not self.holds_back:
            return None
        if self._calls.works(CLEAR):
            return self._clear({"id": PROFILE_ID})
        return self._lift()

    def keep(self, limit: ChargingLimit) -> OcppRequest | None:
        """The next call that brings the box to this limit, or None if it is there."""
        self._drop_if_ended()
        self._note_epoch()
        self.save(at_once=False)
        if self._wanted is None or self._wanted.amps != limit.amps:
            self.problem, self._remedies, self._resent = None, 0, False
        self._wanted = limit
        if self.held and not self._rewrite and self._serves(self.held, limit):
            reset = self._judge(self.held, limit.amps)
            if not self._rewrite:
                return reset
        return self._next_clear() or self._write(limit)

    def _lift(self) -> OcppRequest | None:
        request = self.keep(ChargingLimit(amps=self._top_amps))
        # A box that takes no profile, and is not suspended, holds none of ours.
        if not request and self.held is ANY_PAUSE and self._box.status != "SuspendedEVSE":
            self._hold(None)
        if self.held is None:
            self.problem = None
        return request

    def _drop_if_ended(self) -> None:
        held = self.held
        if held and held.form.purpose == TX and not self._same_transaction(held):
            # It may only be the id that is not known any more.
            unsure = self._box.in_transaction
            self._hold(ANY_PAUSE if unsure and not self._box.transaction else None)

    def _note_epoch(self) -> None:
        if self._epoch != self._box.epoch:
            self._epoch = self._box.epoch
            self._search.note_new_connection()

    def _same_transaction(self, held: WrittenProfile) -> bool:
        transaction = self._box.transaction
        return transaction is not None and transaction.id == held.transaction_id

    def _is_in_force(self, held: WrittenProfile) -> bool:
        return held.accepted and (not held.counts_from_transaction or self._same_transaction(held))

    def _serves(self, held: WrittenProfile, limit: ChargingLimit) -> bool:
        now, old, box_clock = self._clock.now(), held.limit, self._box.clock
        if not self._is_in_force(held):
            return False
        drifted = abs(box_clock.offset_s - held.clock_offset_s) > box_clock.tolerance_s
        # The first correction is made at once, and a clock that wanders is not chased.
        may_correct = not held.clock_offset_s or self._since_written(CLOCK_REWRITE_S)
        if held.end is not None and drifted and may_correct:
            return False
        if held.end is not None and now >= held.end:
            after = old.amps_after if held.form.ending == "periods" else self._top_amps
            return limit == ChargingLimit(amps=after)
        if old.amps != limit.amps:
            return False
        if held.form.ending is None or old == limit:
            return True
        if old.is_fallback or limit.is_fallback or old.end is None:
            return False
        return old.end - now > RENEW_S

    def _judge(self, held: WrittenProfile, amps: int) -> OcppRequest | None:
        box, now = self._box, self._clock.monotonic()
        ended = held.end is not None and held.limit.amps != amps
        verdict = obedience(box, held.form.amps(amps), self._mains, self._judge_from)
        if not amps and box.status == "Charging":
            # Some boxes say Charging at 0 A. Once the meter has shown that, only it is believed.
            self._charging_at_zero |= verdict is Obedience.PROVEN
            if self._charging_at_zero and box.sample is None:
                verdict = Obedience.UNKNOWN
        if verdict in (Obedience.PROVEN, Obedience.PLAUSIBLE):
            self.problem, self._contradicted, self._remedies = None, False, 0
            self._boots = box.boots
            if verdict is Obedience.PROVEN and not self._trusted and amps < self._top_amps:
                self._trusted, self._resent, self._forms_ignored = True, False, 0
                self._search.note_obeyed(held.form)
                self._memory.set("problem", None)
        elif verdict is Obedience.UNKNOWN:
            # With no meter there is no telling whether a limit has outlived a restart.
            restarted = self._boots != box.boots and amps < self._top_amps
            self._rewrite = restarted and box.sample is None and self._since_status(REACT_S)
        elif ended and held.end is not None:
            if self._clock.now() - held.end > box.clock.tolerance_s:
                self._search.note_endless(held.form)
                self._rewrite = True
        elif now >= self._judge_from and (
            box.sample or self._trusted or self._since_written(2 * REACT_S)
        ):
            self._contradicted = True
            if verdict is Obedience.HOLDS_BACK:
                return self._remedy_holding_back()
            self._remedy_excess(held, amps)
        return None

    def _remedy_excess(self, held: WrittenProfile, amps: int) -> None:
        if not self._search.gave_up:
            # The profile may only have been lost, so the first form gets a second chance.
            if self._resent:
                log.info("the wallbox did not obey a profile (%s)", held.form)
                self._search.note_ignored(self._forms_alike(held))
                self._forms_ignored += 1
            self._resent = self._rewrite = True
        if self._forms_ignored >= LIKELY_FORMS or self._search.gave_up:
            self._complain(
                f"the wallbox accepts a limit of {amps} A and does not obey it; "
                "let OCPP control the current in its settings"
            )

    def _remedy_holding_back(self) -> OcppRequest | None:
        """The form is not blamed, since the box's own load management looks just the same."""
        transaction = self._box.transaction
        self._remedies += 1
        if self._remedies == 2:
            self._clear_all()
        if self._remedies <= 2:
            self._rewrite = True
        elif self._remedies == 3 and transaction and transaction.faulted:
            # After a fault some boxes keep their profile until they restart.
            self._judge_from = self._clock.monotonic() + patience_s(REACT_S, self._clock)
            return OcppRequest("Reset", {"type": "Soft"})
        else:
            self.problem = (
                "the wallbox offers no power although its profile allows it; turn off its own "
                "schedule or solar mode, check its load management, or restart it"
            )
        return None

    def _write(self, limit: ChargingLimit) -> OcppRequest | None:
        for form in self._search.candidates():
            profile = self._profile(form, limit)
            if (payload := profile.payload(self._clock.now(), self._mains)) is None:
                continue
            old = self.held and self.held.form
            # A box should replace a profile by its id, but may do so only by purpose and level.
            moves = old and (old.purpose, old.level) != (form.purpose, form.level)
            if moves and self._calls.works(CLEAR):
                return self._clear({"id": PROFILE_ID})
            self._memory.set("profile", UNSURE)
            self._unsaved = False
            return OcppRequest("SetChargingProfile", payload, partial(self._take_reply, profile))
        if self._search.note_none_left():
            return self._write(limit)
        advice = (
            "it has no smart charging, so it cannot be controlled by OCPP"
            if self._configuration.lacks_smart_charging
            else "turn on its load management, and leave its cloud or app mode"
        )
        self._complain(f"the wallbox takes no charging profile ({self._refusal}); {advice}")
        return None

    def _profile(self, form: ProfileForm, limit: ChargingLimit) -> WrittenProfile:
        transaction = self._box.transaction
        return WrittenProfile(
            form=form,
            limit=limit,
            transaction_id=transaction.id if transaction else None,
            transaction_start=transaction.started if transaction else None,
            clock_offset_s=self._box.clock.offset_s,
        )

    def _forms_alike(self, profile: WrittenProfile) -> list[ProfileForm]:
        """Those that would put the very same message on the wire."""
        now = self._clock.now()
        sent = profile.payload(now, self._mains)
        return [profile.form] + [
            form
            for form in self._search.candidates()
            if profile.model_copy(update={"form": form}).payload(now, self._mains) == sent
        ]

    def _take_reply(self, profile: WrittenProfile, reply: OcppReply) -> None:
        transaction, now = self._box.transaction, self._clock.monotonic()
        timed_out, self._timed_out = self._timed_out, False
        self._refusal = reply.status or "an empty answer"
        if reply.accepted:
            self._hold(profile.model_copy(update={"accepted": True}))
            if amps := profile.limit.amps:
                # Or the last sample would pass for a breach of the new limit.
                self._box.forget_power_above(self._mains.kw(amps + MARGIN_AMPS))
            self._written_at, self._boots = now, self._box.boots
            self._judge_from = now + patience_s(REACT_S, self._clock)
            self._rewrite = self._trusted = self._contradicted = False
            if self._forms_ignored < LIKELY_FORMS:
                self.problem = None
        elif reply.status == NO_ANSWER:
            self.held, self._timed_out = profile, not timed_out
            if timed_out:
                self.problem = "the wallbox has not answered a charging profile"
                self._search.note_refused(self._forms_alike(profile))
        elif profile.form.purpose == TX and not self._same_transaction(profile):
            pass  # the session has just ended
        elif profile.form.purpose == TX and transaction and not transaction.confirmed:
            self._box.transaction = None  # its id may be out of date
        else:
            self._search.note_refused(self._forms_alike(profile))

    def _clear_all(self) -> None:
        """An earlier central system may have left profiles that outrank ours.

        A ChargePointMaxProfile is left alone, as it may guard the house's fuse.
        """
        self._to_clear = [{"chargingProfilePurpose": purpose} for purpose in (TX, DEFAULT)]

    def _next_clear(self) -> OcppRequest | None:
        if not self._to_clear or not self._calls.works(CLEAR):
            self._to_clear = []  # later it would take our own profile with it
            return None
        return self._clear(self._to_clear.pop())

    def _clear(self, criteria: Payload) -> OcppRequest:
        def take_reply(reply: OcppReply) -> None:
            if reply.status in ("Accepted", "Unknown"):
                if "id" in criteria:
                    self._hold(None)
            elif "id" in criteria and reply.status != NO_ANSWER:
                self._calls.rest(CLEAR)

        return OcppRequest(CLEAR, criteria, take_reply, timeout_s=2 * QUESTION_S)

    def _hold(self, profile: WrittenProfile | None) -> None:
        self.held, self._unsaved = profile, True
        self.save(at_once=False)
        if self._unsaved:
            self._memory.set("profile", UNSURE)

    def _complain(self, problem: str) -> None:
        if self.problem != problem:
            self._memory.set("problem", problem)  # for `check`, which changes nothing in the box
            self.problem = problem

    def _since_written(self, seconds: float) -> bool:
        return self._clock.monotonic() - self._written_at >= patience_s(seconds, self._clock)

    def _since_status(self, seconds: float) -> bool:
        return self._clock.monotonic() - self._box.status_since >= patience_s(seconds, self._clock)
