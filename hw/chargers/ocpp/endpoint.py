"""Where the wallbox dials, and how it proves who it is."""

import base64
import contextlib
import hashlib
import hmac
import ipaddress
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote

from hw.device_settings import ChargerSettings
from hw.devices import SetupError
from hw.links.mqtt import read_secret
from hw.wiring import required

PASSWORD_CREDENTIAL = "ocpp_password"
EXAMPLE = '"0.0.0.0:8887"'


@dataclass(frozen=True)
class OcppEndpoint:
    host: ipaddress.IPv4Address | ipaddress.IPv6Address
    port: int
    station_id: str
    password: str | None = field(repr=False)

    @classmethod
    def of(cls, settings: ChargerSettings) -> Self:
        listen = required(settings.listen, "charger.listen", EXAMPLE).strip()
        station_id = required(settings.station_id, "charger.station_id", '"garage"').strip()
        name, _, port = listen.lower().replace("localhost", "127.0.0.1").rpartition(":")
        host = None
        with contextlib.suppress(ValueError):
            host = ipaddress.ip_address(name.strip("[]"))
        if host is None or not re.fullmatch("[0-9]{1,5}", port) or not 0 < int(port) <= 65535:
            raise SetupError(
                f"charger.listen takes an IP address of this computer and a port, like {EXAMPLE}, "
                f"not {listen[:60]!r}"
            )
        if not station_id or "/" in station_id:
            raise SetupError("charger.station_id is the last part of the wallbox's URL, without /")
        password = read_secret(settings.password_file, PASSWORD_CREDENTIAL)
        if password == "" and settings.password_file:
            raise SetupError(f"{settings.password_file} is empty; put the wallbox's password in it")
        if not (password or host.is_loopback or settings.allow_no_password):
            raise SetupError(
                f"anyone who can reach {listen} could pose as the wallbox: set password_file under "
                "[charger], or allow_no_password = true if the wallbox cannot send a password"
            )
        return cls(host, int(port), station_id, password or None)

    @property
    def address(self) -> str:
        return (
            f"[{self.host}]:{self.port}" if self.host.version == 6 else f"{self.host}:{self.port}"
        )

    @property
    def url(self) -> str:
        address = f"<this computer>:{self.port}" if self.host.is_unspecified else self.address
        return f"ws://{address}/{quote(self.station_id)}"

    def accepts_login(self, header: str) -> bool:
        """Without a password any login will do, as some boxes insist on sending one."""
        if self.password is None:
            return True
        scheme, _, encoded = header.partition(" ")
        try:
            given = hashlib.sha256(base64.b64decode(encoded)).digest()
        except ValueError:
            return False
        secrets = [self.password.encode()]
        with contextlib.suppress(ValueError):
            # OCPP 1.6 writes the key in hexadecimal, and some boxes send the bytes that it spells.
            secrets += filter(None, [bytes.fromhex(self.password)])
        logins = (hashlib.sha256(f"{self.station_id}:".encode() + key).digest() for key in secrets)
        matches = [hmac.compare_digest(given, login) for login in logins]
        return scheme.lower() == "basic" and any(matches)


def station_in(path: str) -> str:
    """A box appends its id to whatever URL it was given."""
    return unquote(path.partition("?")[0].rstrip("/").rpartition("/")[2])
