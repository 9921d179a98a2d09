"""Follows each alert from its start to its end, and says what the phone has yet to be told.

There is no queue. What is due is worked out from the present alerts, so nothing stale is sent.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.service.notifications import wording
from controller.service.notifications.wording import READINESS, Notification
from controller.time import HOUR_S, MINUTE_S

OVER_S = 5 * MINUTE_S  # an alert that returns sooner has only flickered
RECURRING_S = 6 * HOUR_S
OVER_IF_RECURRING_S = HOUR_S
OVER_AFTER_RESTART_S = 15 * MINUTE_S  # some faults take minutes to be found again
OVER_TOO_OLD_S = 12 * HOUR_S
SAME_DEPARTURE_S = 18 * HOUR_S
URGENT = "urgent "


@dataclass
class Episode:
    """One spell of an alert, flickers included. Times are monotonic, but for `told_wall`."""

    code: str
    over_s: float
    text: str | None = None  # None while it is not raised
    last_raised: float = 0.0
    held_s: dict[str, float] = field(default_factory=dict)  # by gist
    told: list[str] = field(default_factory=list)  # the gists that were sent
    told_wall: float = 0.0


class DueNotification(NamedTuple):
    notification: Notification
    subject: str
    gists: tuple[str, ...]  # none if it says that the alert is over


class Episodes:
    def __init__(self, saved: Any, mono: float) -> None:
        """`saved` is what `to_save` gave, or anything else if the file was damaged."""
        self._episodes: dict[str, Episode] = {}
        self._ended: dict[str, float] = {}
        self._mono, self._wall = mono, 0.0
        for entry in saved if isinstance(saved, list) else ():
            match entry:
                case [str(code), list(told), float(wall)]:
                    self._episodes[_subject(code)] = Episode(
                        code, OVER_AFTER_RESTART_S, last_raised=mono, told=told, told_wall=wall
                    )

    def to_save(self) -> list[Any]:
        return [[e.code, list(e.told), e.told_wall] for e in self._episodes.values() if e.told]

    def observe(self, alerts: dict[str, str], mono: float, wall: float) -> None:
        elapsed_s, self._mono, self._wall = mono - self._mono, mono, float(wall)
        for subject, episode in list(self._episodes.items()):
            if episode.text is not None:
                gist = wording.gist_of(episode.code, episode.text)
                episode.held_s[gist] = episode.held_s.get(gist, 0) + elapsed_s
                episode.text, episode.last_raised = None, mono
            elif episode.code in READINESS and "clock" in alerts:
                episode.last_raised = mono  # readiness is not judged on a doubtful clock
            if self._is_forgotten(episode):
                del self._episodes[subject]
        for code, text in alerts.items():
            subject = _subject(code)
            recurring = mono - self._ended.get(subject, -math.inf) < RECURRING_S
            episode = self._episodes.setdefault(subject, Episode(code, OVER_S))
            episode.code, episode.text, episode.last_raised = code, text, mono
            episode.over_s = OVER_IF_RECURRING_S if recurring else OVER_S

    def next_due(self) -> DueNotification | None:
        order = ("urgent", "default", "low")
        return min(
            self._due(), key=lambda due: order.index(due.notification.priority), default=None
        )

    def note_sent(self, due: DueNotification) -> None:
        episode = self._episodes.get(due.subject)
        if episode is None:
            return
        if due.gists:
            episode.told += [gist for gist in due.gists if gist not in episode.told]
            episode.told_wall = self._wall
        else:
            del self._episodes[due.subject]
            self._ended[due.subject] = self._mono

    def _is_forgotten(self, episode: Episode) -> bool:
        """Whether it has ended with nothing more to say."""
        restored = episode.told and not episode.held_s
        if restored and episode.code in READINESS:
            return self._wall - episode.told_wall > SAME_DEPARTURE_S
        says_over = episode.told and wording.rule_for(episode.code).ends
        return self._mono - episode.last_raised > (OVER_TOO_OLD_S if says_over else episode.over_s)

    def _due(self) -> Iterator[DueNotification]:
        raised = {episode.code for episode in self._episodes.values() if episode.text is not None}
        for subject, episode in self._episodes.items():
            code, text, rule = episode.code, episode.text, wording.rule_for(episode.code)
            if text is None:
                if (
                    episode.told
                    and rule.ends
                    and self._mono - episode.last_raised >= episode.over_s
                ):
                    yield DueNotification(wording.over(code), subject, ())
                continue
            gist = wording.gist_of(code, text)
            # A target that was far off is sent once more when it is the next day's.
            gists = (gist, URGENT + gist) if wording.is_urgent(code, text) else (gist,)
            lasting = episode.held_s.get(gist, 0) >= rule.hold_s
            if lasting and gists[-1] not in episode.told and rule.follows_from not in raised:
                yield DueNotification(wording.raised(code, text), subject, gists)


def _subject(code: str) -> str:
    return "readiness" if code in READINESS else code
