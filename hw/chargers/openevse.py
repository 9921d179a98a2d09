"""An OpenEVSE controller board on its serial port.

It is paused by sleep, which keeps plug detection alive, and its current is only ever set as
volatile. The state is read back on every poll, so a board that has rebooted is simply set again.
"""

import logging
import math
import re
from dataclasses import dataclass

from hw.chargers import levels
from hw.chargers.button import ButtonPress
from hw.chargers.levels import Mains
from hw.clock import Clock
from hw.devices import Capabilities, DeviceError, Reading
from hw.links.pacing import Polled
from hw.links.rapi import BAUD, Notice, RapiLink
from hw.links.serial import SerialLink
from hw.wiring import Wiring, required

log = logging.getLogger(__name__)

POLL_S = 2
STANDBY_AMPS = 3  # a sleeping car draws less, and a charging one at least 6
PILOT_OFF_S = 10  # in a reset; owners report that 2 to 10 s wake their cars
STARTING, CHARGING, SLEEPING, DISABLED = 0x00, 0x03, 0xFE, 0xFF
CONNECTED_FLAG, TIMER_FLAG, BOOT_LOCK_FLAG = 0x0100, 0x1000, 0x4000
FAULTS = {
    0x04: "the car asks for ventilation",
    0x05: "the diode check failed",
    0x06: "ground fault",
    0x07: "no earth connection",
    0x08: "stuck relay",
    0x09: "the ground fault self-test failed",
    0x0A: "too hot",
    0x0B: "over-current",
    0x0E: "the relay did not close",
    0x0F: "the cable's proximity pilot is shorted",
    0x10: "the cable's proximity pilot is missing",
    0x11: "the EEPROM has failed",
}

capabilities = levels.volatile_wallbox


def fault_in(state: int) -> str | None:
    """Firmware keeps adding fault states, so every unknown state counts as one."""
    return FAULTS.get(state, f"fault state {state:#04x}") if CHARGING < state < SLEEPING else None


@dataclass(frozen=True)
class BoardStatus:
    state: int
    flags: int
    amps: int
    saved_max_amps: int
    drawn_amps: float | None

    @property
    def paused(self) -> bool:
        return self.state in (SLEEPING, DISABLED)

    @property
    def plugged(self) -> bool:
        return bool(self.flags & CONNECTED_FLAG)

    @property
    def fault(self) -> str | None:
        return fault_in(self.state)


class OpenEvse:
    def __init__(
        self, link: RapiLink, capabilities: Capabilities, mains: Mains, clock: Clock
    ) -> None:
        self.capabilities = capabilities
        self._link = link
        self._mains = mains
        self._status = Polled(self._fetch, POLL_S, clock)
        self._clock = clock
        self._button = ButtonPress(clock)
        self._asleep: BoardStatus | None = None  # the last status, while we have not woken it
        self._pilot_off_until = -math.inf
        self._heartbeat_checked = False

    def read(self) -> Reading:
        status = self._status.get()
        blind = status.state in (STARTING, DISABLED)
        return Reading(
            plugged=None if blind else status.plugged,
            power_kw=None if status.drawn_amps is None else self._mains.kw(status.drawn_amps),
            charging=status.state == CHARGING,
            fault=status.fault,
            age_s=self._status.age_s,
            button_pressed=self._button.report(),
        )

    def set_power(self, kw: float) -> None:
        amps = self._mains.amps(levels.known_level(self.capabilities, kw))
        resetting = self._clock.monotonic() < self._pilot_off_until
        self._status.get()  # which notices a button press
        if not resetting and (amps or not self._button.holds):
            self._apply(amps)
        if problem := self._beyond_limit(amps):
            raise DeviceError(problem)

    def release(self, max_kw: float | None = None) -> None:
        self._apply(self._mains.amps(levels.highest_within(self.capabilities, max_kw)))

    def reset(self) -> None:
        """Takes the pilot away until a later `set_power`. A reboot would lose the current limit."""
        self._status.forget()
        status = self._status.get()
        drawn_amps = status.drawn_amps
        if drawn_amps is None:
            drawn_amps = status.amps if status.state == CHARGING else 0
        # Disabling opens the relay at once, and would hide a fault.
        if drawn_amps < STANDBY_AMPS and not status.fault:
            self._order("FD")
            self._pilot_off_until = self._clock.monotonic() + PILOT_OFF_S

    def diagnose(self) -> list[tuple[str, bool, str]]:
        problem = self._beyond_limit(self._mains.amps(self.capabilities.levels_kw[-1]))
        rows = [("current", False, problem)] if problem else []
        if heartbeat := self._heartbeat():
            detail = "it drops to {1} A after {0} s; the service will switch that off"
            rows.append(("heartbeat", True, detail.format(*heartbeat)))
        return rows

    def close(self) -> None:
        self._link.close()

    def _beyond_limit(self, amps: int) -> str | None:
        most = self._status.get().saved_max_amps
        advice = f"lower battery.charge_kw to {self._mains.kw(most):.2f}"
        return f"the OpenEVSE is limited to {most} A; {advice}" if amps > most else None

    def _apply(self, amps: int) -> None:
        if amps:
            self._charge(min(amps, self._status.get().saved_max_amps))
        else:
            self._pause()

    def _pause(self) -> None:
        # A fault has cut the power already, and sleep would hide it.
        if (status := self._status.get()).state != SLEEPING and not status.fault:
            self._order("FS")
            if (status := self._status.get()).state != SLEEPING and not status.fault:
                raise DeviceError("the OpenEVSE did not go to sleep")

    def _charge(self, amps: int) -> None:
        if self._status.get().amps != amps or not self._heartbeat_checked:
            self._stop_heartbeat()
        if self._status.get().amps != amps:
            self._order(f"SC {amps} V")
        if (status := self._status.get()).amps <= amps:
            if status.flags & BOOT_LOCK_FLAG and not status.fault:
                self._order("SB")
            if status.paused:
                self._order("FE")
        if (status := self._status.get()).amps != amps:
            raise DeviceError(f"the OpenEVSE offers {status.amps} A, not {amps} A")
        if status.paused:
            raise DeviceError("the OpenEVSE did not wake; switch off its own timer and limits")

    def _heartbeat(self) -> tuple[int, int] | None:
        """The seconds and amperes of the heartbeat supervision, if it is on."""
        reply = self._link.ask("GY")
        text = " ".join((reply.name, *reply.arguments))
        on = re.fullmatch(r"OK ([1-9]\d{0,4}) (\d{1,3}) [012]", text)
        return (int(on[1]), int(on[2])) if on else None

    def _stop_heartbeat(self) -> None:
        """A WiFi module leaves it on, and sets it again if it is ever put back.

        Sending pulses instead would leave the car at 6 A whenever the service is stopped.
        """
        if heartbeat := self._heartbeat():
            seconds, amps = heartbeat
            log.warning("switching off the OpenEVSE's %d s, %d A heartbeat", seconds, amps)
            # This clears a missed pulse. Without it, switching off restores the full current.
            self._order(f"SY {seconds} {amps}")
            self._order(f"SY 0 {amps}")
        self._heartbeat_checked = True

    def _order(self, command: str) -> None:
        """The reply is ignored: even a refused current applies, so the state is read back."""
        self._status.forget()
        self._asleep = None
        self._link.ask(command)

    def _fetch(self) -> BoardStatus:
        status, notices = self._query(), self._link.take_notices()
        if status.plugged and (Notice.BUTTON in notices or self._woken_by_hand(status, notices)):
            self._button.notice()
        self._asleep = status if status.state == SLEEPING else None
        return status

    def _woken_by_hand(self, status: BoardStatus, notices: set[Notice]) -> bool:
        """An enabled button sends no notice. A reboot and the board's timer also end sleep."""
        before = self._asleep
        if before is None or status.paused or status.fault or status.flags & TIMER_FLAG:
            return False
        rebooted = notices & {Notice.BOOT, Notice.GAP} or status.amps > before.amps
        return before.plugged and not rebooted

    def _query(self) -> BoardStatus:
        state, current, meter = (self._link.ask(query).arguments for query in ("GS", "GC", "GG"))
        try:
            drawn_amps = int(meter[0]) / 1000 if meter else -1
            return BoardStatus(
                state=int(state[0], 16),
                flags=int(state[3], 16),
                amps=int(current[2]),
                saved_max_amps=int(current[3]),
                drawn_amps=drawn_amps if 0 <= drawn_amps <= 2 * levels.MAX_AMPS else None,
            )
        except (IndexError, ValueError):
            raise DeviceError(
                f"cannot read the OpenEVSE's state {state} and current {current}; "
                "update its firmware"
            ) from None


def open_charger(wiring: Wiring) -> OpenEvse:
    settings, rating = wiring.charger, wiring.rating
    port = required(settings.port, "charger.port", '"/dev/ttyUSB1"')
    link = RapiLink(SerialLink(port, settings.baud or BAUD))
    return OpenEvse(link, capabilities(settings, rating), Mains.of(settings, rating), wiring.clock)
