"""An OpenEVSE controller board on its serial port.

It is paused by sleep, which keeps plug detection alive, and its current is only ever set as
volatile. The state is read back on every poll, so a board that has rebooted is simply set again.
"""

from dataclasses import dataclass

from hw.chargers import levels
from hw.chargers.levels import Mains
from hw.clock import Clock
from hw.devices import Capabilities, DeviceError, Reading
from hw.links.pacing import Polled
from hw.links.rapi import BAUD, RapiLink
from hw.links.serial import SerialLink
from hw.wiring import Wiring, required

POLL_S = 2
STARTING, CHARGING, SLEEPING, DISABLED = 0x00, 0x03, 0xFE, 0xFF
CONNECTED_FLAG, BOOT_LOCK_FLAG = 0x0100, 0x4000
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
}

capabilities = levels.wallbox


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


class OpenEvse:
    def __init__(
        self, link: RapiLink, capabilities: Capabilities, mains: Mains, clock: Clock
    ) -> None:
        self.capabilities = capabilities
        self._link = link
        self._mains = mains
        self._status = Polled(self._fetch, POLL_S, clock)

    def read(self) -> Reading:
        status = self._status.get()
        blind = status.state in (STARTING, DISABLED)
        return Reading(
            plugged=None if blind else bool(status.flags & CONNECTED_FLAG),
            power_kw=None if status.drawn_amps is None else self._mains.kw(status.drawn_amps),
            charging=status.state == CHARGING,
            fault=FAULTS.get(status.state),
            age_s=self._status.age_s,
        )

    def set_power(self, kw: float) -> None:
        amps = self._mains.amps(levels.known_level(self.capabilities, kw))
        self._apply(amps)
        if problem := self._beyond_limit(amps):
            raise DeviceError(problem)

    def release(self, max_kw: float | None = None) -> None:
        self._apply(self._mains.amps(levels.highest_within(self.capabilities, max_kw)))

    def diagnose(self) -> list[tuple[str, bool, str]]:
        problem = self._beyond_limit(self._mains.amps(self.capabilities.levels_kw[-1]))
        return [("current", False, problem)] if problem else []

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
        if self._status.get().state not in (SLEEPING, *FAULTS):
            self._order("FS")
            if self._status.get().state not in (SLEEPING, *FAULTS):
                raise DeviceError("the OpenEVSE did not go to sleep")

    def _charge(self, amps: int) -> None:
        if self._status.get().amps != amps:
            self._order(f"SC {amps} V")
        if (status := self._status.get()).amps <= amps:
            if status.flags & BOOT_LOCK_FLAG and status.state not in FAULTS:
                self._order("SB")
            if status.paused:
                self._order("FE")
        if (status := self._status.get()).amps != amps:
            raise DeviceError(f"the OpenEVSE offers {status.amps} A, not {amps} A")
        if status.paused:
            raise DeviceError("the OpenEVSE did not wake; switch off its own timer and limits")

    def _order(self, command: str) -> None:
        """The reply is ignored: even a refused current applies, so the state is read back."""
        self._status.forget()
        self._link.ask(command)

    def _fetch(self) -> BoardStatus:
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
