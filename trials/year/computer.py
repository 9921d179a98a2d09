"""The real daemon, store and drivers, with a power supply and a clock that fail."""

import contextlib
import shutil
from pathlib import Path

from controller.config import Config
from controller.control.events import Event, NewHour, PlanMade
from controller.control.status.view import View
from controller.service.daemon import Daemon
from controller.service.devices import Devices, open_configured
from controller.time import HOUR_S
from hw.clock import ManualClock


class SlowDaemon(Daemon):
    """Its plans can be held back, as they are while the kernel compiles."""

    held: list[Event] | None = None

    def post(self, event: Event) -> None:
        if self.held is not None and isinstance(event, PlanMade):
            self.held.append(event)
        else:
            super().post(event)

    def let_plans_through(self) -> None:
        held, self.held = self.held or [], None
        for event in held:
            self.post(event)


class Computer:
    def __init__(self, config: Config, true_clock: ManualClock, scratch: Path) -> None:
        self.config = config
        self.clock = ManualClock(true_clock.now())
        self.daemon: SlowDaemon | None = None
        self.alerts: dict[str, str] = {}  # as last published to the page, journal and broker
        self.set_kw = 0.0  # as last published; it only paces the steps
        self.boots = 0
        self.synchronised = True
        self.compiling = self.has_news = False
        self.booted_wrong = False  # and the clock has not been right since
        self._truth, self._as_it_was = true_clock, scratch / "as-it-was"
        self._running = contextlib.ExitStack()

    def set_clock_error(self, error_s: float) -> None:
        self.clock.jump(self._truth.now() + error_s - self.clock.now())
        self.booted_wrong = self.booted_wrong and error_s != 0

    def boot(self) -> None:
        self.clock = ManualClock(self.clock.now())
        self.booted_wrong = abs(self.clock.now() - self._truth.now()) > 1
        devices = Devices(*open_configured(self.config, self.clock, self._note_news))
        daemon = SlowDaemon(
            self.config, self.clock, devices, threaded=False, synchronised=lambda: self.synchronised
        )
        daemon.held = [] if self.compiling else None
        daemon.watch(self._note_status)
        self._running.enter_context(daemon)
        self.daemon, self.boots = daemon, self.boots + 1

    def cut_power(self) -> None:
        """The daemon is stopped to free its handles, and what it then writes is undone."""
        if self.daemon is None:
            return
        state_dir, self.daemon, self.alerts = self.config.state_dir, None, {}
        shutil.copytree(state_dir, self._as_it_was)
        self._running.close()
        for file in self._as_it_was.iterdir():
            now = state_dir / file.name
            if now.exists() and (before := file.read_bytes()) != now.read_bytes():
                with now.open("r+b") as restored:
                    restored.truncate(restored.write(before))
        shutil.rmtree(self._as_it_was)

    def advance(self, seconds: float) -> None:
        hour = self.clock.now() // HOUR_S
        self.clock.advance(seconds)
        if self.daemon and self.clock.now() // HOUR_S != hour:
            self.daemon.post(NewHour())

    def _note_status(self, view: View) -> None:
        self.alerts, self.set_kw = view.alerts, view.set_kw

    def _note_news(self) -> None:
        self.has_news = True
