"""Polls the car and the charger, each on its own thread, and keeps the setpoint applied."""

import contextlib
import logging
import threading
from collections.abc import Callable

from controller.config import Config
from controller.control.car.estimate import Device
from controller.control.events import (
    DeviceFailed,
    DeviceRead,
    Event,
    Release,
    SetpointTried,
    SetPower,
)
from hw.backends import open_devices
from hw.clock import Clock
from hw.device_memory import DeviceMemory
from hw.devices import Charger, DeviceError, Fallback, HoldsFallback, Reading, Resettable, Vehicle

log = logging.getLogger(__name__)

STOP_TIMEOUT_S = 10


def open_configured(
    config: Config,
    clock: Clock,
    on_news: Callable[[], None] = lambda: None,
    read_only: bool = False,
) -> tuple[Vehicle, Charger]:
    return open_devices(
        config.vehicle,
        config.charger,
        config.battery.rating,
        clock,
        config.mqtt,
        on_news,
        config.home_assistant,
        config.state_dir,
        read_only,
    )


def fallback_test_record(config: Config) -> tuple[DeviceMemory, str]:
    """Where `check --test-fallback` notes a pass, and this charger's key there."""
    charger = config.charger
    place = charger.station_id or charger.topic or charger.address or charger.port or ""
    return DeviceMemory(config.state_dir, "fallback-test"), f"{charger.backend} {place}"


class PollWakeup:
    """Ends the device threads' wait for their next poll."""

    def __init__(self) -> None:
        self.vehicle, self.charger = threading.Event(), threading.Event()

    def wake(self) -> None:
        self.vehicle.set()
        self.charger.set()


class Devices:
    def __init__(
        self, vehicle: Vehicle, charger: Charger, wakeup: PollWakeup | None = None
    ) -> None:
        self.capabilities = charger.capabilities
        self.resets = isinstance(charger, Resettable)
        self._set_fallback = charger.set_fallback if isinstance(charger, HoldsFallback) else None
        self.holds_fallback = self._set_fallback is not None
        self._vehicle, self._charger = vehicle, charger
        self._wakeup = wakeup or PollWakeup()
        self._post: Callable[[Event], None] = lambda event: None
        self._output: SetPower | Release | None = None
        self._setpoint_error: str | None = None
        self._charger_reading = Reading()
        self._stopping = self._wants_reset = False
        self._threads: list[threading.Thread] = []
        self._logged_bugs: set[type[Exception]] = set()

    def start(self, post: Callable[[Event], None], poll_s: float | None) -> None:
        """With no `poll_s` there are no threads, and the caller polls."""
        self._post = post
        if poll_s is None:
            return
        for name, poll, woken in (
            ("charger", self._poll_charger, self._wakeup.charger),
            ("vehicle", self._poll_vehicle, self._wakeup.vehicle),
        ):
            arguments = poll, woken, poll_s
            thread = threading.Thread(target=self._repeat, args=arguments, name=name, daemon=True)
            self._threads.append(thread)
            thread.start()

    def poll(self) -> None:
        self._poll_charger()
        self._poll_vehicle()

    def set(self, output: SetPower | Release) -> None:
        self._output = output
        self._wakeup.charger.set()
        if not self._threads:
            self._apply()

    def reset_charger(self) -> None:
        self._wants_reset = True
        self._wakeup.charger.set()

    def stop(self) -> None:
        """The last output is applied once more before the ports are closed."""
        self._stopping = True
        self._wakeup.wake()
        for thread in self._threads:
            thread.join(STOP_TIMEOUT_S)
        if not self._threads or not self._threads[0].is_alive():
            self._apply()
        if self._setpoint_error:
            log.error("the charger was not released: %s", self._setpoint_error)
        if not any(thread.is_alive() for thread in self._threads):
            for device in (self._charger, self._vehicle):
                with contextlib.suppress(DeviceError):
                    device.close()

    def _repeat(self, poll: Callable[[], None], woken: threading.Event, poll_s: float) -> None:
        while not self._stopping:
            poll()
            woken.wait(poll_s)
            woken.clear()

    def _poll_vehicle(self) -> None:
        self._read("vehicle", lambda: self._vehicle.read(self._charger_reading))

    def _poll_charger(self) -> None:
        if self._wants_reset and isinstance(self._charger, Resettable):
            self._wants_reset = False
            try:
                self._charger.reset()
            except Exception as error:
                log.warning("the charger could not be reset: %s", self._describe(error))
        self._apply()
        self._charger_reading = self._read("charger", self._charger.read)

    def _read(self, device: Device, read: Callable[[], Reading]) -> Reading:
        try:
            reading = read()
        except Exception as error:
            self._post(DeviceFailed(device, self._describe(error)))
            return Reading()
        self._post(DeviceRead(device, reading))
        return reading

    def _apply(self) -> None:
        failure = None
        try:
            match self._output:
                case SetPower(kw, fallback):
                    self._offer_fallback(fallback)
                    self._charger.set_power(kw)
                case Release(max_kw):
                    self._offer_fallback(None)
                    self._charger.release(max_kw)
        except Exception as error:
            failure = self._describe(error)
        if failure != self._setpoint_error:
            self._setpoint_error = failure
            self._post(SetpointTried(failure))

    def _offer_fallback(self, fallback: Fallback | None) -> None:
        if self._set_fallback:
            self._set_fallback(fallback)

    def _describe(self, error: Exception) -> str:
        """A back end may be anyone's code, so whatever it raises is a device failure."""
        if isinstance(error, DeviceError):
            return str(error)
        if type(error) not in self._logged_bugs:
            self._logged_bugs.add(type(error))
            log.error("a back end raised an unexpected error", exc_info=error)
        return repr(error)
