"""The daemon as a process: signals, the scheduler, the watchdog, reloading."""

import contextlib
import logging
import signal
import time
from collections.abc import Callable
from datetime import UTC
from pathlib import Path

from apscheduler.schedulers.background import BackgroundScheduler

from controller.config import Config, load_config
from controller.config.reloading import reloaded
from controller.control.events import CalendarRead, NewHour, Reconfigured, SetAlert, Tick
from controller.control.status.summary import reason_of
from controller.errors import InputError
from controller.service import systemd
from controller.service.allocator import keep_heap_small
from controller.service.daemon import Daemon
from controller.service.devices import Devices, PollWakeup, open_configured
from controller.service.mqtt.payloads import status_of
from controller.service.price_file import PriceFile
from controller.service.status_socket import serve_status
from controller.service.store import exclusive
from controller.service.web.server import serve_page
from controller.service.workers import ThreadWorker
from hw.clock import Clock
from hw.device_memory import FILE_PATTERN

log = logging.getLogger(__name__)

LOOK_FOR_PRICES_S = 2
LOOK_AT_CALENDARS_S = 1
CALENDAR_COPY = FILE_PATTERN.format("calendar")  # named so that `history erase` removes it


def serve(path: Path, config: Config, clock: Clock) -> None:
    keep_heap_small()
    wakeup = PollWakeup()
    vehicle, charger = open_configured(config, clock, wakeup.wake)
    with exclusive(config.state_dir):
        Process(path, Daemon(config, clock, Devices(vehicle, charger, wakeup))).run()


def _price_entity(daemon: Daemon) -> Callable[[], None] | None:
    config = daemon.view.config
    if config.prices.entity is None:
        return None
    from controller.service.price_entity import PriceEntity  # only when it is configured
    from hw.links.home_assistant import HomeAssistantLink

    link = HomeAssistantLink(config.home_assistant, daemon.clock)
    entity = PriceEntity(config.prices.entity, link, daemon.clock, daemon.post)
    return lambda: entity.look(daemon.view.config, daemon.view.prices)


def _start_online_work(daemon: Daemon) -> None:
    """Each part has a thread of its own, and is imported only when it is configured."""
    config, clock = daemon.view.config, daemon.clock
    if config.prices.source:
        from controller.service.downloads.price_downloads import PriceDownloads

        downloads = PriceDownloads(config, clock, daemon.post, ThreadWorker("downloads"))
        daemon.watch(downloads.show)
        downloads.show(daemon.view)  # so that prices may be here before the first decision
    if config.house:
        from controller.service.house.startup import start_house

        start_house(daemon)
    if config.notify.url:
        from controller.service.notifications.notifier import Notifier

        worker = ThreadWorker("notifications")
        daemon.watch(Notifier(config, clock, daemon.post, worker).show)
        if config.notify.evening_question:
            from controller.service.notifications.evening_question import EveningQuestion

            daemon.watch(EveningQuestion(config, worker).show)
    if config.notify.heartbeat_url:
        from controller.service.notifications.heartbeat import Heartbeat

        daemon.watch(Heartbeat(config.notify.heartbeat_url, ThreadWorker("heartbeat")).show)


def _forget_calendars(daemon: Daemon) -> None:
    """For when [calendar] has been removed since the last run."""
    daemon.post(CalendarRead(()))
    with contextlib.suppress(OSError):
        (daemon.view.config.state_dir / CALENDAR_COPY).unlink()


def _follow_calendars(daemon: Daemon) -> Callable[[bool], None]:
    from controller.service.calendar.follower import CalendarFollower  # only when it is configured

    copy, worker = daemon.view.config.state_dir / CALENDAR_COPY, ThreadWorker("calendar")
    follower = CalendarFollower(daemon.clock, daemon.post, copy)

    def look(at_once: bool) -> None:
        if at_once or not worker.backlog:
            worker.submit(lambda: follower.look(daemon.view, at_once))

    return look


class Process:
    def __init__(self, path: Path, daemon: Daemon) -> None:
        self._path, self._daemon = path, daemon
        self._stopping = self._reloading = False
        self._price_file = PriceFile(daemon.post)
        self._look_at_price_entity = _price_entity(daemon)
        self._files = ThreadWorker("files")
        self._look_at_calendars: Callable[[bool], None] | None = None
        if not daemon.view.config.calendar.sources:
            _forget_calendars(daemon)

    def run(self) -> None:
        daemon = self._daemon
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        daemon.watch(lambda view: systemd.notify(f"STATUS={reason_of(view)}"))
        with contextlib.ExitStack() as stack:
            if address := stack.enter_context(serve_page(daemon)):
                log.info("the page is at %s", address)
            stack.enter_context(daemon)
            _start_online_work(daemon)
            state_dir = daemon.view.config.state_dir
            stack.enter_context(
                serve_status(state_dir, lambda: status_of(daemon.view).model_dump_json())
            )
            scheduler = BackgroundScheduler(timezone=UTC)
            scheduler.add_job(daemon.post, "cron", [NewHour()], minute=0, misfire_grace_time=None)
            scheduler.start()
            stack.callback(scheduler.shutdown, wait=False)
            systemd.notify("READY=1")
            self._loop()
            systemd.notify("STOPPING=1")

    def _loop(self) -> None:
        daemon, feed_s = self._daemon, systemd.watchdog_period_s()
        next_feed = next_look = next_calendar = 0.0
        while not self._stopping:
            now = time.monotonic()
            if now >= next_look and not self._files.backlog:
                next_look = now + LOOK_FOR_PRICES_S
                if daemon.view.config.prices.file:
                    self._files.submit(
                        lambda: self._price_file.look(daemon.view.config, daemon.view.wall)
                    )
                if self._look_at_price_entity:
                    self._files.submit(self._look_at_price_entity)
            if now >= next_calendar or self._reloading:
                next_calendar = now + LOOK_AT_CALENDARS_S
                if daemon.view.config.calendar.sources and not self._look_at_calendars:
                    self._look_at_calendars = _follow_calendars(daemon)
                if self._look_at_calendars:
                    self._look_at_calendars(self._reloading)
            if self._reloading:
                self._reloading = False
                self._files.submit(self._reload)
            if daemon.step(daemon.tick_s) and feed_s and now >= next_feed:
                next_feed = now + feed_s
                systemd.notify("WATCHDOG=1")

    def _on_signal(self, number: int, _: object) -> None:
        if number == signal.SIGHUP:
            self._reloading = True
        else:
            self._stopping = True
        self._daemon.post(Tick())

    def _reload(self) -> None:
        try:
            config, waiting = reloaded(self._daemon.view.config, load_config(self._path))
        except InputError as error:
            text = f"The new configuration was refused and the old one stays: {error}."
            self._daemon.post(SetAlert("config", text))
            return
        log.info("the configuration was reloaded")
        self._daemon.post(Reconfigured(config))
        pending = f"Restart chargetide to apply {', '.join(waiting)}." if waiting else None
        self._daemon.post(SetAlert("config", pending))
