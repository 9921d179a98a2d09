"""The car's own charger, switched through an OVMS v3 module.

This switch travels with the car, so it does nothing unless the car is known to be at home on AC.
"""

import contextlib
import math
from dataclasses import replace

from hw.chargers import levels
from hw.chargers.levels import Mains
from hw.chargers.ovms_fallback import OvmsFallbackTimer
from hw.device_settings import ChargerSettings
from hw.devices import Capabilities, DeviceError, Fallback, Reading
from hw.links import ovms as metrics
from hw.links.ovms import UPDATE_MODIFIED, ShellCommand
from hw.links.pacing import RetriedOrder, patience_s
from hw.vehicles.ovms import OvmsModule, module_at
from hw.wiring import Rating, Wiring, required

START, STOP = "charge start", "charge stop"
COMMAND_S = 40  # the e-Up's module takes up to 22.5 s to start, and 15 s more with its workaround
EFFECT_REPORT_S = 10
IDLE_REPORT_S, WATCH_START_S = 60, 1200  # so that the core soon sees a start with no effect
RAISE_LIMIT_S = 300  # where each change is written to flash
NEARLY_FULL_SOC = 97
E_GOLF_FULL_AMPS = 16  # what it draws on each phase at its highest step


class OvmsSwitch:
    def __init__(self, module: OvmsModule, wiring: Wiring) -> None:
        self.capabilities = capabilities(wiring.charger, wiring.rating)
        self._module = module
        self._link = module.topics
        self._clock = wiring.clock
        self._memory = wiring.memory("ovms-switch")
        self._mains = Mains.of(wiring.charger, wiring.rating)
        self._sets_current = bool(wiring.charger.current_steps)
        self._switching = RetriedOrder(wiring.clock)
        self._limiting = RetriedOrder(wiring.clock)
        self._timer = OvmsFallbackTimer(self._link, wiring.clock, self._memory)
        self._fallback: Fallback | None = None
        self._switch_command: ShellCommand | None = None
        self._limit_command: ShellCommand | None = None
        self._confirmed_amps: int | None = None
        self._settled: tuple[bool | None, bool | None] | None = None
        self._may_wait = True

    def read(self) -> Reading:
        awaited = self._is_recent(self._switch_command) or self._is_recent(self._limit_command)
        command = self._switch_command
        starting = command and command.text == START and self._is_recent(command, WATCH_START_S)
        max_age_s = EFFECT_REPORT_S if awaited else IDLE_REPORT_S if starting else math.inf
        car = self._module.state(max_age_s)
        at_home = bool(car.at_home) if car.plugged else car.at_home
        return replace(car, at_home=at_home, fallback_start=self._timer.start)

    def set_fallback(self, fallback: Fallback | None) -> None:
        self._fallback = fallback

    def set_power(self, kw: float) -> None:
        self._apply(levels.known_level(self.capabilities, kw), releasing=False)

    def release(self, max_kw: float | None = None) -> None:
        self._apply(levels.highest_within(self.capabilities, max_kw), releasing=True)

    def close(self) -> None:
        self._module.close()

    def _apply(self, kw: float, releasing: bool) -> None:
        """A release may be the process's last call, so it holds nothing back for a later one."""
        car = self._settled_state()
        at_our_socket = car.plugged is not False and car.at_home and not car.dc
        try:
            if not at_our_socket:
                self._switching.drop()
                if self._memory.get("lowered") and self._sets_current and not car.dc:
                    # The car would keep the lower limit at other chargers.
                    self._limit(self.capabilities.levels_kw[-1], at_once=True)
            elif releasing or not self._is_busy():
                self._limit_and_switch(kw, car, releasing)
        finally:
            if kw or not at_our_socket or not (self._fallback or releasing):
                self._timer.cancel()
            elif self._fallback:
                self._set_timer(self._fallback)

    def _settled_state(self) -> Reading:
        """A report's charging flag comes before its position, so half a report is not acted on.

        An answer to any command shows that the report before it is complete.
        """
        link, car = self._link, self._module.state()
        self._may_wait = True
        if self._settled is None or link.age_s() is None:
            self._may_wait = link.wait(self._has_reported)
            if link.age_s() is None:
                raise DeviceError(f"the OVMS module at {link.base} has not reported")
        elif (car.plugged, car.charging) == self._settled:
            return car
        if self._may_wait:
            self._may_wait = link.wait_for(link.run(UPDATE_MODIFIED))
        car = self._module.state()
        self._settled = car.plugged, car.charging
        return car

    def _has_reported(self) -> bool:
        """Whether the full report that was asked for has come as far as the car's flags."""
        return min(map(self._link.age_of, (metrics.CHARGING, metrics.CAR_TYPE))) < math.inf

    def _limit_and_switch(self, kw: float, car: Reading, releasing: bool) -> None:
        try:
            if kw and self._sets_current:
                self._limit(kw, at_once=releasing or not car.charging)
        finally:  # a car that takes no limit must still charge
            if not kw:
                self._stop(car)
            elif not self._awaits_limit():
                self._start(car)
            elif releasing:
                self._link.wait(lambda: not self._awaits_limit())
                self._start(car)

    def _start(self, car: Reading) -> None:
        """A car may ignore a start for reasons of its own. The core judges that by the power."""
        full = self._link.text(metrics.STATE) == "done" or (car.soc or 0) >= NEARLY_FULL_SOC
        once = full or car.plugged is None
        with contextlib.suppress(DeviceError):
            self._switching.pursue(START, bool(car.charging), lambda: self._switch(START), once)
        if not car.charging and not once:
            self._check(self._switch_command, "charge it through a wallbox")

    def _stop(self, car: Reading) -> None:
        try:
            self._switching.pursue(STOP, not car.charging, lambda: self._switch(STOP))
        finally:  # a refusal says more than that the command had no effect
            if car.charging:
                self._check(self._switch_command, "pause it through a wallbox")

    def _switch(self, text: str) -> None:
        self._switch_command = self._run(text)

    def _limit(self, kw: float, at_once: bool) -> None:
        amps, actual = self._amps(kw), self._link.number(metrics.LIMIT)
        text, last, traits = f"charge current {amps}", self._limit_command, self._module.traits
        if actual == amps:
            self._confirmed_amps = amps
        # Where the steps are not known, the car may round or cap a limit that it has accepted.
        accepted = last is not None and last.text == text and last.accepted
        rounded = accepted and not traits.amp_steps and self._confirmed_amps != amps
        done = actual == amps or rounded
        self._memory.set("lowered", kw < self.capabilities.levels_kw[-1] or not done)
        can_wait = traits.stores_limit and not at_once and amps > (actual or math.inf)
        if can_wait and self._is_recent(last, RAISE_LIMIT_S):
            return
        try:
            self._limiting.pursue(text, done, lambda: self._send_limit(text))
        finally:
            if not done:
                self._check(self._limit_command, "set current_steps = false")

    def _send_limit(self, text: str) -> None:
        self._confirmed_amps = None
        self._limit_command = self._run(text)

    def _amps(self, kw: float) -> int:
        """Never a current that the car is known to round up."""
        amps, steps = self._mains.amps(kw), self._module.traits.amp_steps
        if steps and kw == self.capabilities.levels_kw[-1] and amps >= E_GOLF_FULL_AMPS:
            return steps[-1]
        return max((step for step in steps if step <= amps), default=amps)

    def _set_timer(self, fallback: Fallback) -> None:
        limit = [f"charge current {self._amps(fallback.kw)}"] if self._sets_current else []
        if limit and fallback.kw < self.capabilities.levels_kw[-1]:
            self._memory.set("lowered", True)
        self._timer.set(fallback.start, [*limit, START])

    def _awaits_limit(self) -> bool:
        """The e-Golf's module answers at once, and drops the limit if a start overtakes it."""
        command = self._limit_command
        if command is None or command.refused or not self._is_recent(command):
            return False
        asked_amps = int(command.text.split()[-1])
        return (
            bool(self._module.traits.amp_steps) and self._link.number(metrics.LIMIT) != asked_amps
        )

    def _is_busy(self) -> bool:
        """The module runs one command at a time, so more would only queue up."""
        commands = self._switch_command, self._limit_command
        return any(c and c.answer is None and self._is_recent(c) for c in commands)

    def _is_recent(self, command: ShellCommand | None, within_s: float = COMMAND_S) -> bool:
        age_s = self._clock.monotonic() - command.sent_at if command else math.inf
        return age_s < patience_s(within_s, self._clock)

    def _run(self, text: str) -> ShellCommand:
        """Waits briefly for a quick refusal. A later answer is picked up by a later call."""
        command = self._link.run(text)
        if self._may_wait:
            self._may_wait = self._link.wait_for(command)
        if command.accepted:
            self._link.run(UPDATE_MODIFIED)
        return command

    def _check(self, command: ShellCommand | None, instead: str) -> None:
        if command is None:
            return
        if command.answer is None and not self._is_recent(command):
            raise DeviceError(f"the OVMS module did not answer `{command.text}`")
        if command.refused:
            answer = (command.answer or "")[:80]
            advice = f"; its firmware lacks that for this car, so update it or {instead}"
            raise DeviceError(
                f"the OVMS module refused `{command.text}`: {answer}"
                + advice * ("not available" in answer)
            )


def capabilities(settings: ChargerSettings, rating: Rating) -> Capabilities:
    return levels.switched(settings, rating, discharges=False)


def open_charger(wiring: Wiring) -> OvmsSwitch:
    base = wiring.charger.topic or wiring.vehicle.topic
    base = required(base, "charger.topic", '"ovms/user/CAR1"')
    required(
        wiring.vehicle.home, "vehicle.home", "[55.6761, 12.5683], or no charge is ever deferred"
    )
    return OvmsSwitch(module_at(base, wiring), wiring)
