"""Talks to systemd, if it is there: readiness, the watchdog, and log levels for the journal."""

import contextlib
import logging
import os
import socket

SYSLOG_LEVELS = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
SYSLOG_ERROR = 3


def notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.setblocking(False)
        link.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_period_s() -> float | None:
    """How often to notify the watchdog, allowing for two late notifications."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 4e6 if microseconds.isdigit() else None


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = SYSLOG_LEVELS.get(record.levelno, SYSLOG_ERROR)
        return "\n".join(f"<{level}>{line}" for line in super().format(record).splitlines())


def start_logging() -> None:
    handler = logging.StreamHandler()
    if os.environ.get("JOURNAL_STREAM"):
        handler.setFormatter(_JournalFormatter("%(message)s"))
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for ours in ("controller", "hw"):
        logging.getLogger(ours).setLevel(logging.INFO)
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
