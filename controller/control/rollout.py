"""Runs the daemon's own decision forward on a car that stays plugged in."""

import math
from dataclasses import dataclass

from controller.control.car.state import Car
from controller.control.decision import Advice, decide
from controller.control.reasons import Reason
from controller.control.rules import Rules
from controller.control.switch import Switch
from controller.instants import MINUTE_S


@dataclass(slots=True)
class Span:
    start: float
    end: float
    kw: float  # what flows
    soc: float  # at the end
    reason: Reason


@dataclass(frozen=True)
class Rollout:
    spans: list[Span]
    soc: float
    switch: Switch


def roll_out(
    rules: Rules, soc: float, switch: Switch, start: float, end: float, mono: float | None = None
) -> Rollout:
    """`mono` is the time at `start` on the clock of the switch's timers; by default `start`."""
    skew = 0.0 if mono is None else mono - start
    policy, max_soc = rules.policy, rules.config.battery.max_soc
    advice: Advice = Reason.NO_PRICES
    spans: list[Span] = []
    time = next_minute = start
    while time < end:
        if time >= next_minute:
            next_minute = (time // MINUTE_S + 1) * MINUTE_S
            if policy:
                advice = policy.power_kw(time, soc, switch.kw != 0)
        switch = decide(rules, Car(soc, True), switch, advice, time, time + skew)
        until = min(next_minute, end, rules.agenda.at(time).until)
        for timer in (switch.held_until, switch.delayed_until):
            if timer is not None and time + skew < timer < until + skew:
                until = min(until, max(math.ceil(timer - skew), time + 1))

        kw = rules.flowing_kw(switch.kw, soc)
        if kw:
            rate = rules.soc_per_s(kw)
            if kw > 0 and soc + rate * (until - time) >= max_soc:
                until, soc = min(until, time + (max_soc - soc) / rate), max_soc
            else:
                soc += rate * (until - time)

        if spans and spans[-1].kw == kw and spans[-1].reason is switch.reason:
            spans[-1].end, spans[-1].soc = until, soc
        elif until > time:
            spans.append(Span(time, until, kw, soc, switch.reason))
        time = until
    return Rollout(spans, soc, switch)
