"""Turns a scenario's timeline into things to do, each at its time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from hw.bench import events
from hw.bench.grid import Grid
from hw.bench.process import Controller
from hw.bench.rig import Rig
from hw.bench.scenario import Scenario
from hw.sim.broker import LocalBroker
from hw.sim.emulator import Emulator

Action = Callable[[], object]
Cue = tuple[float, Action]


@dataclass(frozen=True)
class Stage:
    rig: Rig
    grid: Grid
    controller: Controller | None
    broker: LocalBroker | None


def cues(scenario: Scenario, stage: Stage) -> list[Cue]:
    announcements = {price.announced for price in scenario.prices if price.announced is not None}
    found: list[Cue] = [(at, partial(stage.grid.send_prices, at)) for at in announcements]
    for event in scenario.timeline:
        found += _cues_of(event, stage)
    return sorted(found, key=lambda cue: cue[0])


def _cues_of(event: events.Event, stage: Stage) -> Iterator[Cue]:
    car = stage.rig.car
    match event:
        case events.Plug():
            yield event.at, partial(car.plug, event.home, event.dc_kw)
        case events.Drive():
            yield event.at, partial(car.drive, event.km, event.until - event.at, event.plugs_in)
        case events.Sleep():
            yield event.at, partial(car.sleep, event.wakes_after)
        case events.Order():
            yield event.at, partial(stage.grid.send, event)
        case events.Reset():
            yield event.at, stage.rig.devices[event.device].reset
        case events.Fault():
            actions = _fault(event, stage.rig.devices[event.device])
            yield from zip((event.at, event.until), actions, strict=True)
        case events.Spell():
            yield from zip((event.at, event.until), _spell(event, stage), strict=True)
        case events.Step(do="unplug"):
            yield event.at, car.unplug
        case events.Step():
            for step in ("kill", "start") if event.do == "restart" else (event.do,):
                yield event.at, getattr(stage.controller, step)


def _fault(fault: events.Fault, device: Emulator) -> tuple[Action, Action]:
    if fault.do == "pull_cable":
        return device.pull_cable, device.reconnect
    if fault.do == "noise":
        return partial(device.set_noise, fault.rate), partial(device.set_noise, 0)
    return device.stick_relay, partial(device.stick_relay, False)


def _spell(spell: events.Spell, stage: Stage) -> tuple[Action, Action]:
    if spell.do == "broker_down":
        assert stage.broker
        return stage.broker.stop, stage.broker.start
    assert stage.rig.adapter
    top_up = partial(setattr, stage.rig.adapter.port, "topping_up")
    return partial(top_up, True), partial(top_up, False)
