"""Polls the Home Assistant back ends as the daemon does, on a clock moved by hand."""

from typing import NamedTuple

from hw.devices import DeviceError, Reading


class Poll(NamedTuple):
    charger: Reading
    car: Reading
    error: str | None


def run(rig, seconds, kw=None, step_s=10):
    """Every poll in that time, with `kw` applied at each."""
    polls = []
    for _ in range(round(seconds / step_s)):
        rig.car.clock.advance(step_s)
        errors = []
        if kw is not None:
            _attempt(lambda: rig.charger.set_power(kw), errors)
        charger = _attempt(rig.charger.read, errors)
        car = _attempt(lambda charger=charger: rig.vehicle.read(charger), errors)
        polls.append(Poll(charger, car, errors[0] if errors else None))
    return polls


def errors_in(polls):
    return {poll.error for poll in polls} - {None}


def _attempt(call, errors):
    try:
        return call()
    except DeviceError as error:
        errors.append(str(error))
        return Reading()
