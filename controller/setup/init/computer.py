"""What `init` can find out about this computer: its serial ports and its address."""

import contextlib
import fcntl
import socket
import struct
from pathlib import Path

DEVICES = Path("/dev")
ROUTES = Path("/proc/net/route")
PORT_PATTERNS = ("serial/by-id/*", "ttyUSB*", "ttyACM*", "rfcomm*")
SIOCGIFADDR = 0x8915
ANY_HOST = ("0.0.0.0", "::")


def serial_ports() -> list[str]:
    """Each once, by its name in /dev/serial/by-id if it has one, as that survives a restart."""
    names: dict[Path, str] = {}
    for pattern in PORT_PATTERNS:
        for path in sorted(DEVICES.glob(pattern)):
            if path.exists():
                names.setdefault(path.resolve(), str(path))
    return list(names.values())


def reachable_at(host: str, port: int) -> str:
    """The HOST:PORT at which another device finds a server that listens there."""
    if host in ANY_HOST:
        host = _own_address() or f"{socket.gethostname().partition('.')[0]}.local"
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _own_address() -> str | None:
    """That of the interface with the default route. Nothing is sent to find it."""
    with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        routes = [line.split() for line in ROUTES.read_text().splitlines()[1:]]
        for name, *_ in sorted(routes, key=lambda row: (int(row[7], 16) != 0, int(row[6]))):
            with contextlib.suppress(OSError):
                reply = fcntl.ioctl(probe, SIOCGIFADDR, struct.pack("256s", name.encode()))
                return socket.inet_ntoa(reply[20:24])
    return None
