"""Finds the form of profile that this wallbox obeys, and remembers which ones it does not."""

import math
from collections.abc import Iterable

from pydantic import ValidationError

from hw.chargers.ocpp.configuration import MAX_LEVEL, MAX_PERIODS, BoxConfiguration
from hw.chargers.ocpp.forms import ProfileForm, forms_to_try
from hw.clock import Clock
from hw.device_memory import DeviceMemory
from hw.links.pacing import RETRY_S, SLOW_RETRY_S, patience_s
from hw.settings import Section

REMEMBER_S = 30 * 86400  # so that one bad day does not cost the best form for ever
SEARCH_AGAIN_S = 12 * 3600  # each form that is accepted may be a write to the box's flash


class FailedForms(Section):
    forms: tuple[ProfileForm, ...] = ()
    at: float = 0


class FormSearch:
    def __init__(self, configuration: BoxConfiguration, memory: DeviceMemory, clock: Clock) -> None:
        self._configuration, self._memory, self._clock = configuration, memory, clock
        self._refused: set[ProfileForm] = set()
        self._ignored: set[ProfileForm] = set()
        self._gave_up_at = -math.inf
        self._retry_at: float | None = None
        self._retry_s = RETRY_S

    @property
    def gave_up(self) -> bool:
        """No form was obeyed. Until the next search, the best one that is accepted is used."""
        return self._clock.monotonic() - self._gave_up_at < SEARCH_AGAIN_S

    def candidates(self) -> list[ProfileForm]:
        if self._retry_at is not None and self._clock.monotonic() >= self._retry_at:
            self._refused, self._retry_at = set(), None
        keys, failed = self._configuration, self._failed_before()
        level = max(keys.number(MAX_LEVEL) or 0, 0)
        forms = forms_to_try(keys.units, level, one_period=keys.number(MAX_PERIODS) == 1)
        untried = (form for form in forms if form not in self._refused | self._ignored)
        return sorted(untried, key=failed.__contains__)

    def note_refused(self, forms: Iterable[ProfileForm]) -> None:
        self._refused.update(forms)

    def note_ignored(self, forms: Iterable[ProfileForm]) -> None:
        self._ignored.update(forms)

    def note_obeyed(self, form: ProfileForm) -> None:
        """Only now is it clear that the other forms were at fault, and not the box as a whole."""
        self._remember((self._failed_before() | self._refused | self._ignored) - {form})
        self._refused, self._ignored = set(), set()
        self._gave_up_at, self._retry_at, self._retry_s = -math.inf, None, RETRY_S

    def note_endless(self, form: ProfileForm) -> None:
        """The box did not end a pause of this form."""
        alike = {other for other in self.candidates() if other.ending == form.ending}
        self._remember(self._failed_before() | alike)

    def note_none_left(self) -> bool:
        """True if some were accepted, and so can be used again at once."""
        now = self._clock.monotonic()
        if self._ignored:
            self._ignored, self._gave_up_at = set(), now
            return True
        if self._retry_at is None:
            self._retry_at = now + patience_s(self._retry_s, self._clock)
            self._retry_s = min(2 * self._retry_s, SLOW_RETRY_S)
        return False

    def note_new_connection(self) -> None:
        """The owner may just have changed the setting that made it refuse everything."""
        if self._retry_at is not None:
            self._retry_at = -math.inf

    def _remember(self, forms: set[ProfileForm]) -> None:
        if forms != self._failed_before():
            failed = FailedForms(forms=tuple(forms), at=self._clock.now())
            self._memory.set("failed_forms", failed.model_dump(mode="json"))

    def _failed_before(self) -> set[ProfileForm]:
        try:
            failed = FailedForms.model_validate(self._memory.get("failed_forms") or {})
        except ValidationError:
            return set()
        return set(failed.forms) if abs(self._clock.now() - failed.at) < REMEMBER_S else set()
