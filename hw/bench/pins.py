"""A GPIO pin shared between processes, so that the bench can emulate the relay.

gpiozero's mock factory takes its pin class from an entry point. The bench registers one that
keeps its level in a file, and the controller's own code stays as it is.
"""

import os
from pathlib import Path
from typing import Any

from gpiozero.pins.mock import MockPin

from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config, Emulator

LEVEL_VARIABLE = "CHARGETIDE_BENCH_PIN"
HIGH, LOW = "1", "0"


class FilePin(MockPin):  # type: ignore[misc]
    def _set_function(self, value: str) -> None:
        super()._set_function(value)
        if value == "input":
            self._show(False)  # the relay board's resistor pulls a floating pin low

    def _set_state(self, value: Any) -> None:
        super()._set_state(value)
        self._show(bool(value))

    def _show(self, high: bool) -> None:
        with Path(os.environ[LEVEL_VARIABLE]).open("r+") as level:  # in place, so never empty
            level.write(HIGH if high else LOW)


class FileRelay(Emulator):
    """A normally closed contact in the pilot line, opened by a high pin."""

    def __init__(self, car: SimulatedCar, folder: Path) -> None:
        super().__init__(car)
        self._wired = True
        self._was_energised = False
        self._level = folder / "pin"
        self._level.write_text(LOW)
        package = folder / "chargetide_bench_pin-1.dist-info"
        package.mkdir()
        (package / "METADATA").write_text("Name: chargetide-bench-pin\nVersion: 1\n")
        (package / "entry_points.txt").write_text(
            f"[gpiozero_mock_pin_classes]\nfilepin = {__name__}:FilePin\n"
        )
        self.environment = {
            "GPIOZERO_PIN_FACTORY": "mock",
            "GPIOZERO_MOCK_PIN_CLASS": "filepin",
            LEVEL_VARIABLE: str(self._level),
            "PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.getenv("PYTHONPATH")])),
        }

    @property
    def config(self) -> Config:
        return {"charger": {"backend": "relay", "pin": 17}}

    def pull_cable(self) -> None:
        self._wired = False

    def reconnect(self) -> None:
        self._wired = True

    def _boot(self) -> None:
        """A relay remembers nothing."""

    def _offer_kw(self) -> float:
        energised = self._wired and self._level.read_text() == HIGH
        if self._was_energised and not energised:
            self._interrupt_pilot()
        self._was_energised = energised
        return 0.0 if energised else self.car.rating.charge_kw
