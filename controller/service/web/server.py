"""Serves the page on threads of its own, so that no client can hold up the loop."""

import contextlib
import logging
import socket
import threading
from collections.abc import Iterator
from typing import Any

from controller.config.sections import Web
from controller.control.events import SetAlert
from controller.service.daemon import Daemon

LIMITS = {
    "threads": 6,
    "connection_limit": 50,
    "channel_timeout": 15,
    "cleanup_interval": 5,
    "max_request_header_size": 16 * 1024,
    "max_request_body_size": 1024,
}
FINISH_S = 1


@contextlib.contextmanager
def serve_page(daemon: Daemon) -> Iterator[str | None]:
    """Yields the page's address, or None if it is turned off or cannot listen."""
    settings = daemon.view.config.web
    if not settings.enabled:
        yield None
        return
    from controller.service.web.access import AccessControl
    from controller.service.web.routes import build_app

    app = build_app(daemon, AccessControl.of(settings))
    listener = _listen(settings, daemon)
    if listener is None:
        yield None
        return
    with listener, serving(app, listener):
        yield address_of(settings.host, listener.getsockname()[1])


def _listen(settings: Web, daemon: Daemon) -> socket.socket | None:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        text = (
            f"The page cannot be served on {settings.host}, port {settings.port}: {cause}. "
            "Check host and port under [web]."
        )
        daemon.post(SetAlert("page", text))
        return None


@contextlib.contextmanager
def serving(app: Any, listener: socket.socket) -> Iterator[None]:
    from waitress import create_server, wasyncore

    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns on every page load
    channels: dict[int, Any] = {}
    server = create_server(
        app, channels, sockets=[listener], ident="chargetide", asyncore_use_poll=True, **LIMITS
    )
    thread = threading.Thread(target=server.run, name="page", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown(timeout=FINISH_S)
        # Only the server's thread may close its sockets. It ends when none is left.
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join(FINISH_S)


def address_of(host: str, port: int) -> str:
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
