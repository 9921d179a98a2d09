"""Alerts that were raised from outside the core."""

from controller.control.events import Trouble


class Troubles:
    def __init__(self) -> None:
        self._raised: dict[str, tuple[str, float]] = {}

    def note(self, trouble: Trouble, mono: float) -> None:
        if trouble.text is None:
            self.end(trouble.code)
        else:
            self._raised[trouble.code] = trouble.text, mono + trouble.lasts_s

    def end(self, code: str) -> None:
        self._raised.pop(code, None)

    def current(self, mono: float) -> dict[str, str]:
        return {code: text for code, (text, until) in self._raised.items() if mono < until}
