"""An OVMS v3 module on MQTT, in a car that can start, stop and limit its own charging."""

from hw.sim.emulator import Config
from hw.sim.mqtt_device import MqttEmulator

HOME = (55.6761, 12.5683)
ELSEWHERE = (55.7, 12.5)


class OvmsEmulator(MqttEmulator):
    base = "ovms/user/CAR1"
    listens_to = ("client/+/command/+",)
    report_s = 60
    last_will = ("metric/s/v3/connected", "no")
    stationary = False
    fix: tuple[float, float] | None = None  # overrides the true position; (0, 0) is no fix
    has_charge_control = True

    @property
    def config(self) -> Config:
        return {
            "vehicle": {"backend": "ovms", "topic": self.base, "home": list(HOME)},
            "charger": {"backend": "ovms", "topic": self.base},
        }

    def _boot(self) -> None:
        self._stopped = False
        self.limit_amps = self.mains.amps(self.car.rating.charge_kw)

    def _offer_kw(self) -> float:
        return 0.0 if self._stopped else self.mains.kw(self.limit_amps)

    def _tick(self) -> None:
        self._stopped = self._stopped and self.car.plugged  # a car starts when it is plugged in
        super()._tick()

    def _values(self) -> dict[str, str]:
        car = self.car.reading()
        latitude, longitude = self.fix or (HOME if car.at_home else ELSEWHERE)
        resting = "done" if car.soc == 100 else "stopped"
        metrics = {
            "v/p/latitude": latitude,
            "v/p/longitude": longitude,
            "v/p/speed": round(car.speed_kmh or 0),
            "v/p/odometer": round(car.odometer_km or 0, 1),
            "v/b/soc": round(car.soc or 0, 1),
            "v/e/on": car.driving,
            "v/c/type": "ccs" if car.dc else "type2",
            "v/c/climit": self.limit_amps,
            "v/c/power": round(car.power_kw or 0, 2),
            "v/c/state": "charging" if car.charging else resting,
            "v/c/charging": car.charging,
            "v/c/pilot": car.plugged,
            "s/v3/connected": True,
        }
        return {
            f"metric/{name}": ("no", "yes")[value] if isinstance(value, bool) else str(value)
            for name, value in metrics.items()
        }

    def _report(self) -> dict[str, str]:
        return {"metric/m/monotonic": str(round(self.clock.monotonic()))}

    def _receive(self, name: str, payload: str) -> None:
        if payload == "server v3 update all":
            self._publish_again()
        reply = (
            "Update requested" if payload.startswith("server v3 update") else self._obey(payload)
        )
        self._publish(name.replace("/command/", "/response/"), reply)

    def _obey(self, command: str) -> str:
        self.commands += 1
        car = self.car.reading()
        if car.dc:
            self._refuse(f"`{command}` on a DC charger")
        if not self.has_charge_control:
            return "Error: Functionality not available"
        match command.split():
            case ["charge", "start"]:
                self._stopped = False
                return "Charge has been started"
            case ["charge", "stop"]:
                if not car.at_home:
                    self._refuse("`charge stop` away from home")
                self._stopped = True
                return "Charge has been stopped"
            case ["charge", "current", amps] if amps.isdecimal():
                self.limit_amps = int(amps)
                return f"Charge current limit set to {amps}A"
        self._refuse(f"`{command[:60]}` is not a charge command")
        return "Unrecognised command"
