"""A go-e Charger by MQTT, with its API v2. A key is written only when it differs."""

from hw.chargers import levels
from hw.chargers.levels import Supply
from hw.devices import Capabilities, DeviceError, Reading
from hw.links.topics import DeviceTopics
from hw.wiring import Wiring, required

# `rbt`, the time since its boot, comes every second and shows that the charger is alive.
NAMES = ("car", "err", "nrg", "rbt", "amp", "frc", "amp/result", "frc/result")
SILENCE_S = 60
OWN_LOGIC, OFF, ON = 0, 1, 2
CAR_CHARGING, CAR_ERROR = 2, 5
PLUGGED = {1: False, 2: True, 3: True, 4: True}
TOTAL_WATTS = 11  # its place in `nrg`
MAX_WATTS = 50_000

capabilities = levels.wallbox


class Goe:
    def __init__(self, topics: DeviceTopics, capabilities: Capabilities, supply: Supply) -> None:
        self.capabilities = capabilities
        self._topics = topics
        self._supply = supply

    def read(self) -> Reading:
        age_s = self._topics.age_s()
        if age_s is None:
            return Reading()
        car = int(self._topics.number("car") or 0)
        error = self._topics.number("err") or 0
        return Reading(
            plugged=PLUGGED.get(car),
            power_kw=self._power_kw(),
            charging=car == CAR_CHARGING if car in PLUGGED else None,
            fault=f"go-e error {error:g}" if car == CAR_ERROR else None,
            age_s=age_s,
        )

    def set_power(self, kw: float) -> None:
        self._apply(levels.known_level(self.capabilities, kw), ON)

    def release(self, max_kw: float | None = None) -> None:
        self._apply(levels.highest_within(self.capabilities, max_kw), OWN_LOGIC)

    def close(self) -> None:
        self._topics.close()

    def _apply(self, kw: float, mode: int) -> None:
        self._topics.age_s()
        amps = self._supply.amps(kw)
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


def open_charger(wiring: Wiring) -> Goe:
    settings, rating = wiring.charger, wiring.rating
    base = required(settings.topic, "charger.topic", '"go-eCharger/123456"')
    broker = wiring.needed_broker(settings.backend)
    topics = DeviceTopics(wiring, broker, base, NAMES, ("car",), SILENCE_S)
    return Goe(topics, capabilities(settings, rating), Supply.of(settings, rating))
