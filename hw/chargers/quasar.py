"""A Wallbox Quasar 1 over Modbus TCP: a DC charger that also discharges."""

import math
from dataclasses import replace

from hw.chargers import levels
from hw.clock import Clock
from hw.device_settings import ChargerSettings
from hw.devices import Capabilities, DeviceError, Reading
from hw.links.modbus import ModbusLink
from hw.links.pacing import Polled, RetriedOrder, patience_s
from hw.wiring import Rating, Wiring, required

CONTROL, AUTOSTART, SETPOINT_TYPE, IDLE_TIMEOUT = 81, 82, 83, 88
ACTION, SETPOINT_W, MAX_W, POWER_W, STATE, SOC = 257, 260, 514, 526, 537, 538
ERROR_WORDS = (539, 540, 541, 542)
BLOCKS = ((CONTROL, 3), (IDLE_TIMEOUT, 1), (SETPOINT_W, 1), (MAX_W, 1), (POWER_W, 1), (STATE, 6))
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
WRITE_GAP_S = 2.5  # V2G Liberty waits this long after each write
CALL_S = 4  # after this long, `set_power` leaves its remaining writes to the next call
DOUBT_S = 60  # for which an error word or an unlikely state of charge must last


class Lasting:
    """Tells whether a condition has held at every look for `DOUBT_S`."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._since = math.inf

    def confirms(self, holds: bool) -> bool:
        now = self._clock.monotonic()
        self._since = min(self._since, now) if holds else math.inf
        return now - self._since >= DOUBT_S


class Quasar:
    def __init__(self, link: ModbusLink, capabilities: Capabilities, clock: Clock) -> None:
        self.capabilities = capabilities
        self._link = link
        self._registers = Polled(self._fetch, POLL_S, clock)
        self._action = RetriedOrder(clock)
        self._clock = clock
        self._unlikely_soc, self._error_words = Lasting(clock), Lasting(clock)
        self._soc: float | None = None
        self._fault: str | None = None
        self._full = False

    def read(self) -> Reading:
        registers = self._registers.get()
        state, kw = registers[STATE], registers[POWER_W] / 1000
        plugged = None if state in FAULTS or not 0 <= state <= DISCHARGING else state not in NO_CAR
        return Reading(
            soc=self._soc if plugged else None,
            plugged=plugged,
            power_kw=kw if abs(kw) <= 2 * MOST_KW else None,
            charging=state == CHARGING,
            dc=False if plugged else None,  # the car calls it DC, but this one is ours
            fault=self._fault,
            age_s=self._registers.age_s,
        )

    def set_power(self, kw: float) -> None:
        watts = round(1000 * levels.known_level(self.capabilities, kw))
        deadline = self._clock.monotonic() + patience_s(CALL_S, self._clock)
        self._steer(watts, autostart=False, timeout_s=IDLE_TIMEOUT_S, deadline=deadline)
        if problem := self._beyond_limit(abs(watts)):
            raise DeviceError(problem)

    def release(self, max_kw: float | None = None) -> None:
        """User control has no power limit, so under a grid limit it stays in remote control.

        The idle timeout is then switched off, or it would stop the charge after a clean stop.
        """
        watts = round(1000 * levels.highest_within(self.capabilities, max_kw))
        registers = self._registers.get()
        if max_kw is not None:
            self._steer(watts, autostart=watts > 0, timeout_s=0)
        elif registers[CONTROL] == REMOTE or registers[STATE] == DISCHARGING:
            self._action.drop()
            try:
                self._steer(watts, bool(registers[AUTOSTART]), registers[IDLE_TIMEOUT])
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

    def _steer(
        self, watts: int, autostart: bool, timeout_s: int, deadline: float = math.inf
    ) -> None:
        """Writes are slow, so those that change the power come first."""
        most = self._registers.get()[MAX_W]
        setpoint = {SETPOINT_TYPE: BY_POWER, SETPOINT_W: max(-most, min(watts, most))}
        safeguard = {IDLE_TIMEOUT: timeout_s} if watts < 0 else {}  # no discharge starts without it
        if self._write_all({CONTROL: REMOTE} | safeguard | (setpoint if watts else {}), deadline):
            try:
                self._start_or_stop(watts)
            finally:
                rest = {IDLE_TIMEOUT: timeout_s, AUTOSTART: int(autostart)}
                self._write_all(setpoint | rest, deadline)

    def _start_or_stop(self, watts: int) -> None:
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

    def _write_all(self, values: dict[int, int], deadline: float) -> bool:
        """False if it ran out of time."""
        for register, value in values.items():
            if self._registers.get()[register] != value:
                self._write(register, value)
                if self._clock.monotonic() > deadline:
                    return False
        return True

    def _write(self, register: int, value: int) -> None:
        self._registers.forget()
        self._link.write(register, value)
        if self._link.read(register)[register] != value:
            self._link.wait_until_ready()
            if (found := self._link.read(register)[register]) != value:
                raise DeviceError(f"the Quasar keeps {found} in register {register}, not {value}")

    def _fetch(self) -> dict[int, int]:
        registers: dict[int, int] = {}
        for first, count in BLOCKS:
            registers |= self._link.read(first, count)
        self._soc, self._fault = self._believed_soc(registers[SOC]), self._fault_in(registers)
        if self._soc is not None or registers[STATE] in NO_CAR:
            self._full = (self._soc or 0) >= FULL_SOC - 1
        return registers

    def _believed_soc(self, soc: int) -> float | None:
        """It reads 0 while no power flows, and now and then a false 1 or a false 98 to 100."""
        lasts = self._unlikely_soc.confirms(soc == 1 or FULL_SOC < soc <= 100)
        return float(soc) if lasts or 2 <= soc <= FULL_SOC else None

    def _fault_in(self, registers: dict[int, int]) -> str | None:
        words = ", ".join(
            f"{registers[at] & 0xFFFF:#06x} in register {at}" for at in ERROR_WORDS if registers[at]
        )
        fault = FAULTS.get(registers[STATE])
        if self._error_words.confirms(bool(words)):
            fault = fault or "the Quasar reports an error"
        return f"{fault} ({words})" if fault and words else fault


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
    address = required(wiring.charger.address, "charger.address", '"wallbox.lan"')
    link = ModbusLink(address, WRITE_GAP_S, wiring.clock)
    return Quasar(link, capabilities(wiring.charger, wiring.rating), wiring.clock)
