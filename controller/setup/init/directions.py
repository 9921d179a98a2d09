"""What to type into the wallbox, and how to open the page on a phone. Both hold secrets."""

import io
from collections.abc import Iterator
from urllib.parse import quote

from controller.config import Config
from controller.service.web.access import AccessControl
from controller.setup.init.computer import reachable_at
from hw.chargers.ocpp.endpoint import OcppEndpoint

# Whatever the terminal's theme: not every camera reads a code with its colours swapped.
WHITE_ON_BLACK, PLAIN = "\033[97;40m", "\033[0m"


def directions(config: Config, at_terminal: bool) -> Iterator[str]:
    if config.web.enabled:
        yield from _page(config, at_terminal)
    if config.charger.backend == "ocpp":
        yield from _wallbox(OcppEndpoint.of(config.charger))


def _wallbox(endpoint: OcppEndpoint) -> Iterator[str]:
    server = f"ws://{reachable_at(str(endpoint.host), endpoint.port)}/"
    yield "In the wallbox's app or settings page, choose OCPP 1.6J and enter:"
    yield f"  address           {server}  (or {server}{quote(endpoint.station_id)})"
    yield f"  id and user name  {endpoint.station_id}"
    if endpoint.password:
        yield f"  password          {endpoint.password}"
    yield "Turn its plug-and-charge (or free) mode on, and its own schedule off."
    yield "Have your router always give this computer that address."
    yield ""


def _page(config: Config, at_terminal: bool) -> Iterator[str]:
    address = f"http://{reachable_at(config.web.host, config.web.port)}/"
    token = AccessControl.of(config.web).token
    if token is None:
        yield f"The page is at {address}, for this computer only."
    else:
        # A browser sends no fragment, so the token reaches no log.
        address += f"#token={quote(token, safe='')}"
        yield "Open this on a phone on the same network. It signs in, so keep it to yourself:"
        if at_terminal:
            yield from _qr_code(address)
        yield f"  {address}"
    yield ""


def _qr_code(text: str) -> Iterator[str]:
    import segno

    picture = io.StringIO()
    segno.make_qr(text).terminal(picture, compact=True)
    for line in picture.getvalue().splitlines():
        yield f"  {WHITE_ON_BLACK}{line}{PLAIN}"
