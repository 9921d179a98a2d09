"""A Wallbox Quasar 1 over Modbus TCP: a DC charger that also discharges."""

import time
from dataclasses import replace

from hw.chargers import levels
from hw.clock import Clock
from hw.device_settings import ChargerSettings
from hw.devices import Capabilities, DeviceError, Reading
from hw.links.modbus import ModbusLink
from hw.links.pacing import Polled, RetriedOrder
from hw.wiring import Rating, Wiring, required

CONTROL, AUTOSTART, SETPOINT_TYPE, IDLE_TIMEOUT = 81, 82, 83, 88
ACTION, SETPOINT_W, MAX_W, POWER_W, STATE, SOC = 257, 260, 514, 526, 537, 538
BLOCKS = ((CONTROL, 3), (IDLE_TIMEOUT, 1), (SETPOINT_W, 1), (MAX_W, 1), (POWER_W, 1), (STATE, 2))
USER, REMOTE = 0, 1
BY_POWER = 1
START, STOP = 1, 2
CHARGING, DISCHARGING = 1, 11
NO_CAR = (0, 6)
STARTED = (CHARGING, DISCHARGING, 2, 8, 10)  # or waiting for the car, or queued for power
FAULTS = {7: "the Quasar is in error", 9: "the Quasar's power sharing is not set up"}

MOST_KW = 7.4
FULL_SOC = 97  # it charges no further
POLL_S = 5
IDLE_TIMEOUT_S = 600  # it stops by itself when the controller has been silent this long
SETTLE_S = 2.5  # real seconds for a written value to show


class Quasar:
    def __init__(self, link: ModbusLink, capabilities: Capabilities, clock: Clock) -> None:
        self.capabilities = capabilities
        self._link = link
        self._registers = Polled(self._fetch, POLL_S, clock)
        self._action = RetriedOrder(clock)
        self._full = False

    def read(self) -> Reading:
        registers = self._registers.get()
        state, kw = registers[STATE], registers[POWER_W] / 1000
        plugged = None if state in FAULTS or not 0 <= state <= DISCHARGING else state not in NO_CAR
        return Reading(
            soc=_soc(registers) if plugged else None,
            plugged=plugged,
            power_kw=kw if abs(kw) <= 2 * MOST_KW else None,
            charging=state == CHARGING,
            dc=False if plugged else None,  # the car calls it DC, but this one is ours
            fault=FAULTS.get(state),
            age_s=self._registers.age_s,
        )

    def set_power(self, kw: float) -> None:
        watts = round(1000 * levels.known_level(self.capabilities, kw))
        self._steer(watts, autostart=False)
        if problem := self._beyond_limit(abs(watts)):
            raise DeviceError(problem)

    def release(self, max_kw: float | None = None) -> None:
        """User control has no power limit, so under a grid limit it stays in remote control."""
        watts = round(1000 * levels.highest_within(self.capabilities, max_kw))
        registers = self._registers.get()
        if max_kw is not None:
            self._steer(watts, autostart=watts > 0)
        elif registers[CONTROL] == REMOTE or registers[STATE] == DISCHARGING:
            self._action.drop()
            try:
                self._steer(watts, autostart=True)
            finally:
                self._write(CONTROL, USER)

    def diagnose(self) -> list[tuple[str, bool, str]]:
        problem = self._beyond_limit(round(1000 * max(map(abs, self.capabilities.levels_kw))))
        return [("current", False, problem)] if problem else []

    def close(self) -> None:
        self._link.close()

    def _beyond_limit(self, watts: int) -> str | None:
        most = self._registers.get()[MAX_W]
        advice = f"lower battery.charge_kw and discharge_kw to {most / 1000:g}"
        return f"the Quasar is limited to {most} W; {advice}" if watts > most else None

    def _steer(self, watts: int, autostart: bool) -> None:
        self._write(CONTROL, REMOTE)
        self._write(IDLE_TIMEOUT, IDLE_TIMEOUT_S)
        self._write(SETPOINT_TYPE, BY_POWER)
        most = self._registers.get()[MAX_W]
        self._write(SETPOINT_W, max(-most, min(watts, most)))
        self._write(AUTOSTART, int(autostart))
        state = self._registers.get()[STATE]
        if state in (*NO_CAR, *FAULTS):
            self._action.drop()
        elif watts:
            full = self._full and watts > 0
            order = "start charging" if watts > 0 else "start discharging"
            self._action.pursue(order, state in STARTED, lambda: self._act(START), optional=full)
        else:
            self._action.pursue("stop", state not in STARTED, lambda: self._act(STOP))

    def _act(self, action: int) -> None:
        self._registers.forget()
        self._link.write(ACTION, action)

    def _write(self, register: int, value: int) -> None:
        if self._registers.get()[register] == value:
            return
        self._registers.forget()
        self._link.write(register, value)
        deadline = time.monotonic() + SETTLE_S
        while (found := self._link.read(register)[register]) != value:
            if time.monotonic() > deadline:
                raise DeviceError(f"the Quasar keeps {found} in register {register}, not {value}")
            time.sleep(SETTLE_S / 10)

    def _fetch(self) -> dict[int, int]:
        registers: dict[int, int] = {}
        for first, count in BLOCKS:
            registers |= self._link.read(first, count)
        if (soc := _soc(registers)) is not None or registers[STATE] in NO_CAR:
            self._full = (soc or 0) >= FULL_SOC - 1
        return registers


def _soc(registers: dict[int, int]) -> float | None:
    """It reads 0 while no power flows, and now and then a false 1."""
    return float(registers[SOC]) if 2 <= registers[SOC] <= 100 else None


def capabilities(settings: ChargerSettings, rating: Rating) -> Capabilities:
    steps = settings.current_steps is not False
    settings = settings.model_copy(update={"phases": 1, "current_steps": steps})
    rating = replace(
        rating,
        charge_kw=min(rating.charge_kw, MOST_KW),
        discharge_kw=min(rating.discharge_kw, MOST_KW),
    )
    switched = levels.switched(settings, rating, discharges=True)
    return replace(switched, metered=True, stationary=True)


def open_charger(wiring: Wiring) -> Quasar:
    link = ModbusLink(required(wiring.charger.address, "charger.address", '"wallbox.lan"'))
    return Quasar(link, capabilities(wiring.charger, wiring.rating), wiring.clock)
