"""Recording and replaying from the command line, where the controller is started by hand."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from hw.bench.recording import Protocol, Tap
from hw.bench.replay import Replayer
from hw.clock import SystemClock
from hw.devices import SetupError
from hw.sim.car import SimulatedCar
from hw.sim.wire import Wire
from hw.wiring import Rating

Say = Callable[[str], None]


def record(port: str, protocol: Protocol, path: Path, link: Path | None, say: Say) -> int:
    """Until a signal comes. Returns the bytes that passed."""
    if path.exists():
        raise SetupError(f"{path} exists already; choose another name")
    with (
        _served(link) as (wire, name, stop),
        contextlib.closing(Tap(port, wire)) as tap,
        path.open("x", encoding="utf-8") as file,
    ):
        say(f'recording {port}; give the controller port = "{name}", and end with Ctrl-C')
        tap.record(protocol, file, stop)
        return tap.recorded_bytes


def replay(path: Path, link: Path | None, say: Say) -> float:
    """Until the recording ends or a signal comes. Returns the seconds played."""
    clock = SystemClock()
    unused_car = SimulatedCar(Rating(7.4, 0, 60, 1, 1), clock)
    with (
        _served(link) as (wire, name, stop),
        Replayer(unused_car, wire, path, clock.now()) as device,
    ):
        say(f'playing {device.length_s:.0f} s of {device.protocol} on port = "{name}"')
        stop.wait(device.length_s + 1)
        return min(device.played_s, device.length_s)


@contextlib.contextmanager
def _served(link: Path | None) -> Iterator[tuple[Wire, str, threading.Event]]:
    stop = threading.Event()
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        wire = stack.enter_context(Wire())
        if link:
            if link.is_symlink() and not link.exists():
                link.unlink()  # left by a run that was killed
            link.symlink_to(wire.path)
            stack.callback(link.unlink, missing_ok=True)
        yield wire, str(link.absolute()) if link else wire.path, stop
