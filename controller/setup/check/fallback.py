"""Tests on the real charger that a pause ends by itself. It is the one check that switches."""

import contextlib
import time
from collections.abc import Callable

from controller.config import Config
from controller.service.devices import fallback_test_record, open_configured
from controller.service.release import grid_limit_in_force
from controller.service.store import exclusive
from controller.setup.check.finding import Finding
from controller.time import MINUTE_S
from hw.clock import Clock
from hw.countdown import countdown
from hw.devices import Charger, DeviceError, Fallback, HoldsFallback, Reading

NAME = "fallback"
PATIENCE_S = 3 * MINUTE_S
PAUSE_S = 2 * MINUTE_S
CLOCK_SLACK_S = 20  # the charger's clock may be this far ahead of ours
FLOWING_KW = 0.5
POLL_S = 0.5


class FallbackError(Exception):
    """Says at which step the charger did not do its part."""


def check_fallback(config: Config, clock: Clock) -> Finding:
    with exclusive(config.state_dir):
        if grid_limit_in_force(config.state_dir, clock.now()):
            return Finding(NAME, "failed", "a grid limit is in force; test when it has ended")
        vehicle, charger = open_configured(config, clock)
        with contextlib.closing(vehicle), contextlib.closing(charger):
            if not isinstance(charger, HoldsFallback):
                detail = f"the {config.charger.backend} charger cannot end a pause by itself"
                return Finding(NAME, "failed", detail)
            try:
                _pause_and_watch(charger, charger.set_fallback, clock)
                finding = Finding(NAME, "ok", "the charger ended a pause by itself, on time")
            except FallbackError as error:
                finding = Finding(NAME, "failed", str(error))
            finally:
                charger.set_fallback(None)
                with contextlib.suppress(DeviceError):
                    charger.release()
        record, key = fallback_test_record(config)
        record.set(key, finding.status == "ok")
        return finding


def _pause_and_watch(
    charger: Charger, set_fallback: Callable[[Fallback], None], clock: Clock
) -> None:
    kw = min(level for level in charger.capabilities.levels_kw if level > 0)

    def until(holds: Callable[[Reading], bool], end: float, set_kw: float | None) -> str | None:
        """None once it holds, else what went wrong, if anything did."""
        problem = ""
        while clock.now() < end:
            try:
                if set_kw is not None:
                    charger.set_power(set_kw)
                if holds(charger.read()):
                    return None
            except DeviceError as error:
                problem = f" ({error})"
            time.sleep(max(POLL_S / clock.speed, 0.02))
        return problem

    with countdown("starting a charge: at most", PATIENCE_S / clock.speed):
        if (problem := until(_flows, clock.now() + PATIENCE_S, kw)) is not None:
            raise FallbackError(
                f"no power is seen to flow{problem}; plug in a car that is not full"
            )
    resume = clock.now() + PAUSE_S
    set_fallback(Fallback(resume, kw))
    with countdown("pausing: about", PAUSE_S / clock.speed):
        held = until(lambda now: now.fallback_start is not None and not _flows(now), resume - 45, 0)
        if held is not None:
            raise FallbackError(f"the charger did not take a pause with an end{held}")
        if until(_flows, resume - CLOCK_SLACK_S, None) is None:
            raise FallbackError("the charger ended the pause too early; check its clock")
    end = resume + PATIENCE_S
    with countdown("waiting for the pause to end: at most", (end - clock.now()) / clock.speed):
        if (problem := until(_flows, end, None)) is not None:
            raise FallbackError(
                f"the charger accepted the end of the pause but stayed off{problem}"
            )


def _flows(reading: Reading) -> bool:
    return bool(reading.charging) if reading.power_kw is None else reading.power_kw >= FLOWING_KW
