"""Plays scenarios against the controller.

The bench and the controller share one clock, which cannot be paused. So the controller is started
ahead of a scenario's start, by a lead time that is measured first, in a rehearsal.
"""

import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from hw.bench.devices import BenchDevices
from hw.bench.judge import REACTION_REAL_S, Check, Result, judge, judge_answer
from hw.bench.mqtt_client import BenchClient
from hw.bench.process import Controller
from hw.bench.samples import Sample
from hw.bench.scenario import Scenario
from hw.bench.target import Target
from hw.bench.timeline import Testbed, timed_actions
from hw.clock import Clock, ScaledClock, SystemClock
from hw.devices import DeviceError, SetupError
from hw.sim.broker import local_broker

TICK_S = 0.02
SAMPLE_EVERY_S = 10.0
BROKER_TIMEOUT_S = 10.0
REHEARSAL_TIMEOUT_S = 300.0  # the first start compiles the planner
LONGEST_LEAD_S = 40.0
ATTACH_LEAD_S = 120.0
STALL_S = REACTION_REAL_S / 2
STALL_SHARE = 0.2  # of a `within`
HOUSE_STALL_S = 30  # simulated; a setpoint that follows a meter is always being checked
SLOWER = 3
REHEARSAL = Scenario.model_validate(
    {
        "about": "Starts the controller and waits for its first plan.",
        "duration": "1m",
        "base_price": 0.2,
        "expect": [{"from": "0m", "until": "1m", "that": "nothing flows", "kw": 0}],
    }
)


class Bench:
    def __init__(self, target: Target, say: Callable[[str], None]) -> None:
        self._target = target
        self._say = say
        self._lead_s = None if target.command else ATTACH_LEAD_S

    def run(self, name: str, scenario: Scenario) -> Result:
        speed = self._target.speed_for(scenario)
        if why := self._target.cannot_run(scenario):
            return Result(name, scenario, speed, skipped=why)
        result = self._play(name, scenario, speed)
        if result.failures and result.stall_s > _harmless_stall_s(scenario, speed) and speed > 1:
            note = f"played again more slowly, as this computer stalled for {result.stall_s:.1f} s"
            self._say(f"{name}: {note}")
            result = self._play(name, scenario, max(speed / SLOWER, 1))
            result.note = note
        return result

    def _rehearse(self) -> float:
        self._say("starting the controller once, to time it; the first start compiles its planner")
        local = Target(self._target.command, self._target.out)
        started = time.monotonic()
        with _testbed(
            "rehearsal", REHEARSAL, local, SystemClock(), time.time() // 900 * 900
        ) as testbed:
            assert testbed.controller
            testbed.rig.car.plug()
            while not testbed.client.has_planned:
                if testbed.controller.died():
                    raise DeviceError(
                        f"the controller does not run: {testbed.controller.mishaps[0]}"
                    )
                if time.monotonic() - started > REHEARSAL_TIMEOUT_S:
                    raise DeviceError(f"the controller made no plan; see {local.out}/rehearsal.log")
                time.sleep(TICK_S)
            return time.monotonic() - started

    def _play(self, name: str, scenario: Scenario, speed: float) -> Result:
        if self._lead_s is None:
            start_s = self._rehearse()
            if start_s > LONGEST_LEAD_S / 4:  # it may have compiled, and be quicker from now on
                start_s = self._rehearse()
            self._lead_s = min(1.5 * start_s + 1, LONGEST_LEAD_S)
        result, started = Result(name, scenario, speed), time.monotonic()
        clock, zero = self._timing(scenario, speed, self._lead_s)
        with _testbed(name, scenario, self._target, clock, zero) as testbed:
            if testbed.controller is None:
                config = self._target.out / f"{name}.config.toml"
                self._say(f"start `chargetide run` with {config} within {ATTACH_LEAD_S:.0f} s")
            _play_timeline(testbed, result, lambda: clock.now() - zero)
            if testbed.controller:
                testbed.controller.finish()
            result.checks = list(_checks(testbed, result))
        result.real_s = time.monotonic() - started
        return result

    def _timing(self, scenario: Scenario, speed: float, lead_s: float) -> tuple[Clock, float]:
        if self._target.command is None:
            return SystemClock(), (time.time() + lead_s) // 60 * 60 + 60
        zero = scenario.start.timestamp()
        return ScaledClock(zero - lead_s * speed, speed, time.monotonic()), zero


def _harmless_stall_s(scenario: Scenario, speed: float) -> float:
    """In real seconds."""
    simulated_s = [STALL_SHARE * each.within for each in scenario.expect if each.within]
    simulated_s += [HOUSE_STALL_S] if scenario.house else []
    return min([STALL_S, *(seconds / speed for seconds in simulated_s)])


@contextmanager
def _testbed(
    name: str, scenario: Scenario, target: Target, clock: Clock, zero: float
) -> Iterator[Testbed]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chargetide-")))
        own_broker, broker = None, target.broker
        if broker is None:
            own_broker = stack.enter_context(local_broker())
            broker = own_broker.settings
        client = stack.enter_context(closing(BenchClient(broker, scenario, zero)))
        _await_broker(client)
        client.send_prices(-1)
        rig = BenchDevices(scenario, target, clock, zero, broker, folder, stack)
        config = target.out / f"{name}.config.toml"
        state_dir = str(folder / "state") if target.command else f"state-{name}-{zero:.0f}"
        config.write_text(rig.config(_timezone(scenario, zero), state_dir), encoding="utf-8")
        controller = None
        if target.command:
            shared = clock.environment() if isinstance(clock, ScaledClock) else {}
            controller = Controller(
                [*target.command, "--config", str(config)],
                rig.environment | shared,
                target.out / f"{name}.log",
            )
            stack.callback(controller.kill)
            controller.start()
        yield Testbed(rig, client, controller, own_broker)


def _await_broker(client: BenchClient) -> None:
    deadline = time.monotonic() + BROKER_TIMEOUT_S
    while not client.link.connected:
        if time.monotonic() > deadline:
            raise SetupError(client.link.problem or "the broker does not answer")
        time.sleep(TICK_S)


def _timezone(scenario: Scenario, zero: float) -> str:
    """A zone in which `zero` falls at the scenario's hour: the plan depends on the time of day."""
    ahead = round(scenario.start.hour + scenario.start.minute / 60 - zero % 86400 / 3600)
    return f"Etc/GMT{-((ahead + 12) % 24 - 12):+d}"


def _play_timeline(testbed: Testbed, result: Result, elapsed_s: Callable[[], float]) -> None:
    coming, samples = deque(timed_actions(result.scenario, testbed)), result.samples
    while not (testbed.controller and testbed.controller.died()):
        while coming and coming[0][0] <= elapsed_s():
            coming.popleft()[1]()
        sample = _observe(testbed, elapsed_s)
        for reading in testbed.rig.house.take_readings(sample.time_s) if testbed.rig.house else ():
            testbed.client.send_reading(reading)
        over = sample.time_s >= result.scenario.duration
        if sample.time_s >= 0 and (over or not samples or _is_worth_keeping(sample, samples[-1])):
            samples.append(sample)
        if over:
            return
        asleep_at = time.monotonic()
        time.sleep(TICK_S)
        result.stall_s = max(result.stall_s, time.monotonic() - asleep_at - TICK_S)


def _observe(testbed: Testbed, elapsed_s: Callable[[], float]) -> Sample:
    rig, status = testbed.rig, testbed.client.status
    car, guest = rig.car.reading(), rig.car.guest
    requests = rig.adapter.requests if rig.adapter else 0
    state = car.power_kw or 0.0, car.soc or 0.0, bool(car.plugged), bool(car.driving)
    guest_kw = guest.power_kw if guest else None
    home_kw = (guest_kw or 0.0) + (state[0] if car.at_home else 0.0)
    writes = rig.devices["charger"].commands
    # Timed last, so that nothing that follows a window can be dated inside it.
    time_s = elapsed_s()
    house = rig.house.step(time_s, home_kw) if rig.house else None
    return Sample(time_s, *state, requests, status, guest_kw, writes, house)


def _is_worth_keeping(sample: Sample, last: Sample) -> bool:
    def figures(of: Sample) -> tuple[float | None, ...]:
        house_kw = (round(kw, 2) for kw in of.house or ())
        return round(of.kw, 2), of.guest_kw and round(of.guest_kw, 2), of.requests, *house_kw

    return (
        sample.time_s - last.time_s >= SAMPLE_EVERY_S
        or sample.status is not last.status
        or figures(sample) != figures(last)
    )


def _checks(testbed: Testbed, result: Result) -> Iterator[Check]:
    for expectation in result.scenario.expect:
        yield judge(expectation, result.samples, result.speed)
    yield from (judge_answer(step, ack) for step, ack in testbed.client.answers())
    yield Check("no device is misused", "; ".join(testbed.rig.violations()[:5]) or None)
    mishaps = testbed.controller.mishaps if testbed.controller else []
    if not any(sample.status for sample in result.samples):
        mishaps = [*mishaps, "it published no status"]
    yield Check("the controller runs until it is stopped", "; ".join(mishaps) or None)
