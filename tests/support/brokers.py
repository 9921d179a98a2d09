"""A daemon in this process, and the network and logins between it and a broker."""

import contextlib
import select
import socket
import subprocess
import threading
import time
from pathlib import Path

from controller.config import Config
from controller.service.daemon import Daemon
from controller.service.devices import Devices, open_configured
from hw.clock import SystemClock
from hw.sim.broker import LOOPBACK, Mosquitto
from tests.support.waiting import until

SHIPPED_ACL = (Path(__file__).parents[2] / "docs" / "mosquitto.acl").read_text()


def config_for(folder, settings, **mqtt):
    return Config(
        state_dir=folder,
        timezone="UTC",
        trust_clock=True,
        vehicle={"backend": "simulated"},
        charger={"backend": "simulated"},
        mqtt=settings.model_dump() | mqtt,
    )


class SteppedDaemon(Daemon):
    """It runs while `run_until` waits, and remembers every alert that it has shown."""

    def __init__(self, config):
        clock = SystemClock()
        config.state_dir.mkdir(exist_ok=True)
        super().__init__(config, clock, Devices(*open_configured(config, clock)), threaded=False)
        self.ever_raised = set()

    @property
    def alerts(self):
        return self.view.alerts

    def step(self, wait_s=0):
        super().step(wait_s)
        self.ever_raised.update(self.alerts)


def run_until(condition, *daemons):
    return until(lambda: [daemon.step() for daemon in daemons] and condition())


def run_for(seconds, *daemons):
    end = time.monotonic() + seconds
    run_until(lambda: time.monotonic() > end, *daemons)


class GuardedBroker(Mosquitto):
    def __init__(self, folder, acl, users=("car",)):
        self.folder = folder
        (folder / "acl").write_text(acl)
        (folder / "passwords").touch(0o600)
        for user in users:
            (folder / user).write_text(f"secret-of-{user}\n")
            command = ["mosquitto_passwd", "-b", folder / "passwords", user, f"secret-of-{user}"]
            subprocess.run(command, check=True)
        super().__init__(f"password_file {folder}/passwords\nacl_file {folder}/acl")

    def login(self, user):
        login = {"username": user, "password_file": self.folder / user}
        return self.settings.model_copy(update=login)


class NetworkPath:
    """A TCP relay that can be slow, or lose a connection without telling the broker."""

    def __init__(self, broker, bytes_per_s=None):
        self._server = socket.create_server((LOOPBACK, 0))
        self.settings = broker.settings.model_copy(update={"port": self._server.getsockname()[1]})
        self.connections = []  # the client's end and the broker's
        self.stalled = False
        self._port, self._bytes_per_s = broker.port, bytes_per_s
        self._peers, self._open = {}, True
        self._thread = threading.Thread(target=self._relay)

    def drop(self):
        """The client notices at once. Returns the end that the broker still believes in."""
        near, far = self.connections[-1]
        del self._peers[near], self._peers[far]
        near.shutdown(socket.SHUT_RDWR)
        return far

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._open = False
        self._thread.join()
        for end in (self._server, *(end for ends in self.connections for end in ends)):
            end.close()

    def _relay(self):
        while self._open:
            ends = [] if self.stalled else [self._server, *self._peers]
            for end in select.select(ends, [], [], 0.01)[0]:
                if end is self._server:
                    near, far = end.accept()[0], socket.create_connection((LOOPBACK, self._port))
                    self._peers |= {near: far, far: near}
                    self.connections.append((near, far))
                else:
                    with contextlib.suppress(OSError, KeyError):
                        self._pass_on(end)

    def _pass_on(self, end):
        data = end.recv(65536)
        if not data:
            self._peers.pop(end).shutdown(socket.SHUT_WR)
            return
        self._peers[end].sendall(data)
        if self._bytes_per_s:
            time.sleep(len(data) / self._bytes_per_s)
