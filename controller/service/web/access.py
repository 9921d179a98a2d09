"""Who may use the page.

Without a token it answers only to a loopback name, which defeats DNS rebinding. With one, any
name will do, since a rebound name has neither the token nor its cookie.
"""

import hmac
import ipaddress
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

from bottle import BaseRequest, HTTPError

from controller.config.sections import Web
from hw.devices import SetupError
from hw.links.mqtt import read_secret

CREDENTIAL = "web_token"
TOKEN = re.compile(r"[!-~]{16,512}")
COOKIE = "chargetide"
COOKIE_S = 400 * 86400  # the longest that browsers allow

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class AccessControl:
    token: str | None = field(repr=False)

    @classmethod
    def of(cls, settings: Web) -> Self:
        token = read_secret(settings.token_file, CREDENTIAL)
        if token is None and not settings.on_loopback:
            raise SetupError(
                f"web.host = {settings.host!r} opens the page to the network, so it needs a token: "
                f"set token_file under [web], or pass the systemd credential {CREDENTIAL}"
            )
        if token is not None and not TOKEN.fullmatch(token := token.strip()):
            raise SetupError(
                f"the token in {settings.token_file or CREDENTIAL} must be 16 to 512 ASCII "
                "characters without spaces; `openssl rand -hex 16` makes one"
            )
        return cls(token)

    def check_host(self, request: BaseRequest) -> None:
        if self.token is None and not _is_loopback(_header(request, "HOST")):
            raise HTTPError(403, "without a token, the page answers only to localhost")

    def check_caller(self, request: BaseRequest) -> None:
        """For every route but the page's own files, which hold nothing of the car."""
        origin, site = _header(request, "ORIGIN"), _header(request, "SEC_FETCH_SITE")
        foreign = origin and origin.partition("://")[2] != _header(request, "HOST")
        if foreign or site not in ("", "same-origin", "none"):
            raise HTTPError(403, "requests from other sites are refused")
        if self.token is not None and not self._knows_token(request, self.token):
            raise HTTPError(401, "the token is missing or wrong", WWW_Authenticate="Bearer")

    def cookie(self, request: BaseRequest) -> str:
        """A Set-Cookie header for a caller that has passed the check."""
        secure = "; Secure" if _header(request, "ORIGIN").startswith("https:") else ""
        return f"{self._cookie_pair}; Max-Age={COOKIE_S}; Path=/; HttpOnly; SameSite=Strict{secure}"

    @property
    def _cookie_pair(self) -> str:
        """Derived from the token, so a new token signs every browser out."""
        return f"{COOKIE}={hmac.digest((self.token or '').encode(), b'cookie', 'sha256').hex()}"

    def _knows_token(self, request: BaseRequest, token: str) -> bool:
        scheme, _, offered = _header(request, "AUTHORIZATION").partition(" ")
        if scheme.lower() == "bearer":
            return _same(offered, token)
        # Split by hand: a parser stops at a malformed cookie from another program on this host.
        cookies = _header(request, "COOKIE").split(";")
        return any(_same(cookie, self._cookie_pair) for cookie in cookies)


def _header(request: BaseRequest, name: str) -> str:
    return str(request.environ.get(f"HTTP_{name}", ""))


def _same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.strip().encode(), secret.encode())


def _is_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
