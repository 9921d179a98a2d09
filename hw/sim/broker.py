"""Throwaway MQTT brokers on loopback, for the demo, the bench and the tests."""

import asyncio
import getpass
import logging
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from hw.device_settings import BrokerSettings
from hw.devices import SetupError

LOOPBACK = "127.0.0.1"
START_TIMEOUT_S = 20


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


class LocalBroker(ABC):
    """It can be stopped and started again on the same port."""

    def __init__(self) -> None:
        self.port = free_port()
        self.settings = BrokerSettings(host=LOOPBACK, port=self.port)

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class Mosquitto(LocalBroker):
    def __init__(self, options: str = "allow_anonymous true") -> None:
        super().__init__()
        self._options = options
        self._files = ExitStack()
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        folder = self._files.enter_context(tempfile.TemporaryDirectory())
        config = Path(folder) / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"listener {self.port} {LOOPBACK}\n{self._options}\n"
        )
        self._process = subprocess.Popen(["mosquitto", "-c", config], stderr=subprocess.DEVNULL)
        deadline = time.monotonic() + START_TIMEOUT_S
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((LOOPBACK, self.port)) == 0:
                    return
            time.sleep(0.01)
        self.stop()
        raise SetupError(f"mosquitto did not start on port {self.port}")

    def reload(self) -> None:
        """Have it read its passwords and access list again, keeping its connections."""
        if self._process:
            self._process.send_signal(signal.SIGHUP)

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.wait()
            self._process = None
        self._files.close()


class EmbeddedBroker(LocalBroker):
    """amqtt on a thread of this process. It speaks MQTT 3.1.1 only."""

    _thread: threading.Thread | None = None

    def start(self) -> None:
        try:
            from amqtt.broker import Broker
        except ImportError:
            raise SetupError("the embedded broker needs amqtt: install the `demo` extra") from None
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        config = {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{self.port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
        listening = threading.Event()
        self._stopping = threading.Event()

        async def serve() -> None:
            broker = Broker(config)
            await broker.start()
            listening.set()
            while not self._stopping.is_set():
                await asyncio.sleep(0.05)
            await broker.shutdown()

        self._thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
        self._thread.start()
        if not listening.wait(START_TIMEOUT_S):
            raise SetupError(f"the embedded broker did not start on port {self.port}")

    def stop(self) -> None:
        if self._thread:
            self._stopping.set()
            self._thread.join(START_TIMEOUT_S)
            self._thread = None


def local_broker() -> LocalBroker:
    """Mosquitto where it is on the PATH, as the better reference; else the embedded broker."""
    return Mosquitto() if shutil.which("mosquitto") else EmbeddedBroker()
