"""What `chargetide check` says of the adapter and the car. It never asks when that is unsafe."""

from collections.abc import Iterator

from hw.devices import DeviceError
from hw.vehicles.obd.elm327 import Elm327
from hw.vehicles.obd.profile import Profile, Values

MAX_VOLTMETER_ERROR_V = 0.4

Finding = tuple[str, bool, str]


def diagnose(
    adapter: Elm327, profile: Profile, floor_v: float, listen_only: bool
) -> Iterator[Finding]:
    try:
        volts = adapter.voltage()
        yield "adapter", True, f"{adapter.banner} at {adapter.baud} baud, supplied with {volts:g} V"
        if silence := _reason_for_silence(profile, volts, floor_v, listen_only):
            yield "car", *silence
        else:
            yield from _try_car(adapter, profile, volts)
            adapter.leave_bus()
    except DeviceError as error:
        hint = " It has power only while the ignition is on." if profile.switched_supply else ""
        yield "adapter", False, f"{error}{hint}"


def _reason_for_silence(
    profile: Profile, volts: float, floor_v: float, listen_only: bool
) -> tuple[bool, str] | None:
    if listen_only:
        return True, "not asked, as listen_only is set; it gives no state of charge this way"
    if profile.alarm and not profile.switched_supply:
        return False, (
            "not asked, as a request to this car when locked can sound its alarm. Only the trip "
            "after an unplugging will be read. To read every trip, power the adapter from the "
            "ignition and set switched_supply = true in a profile that extends this one"
        )
    if volts < floor_v:
        return False, (
            f"not asked, as {volts:g} V is under min_voltage ({floor_v:g} V). Switch the car on "
            "and check again; if it is on, the adapter reads low, so lower min_voltage"
        )
    return None


def _try_car(adapter: Elm327, profile: Profile, volts: float) -> Iterator[Finding]:
    values: Values = {}
    problems: dict[str, str] = {}
    for query in profile.queries:
        reply = adapter.request(query.header, query.reply, query.request)
        values = query.decode(reply) | values
        cut = any(len(answer.data) < answer.length for answer in reply.answers.values())
        problem = reply.problem or ("an answer cut short" if cut else "no usable value")
        for signal in query.signals:
            problems.setdefault(signal, f"{query.request} to {query.header} gave {problem}")
    if "soc" not in values:
        yield "car", False, f"no state of charge: {problems['soc']}. {_advice(adapter, values)}"
        return
    yield "car", True, f"{profile.name}: " + ", ".join(_shown(*item) for item in values.items())
    if missing := [f"{name} ({why})" for name, why in problems.items() if name not in values]:
        yield "signals", True, "doing without " + "; ".join(missing)
    if abs(error_v := volts - values.get("supply_v", volts)) > MAX_VOLTMETER_ERROR_V:
        advice = f"if it always does, change min_voltage by {error_v:+.1f}"
        yield "voltmeter", False, f"the adapter reads {error_v:+.1f} V off the car's own; {advice}"


def _advice(adapter: Elm327, values: Values) -> str:
    if any(command.startswith("ATFC") for command in adapter.refused):
        return "This adapter lacks flow control (ATFCSH), which long answers need; try another make"
    if values:
        return "The car answers otherwise, so the profile may be for another model year"
    return "Switch the car on, and make sure that the profile is this car's"


def _shown(signal: str, value: float) -> str:
    return f"{signal} {('yes' if value else 'no') if isinstance(value, bool) else round(value, 1)}"
