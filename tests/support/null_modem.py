"""Two ptys joined like the ends of a serial cable."""

import contextlib
import threading

from hw.sim.wire import Wire


@contextlib.contextmanager
def null_modem():
    stop = threading.Event()

    def carry(source, sink):
        while not stop.is_set():
            sink.write(source.read(0.02))

    with Wire() as one, Wire() as other:
        threads = [threading.Thread(target=carry, args=way) for way in ((one, other), (other, one))]
        for thread in threads:
            thread.start()
        try:
            yield one.path, other.path
        finally:
            stop.set()
            for thread in threads:
                thread.join()
