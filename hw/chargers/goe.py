"""A go-e Charger by MQTT, with its API v2.

A key is written only when it differs, or when what the charger allows contradicts it. The charger
itself sets `frc` back to its own logic when the car is unplugged, and saves `amp`.
"""

import math

from hw.chargers import levels
from hw.chargers.mqtt_wallbox import MqttWallbox
from hw.devices import DeviceError, Reading
from hw.links.pacing import SLOW_RETRY_S

OWN_LOGIC, OFF, ON = 0, 1, 2
CAR_CHARGING, CAR_ERROR = 2, 5
PLUGGED = {1: False, 2: True, 3: True, 4: True}
TOTAL_WATTS = 11  # its place in `nrg`
MAX_WATTS = 50_000
FOLLOW_S = 10  # `alw` and `acu` follow a write within a few seconds

capabilities = levels.wallbox


class Goe(MqttWallbox):
    example_topic = "go-eCharger/123456"
    # `lbp` is the uptime at the last button press.
    news_names = ("car", "frc", "lbp")
    # `rbt`, the uptime, comes every second and shows that the charger is alive.
    other_names = ("err", "nrg", "rbt", "amp", "alw", "acu", "amp/result", "frc/result")
    silence_s = 60

    _paused = False
    _pressed_ms: float | None = None
    _agreed_at = -math.inf  # when the charger last did as it was told, or was told again
    _repeat_after_s = FOLLOW_S

    def _reading(self, age_s: float) -> Reading:
        car = self._car()
        error = self._topics.number("err") or 0
        power_kw, meter_age_s = self._power_kw(), self._topics.age_of("nrg")
        # Keys come only when they change, so an old 0 is right for as long as no car charges.
        if power_kw is not None and (power_kw or car == CAR_CHARGING):
            if self._is_recent(meter_age_s):
                age_s = meter_age_s
            else:
                power_kw = None
        return Reading(
            plugged=PLUGGED.get(car),
            power_kw=power_kw,
            charging=car == CAR_CHARGING if car in PLUGGED else None,
            fault=f"go-e error {error:g}" if car == CAR_ERROR else None,
            age_s=age_s,
        )

    def _watch_button(self) -> None:
        """The button counts, and so does a start in the app during our pause."""
        asked = self._paused and self._topics.number("frc") == ON
        if asked:
            self._paused = False
        if self._topics.text("lbp"):
            before, self._pressed_ms = self._pressed_ms, self._topics.number("lbp") or 0
            live = self._topics.age_of("lbp") < math.inf  # a retained press may be days old
            asked |= live and before is not None and self._pressed_ms > before
        if asked and PLUGGED.get(self._car()):
            self._button.notice()

    def _offer(self, amps: int, mode: int = ON) -> None:
        self._paused = False
        if not amps:
            self._write("frc", mode := OFF)
            self._paused = True
        else:
            try:
                self._write("amp", amps)
            finally:
                # A charger that will not go as high still charges the car.
                if self._topics.number("amp", 0, amps) is not None:
                    self._write("frc", mode)
        self._repeat_if_ignored(amps, mode)

    def _release(self, amps: int, max_kw: float | None) -> None:
        self._offer(amps, OWN_LOGIC)

    def _restart(self) -> None:
        """A restart ends a pause, so a paused charger is first set to its least current."""
        if self._topics.number("frc") == OFF:
            self._write("amp", self._mains.min_amps)
        self._topics.send("rst/set", "true")

    def _repeat_if_ignored(self, amps: int, mode: int) -> None:
        """The keys that we hold may be out of date. `alw` and `acu` are what the car is offered."""
        topics = self._topics
        opposite = {OFF: "true", ON: "false"}.get(mode)
        wrong_mode = opposite is not None and topics.text("alw") == opposite
        too_high = 0 < amps < (topics.number("acu") or 0)
        ignored = wrong_mode or too_high
        if ignored and self._within(self._repeat_after_s, self._agreed_at):
            return
        self._agreed_at = self._clock.monotonic()
        self._repeat_after_s = SLOW_RETRY_S if ignored else FOLLOW_S
        if too_high:
            topics.send("amp/set", str(amps))
        if wrong_mode:
            topics.send("frc/set", str(mode))

    def _write(self, key: str, value: int) -> None:
        topics, result = self._topics, f"{key}/result"
        if topics.number(key) == value:
            return
        self._agreed_at, self._repeat_after_s = self._clock.monotonic(), FOLLOW_S
        topics.send(f"{key}/set", str(value), reply=result)
        topics.wait(
            lambda: topics.number(key) == value or topics.text(result) not in (None, "success")
        )
        if topics.number(key) != value:
            raise DeviceError(
                f"the go-e did not take {key} = {value} ({topics.text(result) or 'no answer'}); "
                "allow MQTT writes in its app, and check its current limit"
            )

    def _car(self) -> int:
        return int(self._topics.number("car") or 0)

    def _power_kw(self) -> float | None:
        meter = self._topics.json("nrg")
        watts = meter[TOTAL_WATTS] if isinstance(meter, list) and len(meter) > TOTAL_WATTS else None
        return watts / 1000 if isinstance(watts, int | float) and 0 <= watts <= MAX_WATTS else None


open_charger = Goe
