"""How OVMS's vehicle modules turn a car's state into metrics, and which commands they take.

Written from `vehicle_nissanleaf.cpp`, `vweup_t26.cpp`, `vweup_obd.cpp` and `vehicle_vwegolf.cpp`.
"""

from hw.devices import Reading

Metrics = dict[str, bool | float | str]

LEAF_PORT_TIMEOUT_S = 120


class IdealOvmsCar:
    """It is always awake, its pilot follows the cable, and it obeys at once."""

    code = "TR"  # the Tesla Roadster, whose module comes closest
    sleeps = False
    sets_current = True
    command_s: float = 0  # until a command takes effect
    answers_at_once = False  # before the effect; a second command then replaces the first

    def boot(self, metrics: Metrics) -> None:
        metrics["v/type"] = self.code

    def awake(self, metrics: Metrics, car: Reading, limit_amps: int) -> None:
        """Updates the charging metrics while the car's bus is active."""
        resting = "done" if (car.soc or 0) >= 99 else "stopped"
        metrics["v/c/state"] = "charging" if car.charging else resting
        metrics["v/c/charging"] = bool(car.charging)
        metrics["v/c/power"] = round(car.power_kw or 0, 2)
        metrics["v/c/climit"] = limit_amps
        if car.charging:
            metrics["v/c/type"] = "ccs" if car.dc else "type2"
        self._plug(metrics, car)

    def asleep(self, metrics: Metrics, for_s: float) -> None:
        """A sleeping car sends nothing, so the metrics keep their values."""

    def refuses(self, metrics: Metrics, start: bool) -> bool:
        return False

    def stored_amps(self, amps: int) -> int:
        return amps

    def _plug(self, metrics: Metrics, car: Reading) -> None:
        metrics["v/c/pilot"] = metrics["v/d/cp"] = bool(car.plugged)


class OvmsLeaf(IdealOvmsCar):
    """From 2013. The pilot is the charger's relay, and the port is guessed from that."""

    code = "NL"
    sleeps = True
    sets_current = False
    command_s = 3
    answers_at_once = True

    def asleep(self, metrics: Metrics, for_s: float) -> None:
        if for_s >= LEAF_PORT_TIMEOUT_S:
            metrics["v/d/cp"] = False

    def _plug(self, metrics: Metrics, car: Reading) -> None:
        metrics["v/c/pilot"] = bool(car.charging)
        if car.charging or car.driving:
            metrics["v/d/cp"] = bool(car.charging)
        if car.charging:
            metrics["v/c/type"] = "chademo" if car.dc else "type1"
        else:
            metrics["v/c/climit"] = 0


class OvmsEUp(IdealOvmsCar):
    """With the comfort bus (T26) alone. Pilot and port are both guessed from charging."""

    code = "VWUP"
    sleeps = True
    command_s = 22

    def boot(self, metrics: Metrics) -> None:
        super().boot(metrics)
        metrics["v/d/cp"] = True  # whether or not it is plugged in

    def refuses(self, metrics: Metrics, start: bool) -> bool:
        return bool(metrics.get("v/c/charging")) == start or (start and not metrics["v/d/cp"])

    def _plug(self, metrics: Metrics, car: Reading) -> None:
        metrics["v/c/pilot"] = bool(car.charging)
        if car.charging or car.driving:
            metrics["v/d/cp"] = bool(car.charging)


class OvmsEUpWithObd(OvmsEUp):
    """With the OBD cable as well, which reads the socket."""

    def _plug(self, metrics: Metrics, car: Reading) -> None:
        metrics["v/c/pilot"], metrics["v/d/cp"] = bool(car.charging), bool(car.plugged)


class OvmsEGolf(IdealOvmsCar):
    """The port is the cable. It has no pilot and no power, and never says that it is done."""

    code = "VWEG"
    sleeps = True
    command_s = 5
    answers_at_once = True

    def stored_amps(self, amps: int) -> int:
        return min((5, 10, 13, 32), key=lambda step: abs(step - amps))

    def _plug(self, metrics: Metrics, car: Reading) -> None:
        metrics["v/d/cp"] = bool(car.plugged and not car.dc)
        metrics["v/c/state"] = "charging" if car.charging else "stopped"
        del metrics["v/c/power"]


MODELS = {
    "ideal": IdealOvmsCar(),
    "leaf": OvmsLeaf(),
    "e-up": OvmsEUp(),
    "e-up-obd": OvmsEUpWithObd(),
    "e-golf": OvmsEGolf(),
}
