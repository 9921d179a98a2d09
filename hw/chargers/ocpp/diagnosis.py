"""The rows of `chargetide check` for a wallbox that is connected."""

from collections.abc import Iterator

from hw.chargers.ocpp.charge_point import ChargePoint
from hw.chargers.ocpp.configuration import CONNECTORS, BoxConfiguration
from hw.chargers.ocpp.forms import COMMON_AMPS, WrittenProfile
from hw.device_memory import DeviceMemory

Row = tuple[str, bool, str]


def diagnose_box(
    box: ChargePoint, keys: BoxConfiguration, held: WrittenProfile | None, memory: DeviceMemory
) -> Iterator[Row]:
    several = "; only connector 1 is used" if (keys.number(CONNECTORS) or 1) > 1 else ""
    yield "ocpp link", True, f"{box.identity or 'the wallbox'} is connected{several}"
    if box.unreadable:
        detail = f"the wallbox sent {box.unreadable} that are not OCPP's JSON; update its firmware"
        yield "ocpp messages", False, detail
    if box.plugged is None and not box.fault:
        yield "ocpp status", False, "the wallbox has not said whether a car is in; plug in again"
    yield "ocpp profiles", *_profiles(keys, held, memory.get("problem"))
    set_up = memory.get("profile") is not None  # the service has asked the box for its power
    if set_up and box.status == "Charging" and box.sample is None:
        detail = "the wallbox charges and reports no power; turn on its meter values"
        yield "ocpp meter", False, detail
    if memory.get("needs_remote_start") is True and not keys.free_vend:
        detail = (
            "the wallbox starts only when it is told to, so no car charges while this computer is "
            "away or off; turn on its plug-and-charge (or free) mode"
        )
        yield "ocpp start", False, detail
    if offset_s := box.clock.offset_s:
        way = "ahead" if offset_s > 0 else "behind"
        detail = f"the wallbox's is {abs(offset_s) / 60:.0f} min {way}, which profiles allow for"
        yield "ocpp clock", True, detail


def _profiles(
    keys: BoxConfiguration, held: WrittenProfile | None, problem: object
) -> tuple[bool, str]:
    if keys.lacks_smart_charging:
        return False, "the wallbox has no smart charging, so it cannot be controlled by OCPP"
    if isinstance(problem, str):
        return False, f"when the service last tried, {problem}"
    if held is None or not held.accepted:
        return True, "none was sent to try it; `check --test-fallback` does that"
    steps = ", ".join(map(str, COMMON_AMPS[1:]))
    coarse = f"; limits are rounded down to {steps} A" if held.form.coarse else ""
    if not held.form.ends_on_time:
        return False, f"the wallbox cannot end a pause by itself ({held.form}); update its firmware"
    return True, f"the last one was accepted ({held.form}){coarse}"
