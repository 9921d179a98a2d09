"""An OpenEVSE controller board that speaks RAPI, after its 8.2 firmware."""

from hw.links import rapi
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config, SerialEmulator
from hw.sim.wire import Wire

BUFFER = 32
MIN_AMPS, HARDWARE_MAX_AMPS = 6, 80
NO_CAR, CONNECTED, CHARGING, SLEEPING, DISABLED = 0x01, 0x02, 0x03, 0xFE, 0xFF
HARMFUL = {
    "FD": "disabling opens the relay under load",
    "FR": "the board restarts awake and at its full current",
    "SY": "it writes the EEPROM",
    "ST": "it writes the EEPROM",
}
PILOT_OFF_S = 2  # without a pilot signal for this long, a car sees a new plug-in
NEVER_MISSED, MISSED = 0, 2


def evse_state(plugged: bool, power_kw: float, sleeping: bool) -> int:
    if sleeping:
        return SLEEPING
    if not plugged:
        return NO_CAR
    return CHARGING if power_kw else CONNECTED


class OpenEvseEmulator(SerialEmulator):
    terminator = b"\r"
    restart_drops_pilot = True
    options = (
        "saved_max_amps",
        "fault",
        "locks_at_boot",
        "has_ammeter",
        "heartbeat_s",
        "button_enabled",
    )

    def __init__(self, car: SimulatedCar, wire: Wire) -> None:
        super().__init__(car, wire)
        self.saved_max_amps = self.mains.amps(car.rating.charge_kw)
        self.fault: int | None = None  # one of the board's fault states
        self.locks_at_boot = False
        self.has_ammeter = True
        # A WiFi module leaves these in the EEPROM as 5 s, 6 A and False.
        self.heartbeat_s, self.heartbeat_amps = 0, 0
        self.button_enabled = True

    @property
    def config(self) -> Config:
        return {"charger": {"backend": "openevse", "port": self.wire.path}}

    def press_button(self) -> None:
        """An enabled button toggles sleep, with no notice of its own. A disabled one sends one."""
        with self._lock:
            if not self.button_enabled:
                self.wire.write(rapi.encode("AN 0"))
            elif not self.fault:
                self._enter(None if self._halt else SLEEPING)

    def _boot(self) -> None:
        self.amps = self.saved_max_amps
        self._halt: int | None = None  # SLEEPING or DISABLED
        self._halted_at = self._pulsed_at = self.clock.monotonic()
        self._heartbeat_status = NEVER_MISSED
        self._locked = self.locks_at_boot
        self._announced = ""
        self.wire.write(rapi.encode("AB 00 8.2.3"))

    def _offer_kw(self) -> float:
        return 0.0 if self._halt or self._locked or self.fault else self.mains.kw(self.amps)

    def _enter(self, halt: int | None) -> None:
        if halt == self._halt:
            return
        now = self.clock.monotonic()
        if self._halt == DISABLED and now - self._halted_at >= PILOT_OFF_S:
            self._interrupt_pilot()
        self._halt, self._halted_at = halt, now

    def _tick(self) -> None:
        now = self.clock.monotonic()
        if not self._halt and 0 < self.heartbeat_s < now - self._pulsed_at:
            self.amps = min(self.amps, max(self.heartbeat_amps, MIN_AMPS))
            self._heartbeat_status, self._pulsed_at = MISSED, now
        super()._tick()
        state, pilot, flags = self._state()
        notice = f"AT {state:02x} {pilot:02x} {self.amps} {flags:04x}"
        if notice != self._announced:
            self._announced = notice
            self.wire.write(rapi.encode(notice))

    def _state(self) -> tuple[int, int, int]:
        plugged = self.car.on_wallbox is not None and self._halt != DISABLED
        kw = self._metered_kw()
        flags = 0x0100 * plugged | 0x0040 * (kw > 0) | 0x4000 * self._locked
        state = self.fault or self._halt or evse_state(plugged, kw, sleeping=False)
        return state, evse_state(plugged, kw, sleeping=False), flags

    def _receive(self, message: bytes) -> None:
        if len(message) - message.rfind(b"$") >= BUFFER:
            self._refuse_garbled(message)
        elif (frame := rapi.decode(message)) is None:
            self._refuse_garbled(message)
            self.wire.write(rapi.encode("NK"))
        else:
            reply = self._answer(frame.name) if frame.name[0] == "G" else self._obey(frame)
            self._tick()  # so that a notice comes between command and reply
            self.wire.write(rapi.encode(reply, frame.sequence))

    def _answer(self, query: str) -> str:
        state, pilot, flags = self._state()
        milliamps = round(1000 * self._metered_kw() / self.mains.kw(1)) if self.has_ammeter else -1
        return {
            "GS": f"OK {state:02x} 0 {pilot:02x} {flags:04x}",
            "GC": f"OK {MIN_AMPS} {HARDWARE_MAX_AMPS} {self.amps} {self.saved_max_amps}",
            "GG": f"OK {milliamps} 240000",
            "GV": "OK 8.2.3 5.2.1",
            "GY": self._heartbeat_reply(),
        }.get(query, "NK")

    def _heartbeat_reply(self) -> str:
        return f"OK {self.heartbeat_s} {self.heartbeat_amps} {self._heartbeat_status}"

    def _set_heartbeat(self, seconds: int) -> str:
        if not seconds and self._heartbeat_status != NEVER_MISSED:
            self.amps = self.saved_max_amps
        self.heartbeat_s, self._heartbeat_status = seconds, NEVER_MISSED
        self._pulsed_at = self.clock.monotonic()
        return self._heartbeat_reply()

    def _obey(self, frame: rapi.Frame) -> str:
        self.commands += 1
        match frame.name, frame.arguments:
            case ("FS" | "FE") as name, ():
                self._enter(SLEEPING if name == "FS" else None)
                return "OK"
            case "FD", () if self._metered_kw() < self.mains.kw(MIN_AMPS) / 2:
                self._enter(DISABLED)
                return "OK"
            case "SY", (seconds, _) if seconds in ("0", str(self.heartbeat_s)):
                return self._set_heartbeat(int(seconds))
            case "SB", ():
                self._locked = False
                return "OK 0"
            case "SC", (amps, "V") if amps.isdecimal():
                self.amps = max(MIN_AMPS, min(int(amps), self.saved_max_amps))
                return f"{'OK' if self.amps == int(amps) else 'NK'} {self.amps}"
            case "SC", arguments:
                self._refuse(f"$SC {' '.join(arguments)}: it writes the EEPROM")
            case name, _:
                self._refuse(f"${name}: {HARMFUL.get(name, 'it is not for routine use')}")
        return "NK"
