"""A relay on a GPIO pin, whose normally closed contact is in the pilot line.

Energising it pauses the charge, so a computer without power lets the car charge.
"""

import contextlib
import importlib.util
import os
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hw.chargers import levels
from hw.device_settings import ChargerSettings
from hw.devices import Capabilities, DeviceError, Reading, SetupError
from hw.wiring import Rating, Wiring, required


class PilotRelay:
    def __init__(self, pin: int, active_high: bool, capabilities: Capabilities) -> None:
        self.capabilities = capabilities
        self._pin = pin
        self._active_high = active_high
        self._coil: Any = None
        self._holding_a_car = False

    def read(self) -> Reading:
        """The pin is left alone here, as claiming it would set it."""
        with self._gpio():
            pass
        # An open pilot looks like a pulled plug to the car, which would end the pause at once.
        return Reading(plugged=True if self._holding_a_car else None)

    def set_power(self, kw: float) -> None:
        pause = not levels.known_level(self.capabilities, kw)
        self._energise(pause)
        self._holding_a_car = pause

    def release(self, max_kw: float | None = None) -> None:
        self._holding_a_car = False
        self._energise(not levels.highest_within(self.capabilities, max_kw))

    def close(self) -> None:
        coil, self._coil, self._holding_a_car = self._coil, None, False
        if coil is not None:
            with contextlib.suppress(Exception):
                coil.off()
            with contextlib.suppress(Exception):
                coil.close()

    def _energise(self, energised: bool) -> None:
        with self._gpio() as gpiozero:
            if self._coil is None:
                self._coil = gpiozero.OutputDevice(
                    self._pin, active_high=self._active_high, initial_value=energised
                )
            if self._coil.is_active != energised:
                self._coil.value = energised
            if self._coil.is_active != energised:
                raise OSError("it does not keep the level that it was given")

    @contextlib.contextmanager
    def _gpio(self) -> Iterator[Any]:
        import gpiozero

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", gpiozero.PinFactoryFallback)
                if gpiozero.Device.pin_factory is None:
                    with _writable_working_folder():
                        gpiozero.Device.ensure_pin_factory()
                yield gpiozero
        except Exception as error:  # each pin library has errors of its own
            self.close()
            raise DeviceError(
                f"cannot use GPIO{self._pin} ({error}); install lgpio, add this user to the "
                "gpio group, and check that no other program holds the pin"
            ) from None


@contextlib.contextmanager
def _writable_working_folder() -> Iterator[None]:
    """lgpio makes a pipe in the working folder when it is imported, and fails if it cannot."""
    with contextlib.ExitStack() as stack:
        try:
            tempfile.TemporaryFile(dir=".").close()
        except OSError:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="chargetide-"))
            stack.callback(_go_back, Path.cwd())
            os.chdir(folder)
        yield


def _go_back(folder: Path) -> None:
    """Under `sudo -u`, a process may be in a folder that it is not allowed to enter."""
    with contextlib.suppress(OSError):
        os.chdir(folder)


def capabilities(settings: ChargerSettings, rating: Rating) -> Capabilities:
    if settings.current_steps:
        raise SetupError("a relay is on or off: remove current_steps under [charger]")
    # Stationary, so that the pilot is closed while no car is there and the next one is seen.
    return replace(
        levels.switched(settings, rating, discharges=False), stationary=True, pause_hides_plug=True
    )


def open_charger(wiring: Wiring) -> PilotRelay:
    settings = wiring.charger
    pin = required(settings.pin, "charger.pin", "17")
    if importlib.util.find_spec("gpiozero") is None:
        raise SetupError("the relay back end needs gpiozero: install the `gpio` extra")
    return PilotRelay(pin, settings.active_high, capabilities(settings, wiring.rating))
