"""A go-e Charger by MQTT, with its API v2. A key is written only when it differs."""

from hw.chargers import levels
from hw.chargers.mqtt_wallbox import MqttWallbox
from hw.devices import DeviceError, Reading

OWN_LOGIC, OFF, ON = 0, 1, 2
CAR_CHARGING, CAR_ERROR = 2, 5
PLUGGED = {1: False, 2: True, 3: True, 4: True}
TOTAL_WATTS = 11  # its place in `nrg`
MAX_WATTS = 50_000

capabilities = levels.wallbox


class Goe(MqttWallbox):
    example_topic = "go-eCharger/123456"
    plug_name = "car"
    # `rbt`, the time since its boot, comes every second and shows that the charger is alive.
    other_names = ("err", "nrg", "rbt", "amp", "frc", "amp/result", "frc/result")
    silence_s = 60

    def set_power(self, kw: float) -> None:
        self._apply(levels.known_level(self.capabilities, kw), ON)

    def release(self, max_kw: float | None = None) -> None:
        self._apply(levels.highest_within(self.capabilities, max_kw), OWN_LOGIC)

    def _reading(self, age_s: float) -> Reading:
        car = int(self._topics.number("car") or 0)
        error = self._topics.number("err") or 0
        return Reading(
            plugged=PLUGGED.get(car),
            power_kw=self._power_kw(),
            charging=car == CAR_CHARGING if car in PLUGGED else None,
            fault=f"go-e error {error:g}" if car == CAR_ERROR else None,
            age_s=age_s,
        )

    def _apply(self, kw: float, mode: int) -> None:
        self._topics.age_s()  # raises if the charger has gone silent
        amps = self._mains.amps(kw)
        if not amps:
            self._write("frc", OFF)
            return
        try:
            self._write("amp", amps)
        finally:
            # A charger that will not go as high still charges the car.
            if self._topics.number("amp", 0, amps) is not None:
                self._write("frc", mode)

    def _write(self, key: str, value: int) -> None:
        topics, result = self._topics, f"{key}/result"
        if topics.number(key) == value:
            return
        topics.send(f"{key}/set", str(value), reply=result)
        topics.wait(
            lambda: topics.number(key) == value or topics.text(result) not in (None, "success")
        )
        if topics.number(key) != value:
            raise DeviceError(
                f"the go-e did not take {key} = {value} ({topics.text(result) or 'no answer'}); "
                "allow MQTT writes in its app, and check its current limit"
            )

    def _power_kw(self) -> float | None:
        meter = self._topics.json("nrg")
        watts = meter[TOTAL_WATTS] if isinstance(meter, list) and len(meter) > TOTAL_WATTS else None
        return watts / 1000 if isinstance(watts, int | float) and 0 <= watts <= MAX_WATTS else None


open_charger = Goe
