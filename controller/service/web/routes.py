"""The HTTP routes. Those below /page/ are only for the page, and may change."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bottle import Bottle, HTTPError, request, response

from controller.control.status.view import View
from controller.service.daemon import Daemon
from controller.service.mqtt.payloads import plan_of, status_of
from controller.service.web.access import HEADERS, AccessControl
from controller.service.web.commands import Commands
from controller.service.web.documents.metrics import metrics_of
from controller.service.web.documents.overview import history_of, overview_of
from controller.service.web.documents.savings import savings_csv

STATIC = Path(__file__).with_name("static")
JSON = "application/json"
CSV = "text/csv; charset=utf-8"
MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
DOCUMENTS: dict[str, tuple[str, Callable[[View], str]]] = {
    "/api/status": (JSON, lambda view: status_of(view).model_dump_json()),
    "/api/plan": (JSON, lambda view: plan_of(view.plan, view.config, view.wall).model_dump_json()),
    "/api/savings-by-day.csv": (CSV, lambda view: savings_csv(view, "day")),
    "/api/savings-by-month.csv": (CSV, lambda view: savings_csv(view, "month")),
    "/metrics": ("text/plain; version=0.0.4; charset=utf-8", metrics_of),
    "/page/overview": (JSON, lambda view: json.dumps(overview_of(view), allow_nan=False)),
    "/page/history": (JSON, lambda view: json.dumps(history_of(view), allow_nan=False)),
}


def build_app(daemon: Daemon, access: AccessControl) -> Any:
    app = Bottle()
    app.config["catchall"] = False  # so that our own exceptions reach the log
    app.add_hook("before_request", lambda: access.check_host(request))
    app.add_hook("after_request", lambda: response.headers.update(HEADERS))
    app.default_error_handler = explain_error
    commands = Commands(daemon)

    def document(media_type: str, make: Callable[[View], str]) -> str:
        access.check_caller(request)
        response.content_type = media_type
        return make(daemon.view)

    def command() -> str:
        access.check_caller(request)
        # A form on another site can post any text, but not with this content type.
        if request.content_type.partition(";")[0].strip() != JSON:
            raise HTTPError(415, f"send the command with Content-Type: {JSON}")
        ack = commands.send(request.body.read())
        response.status, response.content_type = 200 if ack.accepted else 422, JSON
        return ack.model_dump_json()

    def sign_in() -> str:
        access.check_caller(request)
        response.set_header("Set-Cookie", access.cookie(request))
        response.content_type = JSON
        return "{}"

    for path, (media_type, make) in DOCUMENTS.items():
        app.get(path, callback=partial(document, media_type, make))
    app.post("/api/command", callback=command)
    app.post("/page/sign-in", callback=sign_in)
    for file in STATIC.rglob("*"):
        if file.suffix in MEDIA_TYPES:
            path = f"/{file.relative_to(STATIC)}".removesuffix("index.html")
            app.get(path, callback=partial(send_file, MEDIA_TYPES[file.suffix], file.read_bytes()))
    return app


def send_file(media_type: str, content: bytes) -> bytes:
    response.content_type = media_type
    return content


def explain_error(error: HTTPError) -> str:
    response.content_type = JSON
    return json.dumps({"reason": error.body})
