"""The car's own charger, switched through an OVMS v3 module.

This switch travels with the car, so it does nothing unless the car is known to be at home on AC.
"""

from dataclasses import replace

from hw.chargers import levels
from hw.chargers.levels import Mains
from hw.device_settings import ChargerSettings
from hw.devices import Capabilities, Reading
from hw.links.pacing import RetriedOrder
from hw.vehicles.ovms import LIMIT, STATE, OvmsModule, module_at
from hw.wiring import Rating, Wiring, required


class OvmsSwitch:
    def __init__(self, module: OvmsModule, wiring: Wiring) -> None:
        self.capabilities = capabilities(wiring.charger, wiring.rating)
        self._module = module
        self._mains = Mains.of(wiring.charger, wiring.rating)
        self._sets_current = bool(wiring.charger.current_steps)
        self._top_amps = self._mains.amps(self.capabilities.levels_kw[-1])
        self._switching = RetriedOrder(wiring.clock)
        self._limiting = RetriedOrder(wiring.clock)
        self._lowered = False

    def read(self) -> Reading:
        reading = self._module.read(Reading())
        return replace(reading, at_home=bool(reading.at_home)) if reading.plugged else reading

    def set_power(self, kw: float) -> None:
        kw = levels.known_level(self.capabilities, kw)
        car = self._module.heard_reading()
        if car.plugged and car.at_home and not car.dc:
            self._switch(kw, bool(car.charging))
            return
        self._switching.drop()
        if self._lowered and not car.dc:
            self._limit(self._top_amps)  # the car would keep the lower limit at other chargers

    def release(self, max_kw: float | None = None) -> None:
        self.set_power(levels.highest_within(self.capabilities, max_kw))

    def close(self) -> None:
        self._module.close()

    def _switch(self, kw: float, charging: bool) -> None:
        order = "charge start" if kw else "charge stop"
        finished = kw > 0 and self._module.topics.text(STATE) == "done"
        try:
            if kw and self._sets_current:
                self._limit(self._mains.amps(kw))
        finally:  # a car that takes no limit must still charge
            self._switching.pursue(
                order, charging == (kw > 0), lambda: self._module.command(order), optional=finished
            )

    def _limit(self, amps: int) -> None:
        order = f"charge current {amps}"
        done = self._module.topics.number(LIMIT) == amps
        self._lowered = amps < self._top_amps or not done
        self._limiting.pursue(order, done, lambda: self._module.command(order))


def capabilities(settings: ChargerSettings, rating: Rating) -> Capabilities:
    return levels.switched(settings, rating, discharges=False)


def open_charger(wiring: Wiring) -> OvmsSwitch:
    base = wiring.charger.topic or wiring.vehicle.topic
    base = required(base, "charger.topic", '"ovms/user/CAR1"')
    required(
        wiring.vehicle.home, "vehicle.home", "[55.6761, 12.5683], or no charge is ever deferred"
    )
    return OvmsSwitch(module_at(base, wiring), wiring)
