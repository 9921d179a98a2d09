"""Turns a scenario's timeline into things to do, each at its time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from hw.bench import steps
from hw.bench.devices import BenchDevices
from hw.bench.mqtt_client import BenchClient
from hw.bench.process import Controller
from hw.bench.scenario import Scenario
from hw.sim.broker import LocalBroker
from hw.sim.emulator import Emulator

Action = Callable[[], object]
TimedAction = tuple[float, Action]


@dataclass(frozen=True)
class Testbed:
    """The running parts that a scenario acts on."""

    rig: BenchDevices
    client: BenchClient
    controller: Controller | None
    broker: LocalBroker | None


def timed_actions(scenario: Scenario, testbed: Testbed) -> list[TimedAction]:
    announcements = {price.announced for price in scenario.prices if price.announced is not None}
    send_prices = testbed.client.send_prices
    found: list[TimedAction] = [(at, partial(send_prices, at)) for at in announcements]
    for event in scenario.timeline:
        found += _actions_of(event, testbed)
    return sorted(found, key=lambda action: action[0])


def _actions_of(event: steps.Event, testbed: Testbed) -> Iterator[TimedAction]:
    car = testbed.rig.car
    match event:
        case steps.PlugStep():
            yield event.at, partial(car.plug, event.home, event.dc_kw)
        case steps.DriveStep():
            yield event.at, partial(car.drive, event.km, event.until - event.at, event.plugs_in)
        case steps.SleepStep():
            yield event.at, partial(car.sleep, event.wakes_after)
        case steps.CommandStep():
            yield event.at, partial(testbed.client.send, event)
        case steps.GuestStep():
            yield event.at, partial(car.plug_guest, event.soc)
            yield event.until, partial(setattr, car, "guest", None)
        case steps.SetStep(device="car"):
            yield event.at, partial(car.change_quirks, **event.values)
        case steps.SetStep():
            yield event.at, partial(testbed.rig.devices[event.device].set_options, **event.values)
        case steps.Step(do="press_button"):
            yield event.at, testbed.rig.devices["charger"].press_button
        case steps.ResetStep():
            yield event.at, testbed.rig.devices[event.device].reset
        case steps.FaultStep():
            actions = _fault(event, testbed.rig.devices[event.device])
            yield from zip((event.at, event.until), actions, strict=True)
        case steps.OutageStep():
            yield from zip((event.at, event.until), _outage(event, testbed), strict=True)
        case steps.OvenStep() | steps.HouseStep():
            yield from zip((event.at, event.until), _in_house(event, testbed), strict=True)
        case steps.Step(do="unplug"):
            yield event.at, car.unplug
        case steps.Step():
            for step in ("kill", "start") if event.do == "restart" else (event.do,):
                yield event.at, getattr(testbed.controller, step)


def _fault(fault: steps.FaultStep, device: Emulator) -> tuple[Action, Action]:
    if fault.do == "pull_cable":
        return device.pull_cable, device.reconnect
    if fault.do == "noise":
        return partial(device.set_noise, fault.rate), partial(device.set_noise, 0)
    return device.stick_relay, partial(device.stick_relay, False)


def _in_house(step: steps.OvenStep | steps.HouseStep, testbed: Testbed) -> tuple[Action, Action]:
    house = testbed.rig.house
    assert house
    if isinstance(step, steps.OvenStep):
        return partial(house.add_load, step.kw), partial(house.add_load, -step.kw)
    change = house.shade if step.do == "shade" else house.break_meter
    return partial(change, True), partial(change, False)


def _outage(outage: steps.OutageStep, testbed: Testbed) -> tuple[Action, Action]:
    if outage.do == "broker_down":
        assert testbed.broker
        return testbed.broker.stop, testbed.broker.start
    assert testbed.rig.adapter
    top_up = partial(setattr, testbed.rig.adapter.port, "topping_up")
    return partial(top_up, True), partial(top_up, False)
