"""Finds the mistakes in a scenario that its file format alone cannot show.

Unnoticed, they would stop a run halfway, or make an expectation that can never fail.
"""

import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hw.bench import steps
from hw.bench.devices import BenchDevices
from hw.bench.durations import format_duration
from hw.bench.judge import insist_on_room
from hw.bench.option_types import check_option
from hw.bench.scenario import Expectation, Scenario
from hw.bench.target import Target
from hw.clock import ManualClock
from hw.device_settings import BrokerSettings
from hw.devices import SetupError
from hw.settings import did_you_mean, explain, unknown_word
from hw.sim.broker import LOOPBACK
from hw.sim.car_quirks import CarQuirks
from hw.sim.emulator import Emulator
from hw.sim.emulators import EMULATED
from hw.vehicles.obd.profile import load_profile

BOOT_S = 3600  # an emulator that is still starting does not use its options


@dataclass(frozen=True)
class Codes:
    """Those that the controller can publish in its status."""

    reasons: Collection[str]
    alerts: Collection[str]


def validate_scenario(name: str, scenario: Scenario, target: Target, codes: Codes) -> None:
    insist_on_room(name, scenario, target.speed_for(scenario))
    with _named(name):
        if scenario.charger not in EMULATED:
            hint = did_you_mean(scenario.charger, EMULATED)
            raise SetupError(f"charger must be one of {', '.join(EMULATED)}{hint}")
        for expectation in scenario.expect:
            with _named(repr(expectation.that)):
                _check_expectation(expectation, scenario, codes)
        if scenario.profile:
            load_profile(scenario.profile, scenario.model_year)
        if not target.cannot_run(scenario):
            _try_devices(scenario, target)


@contextmanager
def _named(place: str) -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        raise SetupError(f"{place}: {error}") from None


def _check_expectation(expected: Expectation, scenario: Scenario, codes: Codes) -> None:
    for key, code, known in (
        ("reason", expected.reason, codes.reasons),
        ("alert", expected.alert, codes.alerts),
        ("no_alert", expected.no_alert, (*codes.alerts, "*")),
    ):
        if code is not None and code not in known:
            raise SetupError(f"{key} {unknown_word(code, known)}")
    if expected.guest_kw and not any(
        step.at <= expected.start and expected.until <= step.until
        for step in scenario.timeline
        if isinstance(step, steps.GuestStep)
    ):
        raise SetupError("guest_kw is given, but no guest is there for the whole window")


class _UnstartedDevices(ExitStack):
    """Boots each emulator without starting its thread or its link."""

    def enter_context(self, opened: Any) -> Any:
        if not isinstance(opened, Emulator):
            return super().enter_context(opened)
        opened.reset()
        return opened


def _try_devices(scenario: Scenario, target: Target) -> None:
    """Build the scenario's emulators, and put its options and steps to them in order."""
    plain = scenario.model_copy(update={"vehicle_options": {}, "charger_options": {}})
    no_cables = replace(target, vehicle_cable=None, charger_cable=None)
    zero, unused_broker = scenario.start.timestamp(), BrokerSettings(host=LOOPBACK)
    with tempfile.TemporaryDirectory() as folder, _UnstartedDevices() as stack:
        clock = ManualClock(zero)
        rig = BenchDevices(plain, no_cables, clock, zero, unused_broker, Path(folder), stack)
        clock.advance(BOOT_S)
        with _named("charger_options"):
            _try_options(rig.devices["charger"], scenario.charger_options)
        if scenario.vehicle_options:
            if scenario.vehicle == "none":
                raise SetupError("vehicle_options needs a vehicle")
            with _named("vehicle_options"):
                _try_options(rig.devices["vehicle"], scenario.vehicle_options)
        for step in sorted(scenario.timeline, key=lambda step: step.at):
            with _named(f"{step.do} at {format_duration(step.at)}"):
                _try_step(step, rig)


def _try_step(step: steps.Event, rig: BenchDevices) -> None:
    charger = rig.devices["charger"]
    match step:
        case steps.SetStep(device="car"):
            if "capacity_kwh" in step.values:
                raise SetupError("capacity_kwh cannot change during a run; give it under car")
            try:
                CarQuirks.model_validate(step.values)
            except ValidationError as error:
                raise SetupError(explain(error, CarQuirks)) from None
        case steps.SetStep():
            _try_options(rig.devices[step.device], step.values)
        case steps.Step(do="press_button"):
            charger.press_button()
        case steps.GuestStep() if not charger.stationary:
            raise SetupError("this charger is in the car, so a guest cannot use it")


def _try_options(device: Emulator, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if name not in device.options:
            raise SetupError(unknown_word(name, device.options))
        check_option(device, name, value)
    try:
        device.set_options(**values)
    except (LookupError, TypeError, ValueError) as error:
        raise SetupError(f"the device cannot run with {values}: {error!r}") from None
