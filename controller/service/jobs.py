"""Carries out the core's slow effects. Each result goes back to it as an event or an ack."""

import logging
from collections.abc import Callable
from dataclasses import replace

from controller.control.events import (
    NOTICE_S,
    Ack,
    Event,
    HabitsLearnt,
    MakeQuote,
    PlanMade,
    Refit,
    Save,
    SetAlert,
    Solve,
)
from controller.control.history.saved_state import Changes
from controller.control.plan import make_plan, make_quote
from controller.errors import InputError
from controller.habits.history import History
from controller.habits.learning import learn
from controller.service.kernel_cache import warm_up
from controller.service.refit import learn_in_child
from controller.service.store import Store
from controller.service.workers import InlineWorker, Job, ThreadWorker, Worker

log = logging.getLogger(__name__)

MAX_WAITING_QUOTES = 8
FINISH_S = 10


class Jobs:
    def __init__(
        self,
        store: Store,
        post: Callable[[Event], None],
        publish_ack: Callable[[Ack], None],
        threaded: bool,
    ) -> None:
        self._store, self._post, self._publish_ack = store, post, publish_ack
        self._learn = learn_in_child if threaded else learn
        self._planner, self._learner, self._writer = (
            _worker(name, threaded) for name in ("planner", "learner", "store")
        )
        self._reported_repair: str | None = None
        self._planner.submit(warm_up)
        self._report_store()

    def start(self, effect: Solve | MakeQuote | Refit | Save) -> None:
        match effect:
            case Solve():
                self._planner.submit(lambda: self._solve(effect))
            case MakeQuote(ack=ack) if self._planner.backlog >= MAX_WAITING_QUOTES:
                self._answer(replace(ack, accepted=False, reason="too many quotes are waiting"))
            case MakeQuote():
                self._planner.submit(lambda: self._quote(effect))
            case Refit():
                self._writer.submit(lambda: self._fetch_history(effect))
            case Save():
                self._writer.submit(lambda: self._save(effect))

    def on_planner_thread(self, job: Job) -> None:
        self._planner.submit(job)

    def retry_store(self) -> None:
        """The core saves nothing while the clock is in doubt, which would leave the alert up."""
        if self._store.failure:
            self._writer.submit(self._save_what_is_left)

    def finish(self) -> None:
        self._planner.finish(0)
        self._learner.finish(0)
        self._writer.submit(self._store.close)
        self._writer.finish(FINISH_S)

    def _solve(self, effect: Solve) -> None:
        try:
            self._post(PlanMade(make_plan(effect.request)))
        except Exception as error:
            log.exception("planning failed")
            self._post(PlanMade(None, repr(error)))

    def _quote(self, effect: MakeQuote) -> None:
        try:
            ack = replace(effect.ack, quote=make_quote(effect.request, effect.proposed))
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("a quote failed")
            ack = replace(effect.ack, accepted=False, reason=str(error))
        self._answer(ack)

    def _fetch_history(self, effect: Refit) -> None:
        if self._store.failure:
            return  # already an alert; the habits in use stay
        try:
            history = self._store.history()
        except Exception as error:
            self._fail_to_learn(error)
            return
        if (
            history.trips
            or history.charges
            or any(session.departure_seen for session in history.sessions)
        ):
            self._learner.submit(lambda: self._refit(history, effect))

    def _refit(self, history: History, effect: Refit) -> None:
        try:
            self._post(HabitsLearnt(self._learn(history, effect.wall, effect.config)))
        except Exception as error:
            self._fail_to_learn(error)

    def _fail_to_learn(self, error: Exception) -> None:
        self._post(SetAlert("learning", f"Learning failed, so older habits are in use: {error}."))

    def _save(self, effect: Save) -> None:
        if effect.changes or (self._store.failure and any(a.must_be_saved for a in effect.acks)):
            self._store.save(effect.changes)
            self._report_store()
        for ack in effect.acks:
            if ack.must_be_saved and self._store.failure:
                why = "it could not be saved, so it is obeyed only until a restart; send it again"
                ack = replace(ack, accepted=False, reason=why)
            elif ack.accepted and self._store.failure:
                ack = replace(
                    ack, reason=f"{ack.reason}; it could not be saved, so a restart ends it"
                )
            self._answer(ack)

    def _save_what_is_left(self) -> None:
        self._store.save(Changes())
        self._report_store()

    def _report_store(self) -> None:
        self._post(SetAlert("store", self._store.failure))
        if self._store.repair != self._reported_repair:
            self._reported_repair = self._store.repair
            self._post(SetAlert("store_repaired", self._store.repair, lasts_s=NOTICE_S))

    def _answer(self, ack: Ack) -> None:
        (ack.reply or self._publish_ack)(ack)


def _worker(name: str, threaded: bool) -> Worker:
    return ThreadWorker(name) if threaded else InlineWorker()
