"""Serves the fleet's page and metrics, under the access rules of the car's page."""

import contextlib
import json
import re
import socket
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from bottle import Bottle, request, response

from controller.config.sections import Web
from controller.fleet.coordinator.metrics import fleet_metrics
from controller.fleet.coordinator.status import FleetStatus
from controller.service.web.access import HEADERS, AccessControl
from controller.service.web.routes import JSON, MEDIA_TYPES, STATIC, explain_error, send_file
from controller.service.web.server import address_of, serving
from hw.devices import SetupError

OWN = Path(__file__).with_name("static")
SHARED = (
    "icon.svg",
    "css/theme.css",
    "css/layout.css",
    "css/controls.css",
    "js/api.js",
    "js/dom.js",
)
METRICS = "text/plain; version=0.0.4; charset=utf-8"


@contextlib.contextmanager
def serve_fleet_page(settings: Web, status: Callable[[], FleetStatus]) -> Iterator[str | None]:
    """Yields the page's address, or None if it is turned off."""
    if not settings.enabled:
        yield None
        return
    app = _build_app(status, AccessControl.of(settings))
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        raise SetupError(
            f"the page cannot be served on {settings.host}, port {settings.port}: {error}; "
            "check host and port under [web]"
        ) from None
    with listener, serving(app, listener):
        yield address_of(settings.host, listener.getsockname()[1])


def _build_app(status: Callable[[], FleetStatus], access: AccessControl) -> Any:
    app = Bottle()
    app.config["catchall"] = False  # so that our own exceptions reach the log
    app.add_hook("before_request", lambda: access.check_host(request))
    app.add_hook("after_request", lambda: response.headers.update(HEADERS))
    app.default_error_handler = explain_error

    def document(media_type: str, make: Callable[[FleetStatus], str]) -> str:
        access.check_caller(request)
        response.content_type = media_type
        return make(status())

    def sign_in() -> str:
        access.check_caller(request)
        response.set_header("Set-Cookie", access.cookie(request))
        return ""

    app.get("/metrics", callback=partial(document, METRICS, fleet_metrics))
    app.get("/page/fleet", callback=partial(document, JSON, lambda now: json.dumps(asdict(now))))
    app.post("/page/sign-in", callback=sign_in)
    files = {name: STATIC / name for name in SHARED} | {file.name: file for file in OWN.iterdir()}
    del files["main.html"]
    for name, file in files.items():
        app.get(
            f"/{name}", callback=partial(send_file, MEDIA_TYPES[file.suffix], file.read_bytes())
        )
    app.get("/", callback=partial(send_file, MEDIA_TYPES[".html"], _index().encode()))
    return app


def _index() -> str:
    """The car's page down to its sign-in form, with the fleet's own styles, script and content."""
    head = (STATIC / "index.html").read_text("utf-8").partition("<main")[0]
    head = re.sub(r' *<link [^>]*href="(.*?)">\n', lambda link: link[0] * (link[1] in SHARED), head)
    for ours, theirs in {
        " fleet</title>": "</title>",
        '<link rel="stylesheet" href="fleet.css"></head>': "</head>",
        '"fleet.js"': '"js/main.js"',
        ' fleet <bdi id="group"></bdi></h1>': "</h1>",
    }.items():
        head = head.replace(theirs, ours)
    return f"{head}{(OWN / 'main.html').read_text('utf-8')}</body></html>"
