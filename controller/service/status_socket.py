"""Lets `chargetide status` ask the daemon, through a socket in the state folder.

That works with the broker out of reach and the page turned off, and writes nothing to disk.
"""

import contextlib
import json
import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hw.devices import DeviceError

if TYPE_CHECKING:
    from controller.config.sections import Mqtt

log = logging.getLogger(__name__)

SOCKET_NAME = "status.sock"
TIMEOUT_S = 3


@contextlib.contextmanager
def serve_status(state_dir: Path, status: Callable[[], str]) -> Iterator[None]:
    with socket.socket(socket.AF_UNIX) as server:
        try:
            (state_dir / SOCKET_NAME).unlink(missing_ok=True)
            with _short_path(state_dir) as path:
                server.bind(path)
            server.listen()
        except OSError as error:
            log.warning("`chargetide status` will have to ask the broker: %s", error)
        else:
            threading.Thread(target=_answer, args=(server, status), daemon=True).start()
        yield


def fetch_status(state_dir: Path) -> dict[str, Any]:
    try:
        with socket.socket(socket.AF_UNIX) as link, _short_path(state_dir) as path:
            link.settimeout(TIMEOUT_S)
            link.connect(path)
            return dict(json.load(link.makefile("rb")))
    except (OSError, ValueError) as error:
        if isinstance(error, PermissionError):
            raise DeviceError(f"{state_dir} belongs to another user; try with sudo") from None
        raise DeviceError(f"no controller is running on {state_dir}") from None


def fetch_status_from_broker(broker: "Mqtt") -> dict[str, Any] | None:
    from controller.service.mqtt.payloads import Status  # slow to import, and seldom needed
    from hw.links.mqtt import Message, MqttLink

    topics = [f"{broker.prefix}/{name}" for name in ("availability", "status")]
    retained: dict[str, bytes] = {}
    both = threading.Event()

    def keep(message: Message) -> None:
        retained[message.topic] = message.payload
        if retained.keys() >= set(topics):
            both.set()

    with contextlib.closing(MqttLink(broker, topics, keep)) as link:
        link.start()
        if both.wait(TIMEOUT_S) and retained[topics[0]] == b"online":
            with contextlib.suppress(ValueError):
                return Status.model_validate_json(retained[topics[1]]).model_dump(mode="json")
    return None


def _answer(server: socket.socket, status: Callable[[], str]) -> None:
    while server.fileno() >= 0:
        with contextlib.suppress(OSError), server.accept()[0] as link:
            link.settimeout(TIMEOUT_S)
            link.sendall(status().encode())


@contextlib.contextmanager
def _short_path(state_dir: Path) -> Iterator[str]:
    """A socket's address holds about 100 characters, and a folder's name may be longer."""
    folder = os.open(state_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)
