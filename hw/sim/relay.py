"""A relay in the pilot line, on one of gpiozero's mock pins. It works within one process only."""

from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config, Emulator

PIN = 17


class RelayEmulator(Emulator):
    """The contact is normally closed, and a resistor holds the coil off while the pin floats."""

    def __init__(self, car: SimulatedCar, active_high: bool = True) -> None:
        super().__init__(car)
        self._active_high = active_high
        self._wired = True
        self._factory = MockFactory()
        self.pin = self._factory.pin(PIN)

    @property
    def config(self) -> Config:
        return {"charger": {"backend": "relay", "pin": PIN, "active_high": self._active_high}}

    def pull_cable(self) -> None:
        self._wired = False

    def reconnect(self) -> None:
        self._wired = True

    def start(self) -> None:
        self._real_factory, Device.pin_factory = Device.pin_factory, self._factory
        super().start()

    def stop(self) -> None:
        super().stop()
        self._factory.close()
        self._factory.reset()
        Device.pin_factory = self._real_factory

    def _boot(self) -> None:
        self._was_energised = False
        if self.pin.function == "output":
            self.pin.state = not self._active_high

    def _offer_kw(self) -> float:
        driven = self._wired and self.pin.function == "output"
        energised = driven and bool(self.pin.state) == self._active_high
        self.commands += energised != self._was_energised
        if self._was_energised and not energised:
            self._interrupt_pilot()
        self._was_energised = energised
        return 0.0 if energised else self.car.rating.charge_kw
