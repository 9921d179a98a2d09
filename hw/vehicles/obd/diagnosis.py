"""What `chargetide check` says of the adapter and the car. It never asks when that is unsafe."""

from collections.abc import Iterator

from hw.devices import DeviceError
from hw.vehicles.obd.elm327 import Elm327
from hw.vehicles.obd.profile import Profile, Values
from hw.vehicles.obd.supply import SupplyMonitor, measure

MAX_VOLTMETER_ERROR_V = 0.4
NO_VOLTMETER = "the car is asked on a timer, which can wake it and miss a short trip"

Finding = tuple[str, bool, str]


def diagnose(
    adapter: Elm327, profile: Profile, supply: SupplyMonitor, listen_only: bool, now: float
) -> Iterator[Finding]:
    try:
        volts = measure(adapter.voltage, None)
        supply.update(now, volts, busy=True)
        supplied = "" if volts is None else f", supplied with {volts:g} V"
        yield "adapter", True, f"{adapter.banner} at {adapter.baud} baud{supplied}"
        if silence := _reason_for_silence(profile, supply, listen_only):
            yield "car", *silence
        else:
            yield from _try_car(adapter, profile, volts)
            adapter.leave_bus()
        if supply.raised is None:
            fault = "gives no voltage (ATRV)" if volts is None else f"always reads {volts:g} V"
            effect = "the car cannot be asked safely" if profile.alarm else NO_VOLTMETER
            yield "voltmeter", False, f"the adapter {fault}, so {effect}; try another make"
    except DeviceError as error:
        hint = " It has power only while the ignition is on." if profile.switched_supply else ""
        yield "adapter", False, f"{error}{hint}"
    if profile.left_out:
        yield "signal set", True, "left out: " + "; ".join(profile.left_out)


def _reason_for_silence(
    profile: Profile, supply: SupplyMonitor, listen_only: bool
) -> tuple[bool, str] | None:
    if listen_only:
        return True, "not asked, as listen_only is set; it gives no state of charge this way"
    if profile.alarm and (not profile.switched_supply or supply.raised is None):
        return False, _alarm_advice(profile)
    if supply.too_low:
        return False, (
            f"not asked, as {supply.volts:g} V is under min_voltage ({supply.floor_v:g} V). Switch "
            "the car on and check again; if it is on, the adapter reads low, so lower min_voltage"
        )
    if supply.raised is False:
        return False, (
            f"not asked, as the car seems to be asleep at {supply.volts:g} V. Switch the car on "
            "and check again; if it is on, switch it off and on"
        )
    return None


def _alarm_advice(profile: Profile) -> str:
    risk = "may, for all that is known," if profile.alarm_assumed else "can"
    reads = "Only the trip after an unplugging" if profile.proof_of_use else "No trip"
    until = ", up to its first stop" if profile.proof_of_use == "speed_kmh" else ""
    return (
        f"not asked, as a request to this car when locked {risk} sound its alarm. {reads} will be "
        f"read{until}. If it has no such alarm, set alarm = false under [vehicle]. Otherwise power "
        "the adapter from the ignition and set switched_supply = true in a profile that extends "
        "this one"
    )


def _try_car(adapter: Elm327, profile: Profile, volts: float | None) -> Iterator[Finding]:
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
    if volts and abs(error_v := volts - values.get("supply_v", volts)) > MAX_VOLTMETER_ERROR_V:
        advice = f"if it always does and you have set min_voltage, change that by {error_v:+.1f}"
        yield "voltmeter", False, f"the adapter reads {error_v:+.1f} V off the car's own; {advice}"


def _advice(adapter: Elm327, values: Values) -> str:
    if any(command.startswith("ATFC") for command in adapter.refused):
        return "This adapter lacks flow control (ATFCSH), which long answers need; try another make"
    if values:
        return "The car answers otherwise, so the profile may be for another model year"
    return "Switch the car on, and make sure that the profile is this car's"


def _shown(signal: str, value: float) -> str:
    return f"{signal} {('yes' if value else 'no') if isinstance(value, bool) else round(value, 1)}"
