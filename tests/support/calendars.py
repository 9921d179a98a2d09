"""Synthetic calendars, and a server that answers conditional requests."""

import hashlib

from tests.support.web_server import WebServer

SECRET = "synthetic-private-address"


def event(title, start="20260106T070000", *lines, uid="a"):
    dtstart = f"DTSTART{start}" if start.startswith(";") else f"DTSTART:{start}"
    return "\r\n".join(
        ["BEGIN:VEVENT", f"UID:{uid}", f"SUMMARY:{title}", dtstart, *lines, "END:VEVENT"]
    )


def calendar(*parts):
    return "\r\n".join(["BEGIN:VCALENDAR", "VERSION:2.0", *parts, "END:VCALENDAR", ""]).encode()


class CalendarServer(WebServer):
    has_etag = True

    def __init__(self, clock=None):
        super().__init__(clock)
        self.body, self.downloads = calendar(), 0

    @property
    def address(self):
        return f"{self.url}/{SECRET}/basic.ics"

    def answer(self, received):
        etag = f'"{hashlib.sha256(self.body).hexdigest()}"'
        if received.headers["If-None-Match"] == etag:
            return 304, {"ETag": etag}, b""
        self.downloads += 1
        return 200, {"ETag": etag} if self.has_etag else {}, self.body
