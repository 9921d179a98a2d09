"""Sends one notification: as a plain POST, which ntfy and webhooks take, or through Apprise."""

import base64
import json
import subprocess
import time
from collections.abc import Mapping

from controller.config import Config
from controller.config.sections import is_web_url
from controller.errors import InputError
from controller.service.children import run_child
from controller.service.http_client import RequestError, origin_of, read_token, request
from controller.service.notifications import apprise_child
from controller.service.notifications.wording import Notification

CREDENTIAL = "notify_token"
POST_S = 20
APPRISE_S = 90  # its start alone takes many seconds on a Pi
MAX_TITLE = 150  # characters; ntfy takes 1024 bytes
APPRISE_REFUSALS = {
    apprise_child.NOT_INSTALLED: "this url needs Apprise; install chargetide[apprise]",
    apprise_child.BAD_URL: "Apprise cannot use this url; correct it under [notify]",
}
TEST = Notification("Test", "Notifications from chargetide reach this phone.")


class DeliveryError(Exception):
    """`needs_fix` if waiting will not help. `may_have_arrived` if the reply was lost."""

    def __init__(
        self,
        text: str,
        needs_fix: bool = False,
        may_have_arrived: bool = False,
        retry_after_s: float = 0,
    ) -> None:
        super().__init__(text)
        self.needs_fix, self.may_have_arrived = needs_fix, may_have_arrived
        self.retry_after_s = retry_after_s


def send_test_notification(config: Config) -> None:
    """Raises InputError, with the cause, if it is not accepted."""
    if not config.notify.url:
        raise InputError("there is nowhere to send it; set url under [notify]")
    try:
        deliver(TEST, config, time.time())
    except DeliveryError as error:
        raise InputError(f"{destination(config.notify.url)} was not notified: {error}") from None


def destination(url: str) -> str:
    """What may be shown of the URL. Apprise's have secrets in the host's place too."""
    return origin_of(url) if is_web_url(url) else f"{url.partition(':')[0]}:// (through Apprise)"


def check_settings(config: Config) -> None:
    """Raises DeliveryError for what can be found wrong without sending anything."""
    url = config.notify.url or ""
    if is_web_url(url):
        _authorization(config)
    else:
        _run_apprise({"url": url})


def deliver(notification: Notification, config: Config, now: float) -> None:
    """Raises DeliveryError."""
    url, car = config.notify.url or "", config.mqtt.prefix if config.mqtt else "chargetide"
    title = "".join(c if c.isprintable() else " " for c in f"{car[:60]}: {notification.title}")
    notification = notification._replace(title=title[:MAX_TITLE])
    if is_web_url(url):
        _post(url, notification, _authorization(config), now)
    else:
        _run_apprise({"url": url, **notification._asdict()})


def _authorization(config: Config) -> dict[str, str]:
    try:
        token = read_token(config.notify.token_file, CREDENTIAL)
    except InputError as error:
        raise DeliveryError(str(error), needs_fix=True) from None
    return {"Authorization": f"Bearer {token}"} if token else {}


def _post(url: str, notification: Notification, login: dict[str, str], now: float) -> None:
    headers = {"Content-Type": "text/plain; charset=utf-8", "Title": _header(notification.title)}
    if notification.priority != "default":
        headers["Priority"] = notification.priority
    if notification.link:
        headers["Click"] = _header(notification.link)
    try:
        body = notification.text.encode()
        reply = request(url, body, headers | login, secret=True, total_s=POST_S)
    except RequestError as error:
        raise DeliveryError(str(error), may_have_arrived=error.connected) from None
    if reply.ok or reply.status == 303:  # "see other" is how some webhooks say that it is done
        return
    text = f"it answered {reply.status_text}"
    if reply.status >= 500 or reply.status in (408, 429):
        raise DeliveryError(text, retry_after_s=reply.retry_after_s(now))
    key = "token_file" if reply.status in (401, 403) else "url"
    raise DeliveryError(f"{text}; check {key} under [notify]", needs_fix=True)


def _header(text: str) -> str:
    """Beyond ASCII it is encoded as RFC 2047 says, which ntfy reads."""
    if text.isascii() and "=?" not in text:
        return text
    return f"=?UTF-8?B?{base64.b64encode(text.encode()).decode()}?="


def _run_apprise(job: Mapping[str, str | None]) -> None:
    """The URL goes by stdin, as arguments are public. Apprise's output may repeat it."""
    try:
        stdin = json.dumps(job).encode()
        status = run_child(apprise_child.__name__, stdin=stdin, timeout_s=APPRISE_S).returncode
    except subprocess.TimeoutExpired:
        raise DeliveryError(f"Apprise took over {APPRISE_S} s", may_have_arrived=True) from None
    except OSError as error:
        raise DeliveryError(f"Apprise could not be started: {error.strerror}") from None
    if status in APPRISE_REFUSALS:
        raise DeliveryError(APPRISE_REFUSALS[status], needs_fix=True)
    if status:
        raise DeliveryError(
            "Apprise could not deliver it; check the network, and url under [notify]"
        )
