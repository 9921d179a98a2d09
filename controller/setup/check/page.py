"""Checks that the page has the token that it needs, and that its port is free."""

import errno
import socket

from controller.config import Config
from controller.service.web.access import AccessControl
from controller.setup.check.finding import Finding
from controller.setup.check.service import service_status
from controller.setup.init.computer import reachable_at
from hw.devices import SetupError


def check_page(config: Config) -> Finding:
    web = config.web
    if not web.enabled:
        return Finding("page", "skipped", "it is turned off")
    try:
        AccessControl.of(web)
    except SetupError as error:
        return Finding("page", "failed", str(error))
    place = f"http://{reachable_at(web.host, web.port)}/" if web.port else "a free port"
    reach = ", for this computer only" if web.on_loopback else ""
    try:
        with socket.socket(socket.AF_INET6 if ":" in web.host else socket.AF_INET) as listener:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind((web.host, web.port))
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        status = service_status(config)
        in_use = getattr(error, "errno", None) == errno.EADDRINUSE
        if in_use and status and "page" not in status["alerts"]:
            return Finding("page", "ok", f"the running service serves it at {place}{reach}")
        cause = getattr(error, "strerror", error)
        detail = f"cannot listen on {web.host}, port {web.port}: {cause}; change them under [web]"
        return Finding("page", "failed", detail)
    if config.charger.backend == "ocpp" and (config.charger.listen or "").endswith(f":{web.port}"):
        return Finding("page", "failed", f"charger.listen has port {web.port} too; change one")
    return Finding("page", "ok", f"it will be at {place}{reach}")
