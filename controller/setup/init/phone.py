"""The questions about the phone: the page, and notifications."""

import re
import secrets
from urllib.parse import urlsplit

import typer

from controller.config.sections import is_web_url
from controller.errors import InputError
from controller.service.notifications.delivery import CREDENTIAL as NOTIFY_TOKEN
from controller.service.notifications.delivery import send_test_notification
from controller.service.web.access import CREDENTIAL as PAGE_TOKEN
from controller.service.web.access import TOKEN
from controller.setup.init.interview import Interview, earlier_secret
from hw.text import quoted

NTFY = "https://ntfy.sh"
TOPIC_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that looks like another
TOPIC_LENGTH = 16  # 79 bits
CHANNELS = {
    "ntfy": "The free ntfy app; it needs no account",
    "url": "A webhook, or an Apprise URL for Pushover, Telegram and others",
    "none": "No notifications",
}


def ask_page(interview: Interview) -> None:
    answers, draft = interview.answers, interview.draft

    def put(text: str) -> None:
        if text.lower() in ("no", "n"):
            return
        address = re.fullmatch(r"(?:\[([0-9a-fA-F:]+)\]|([\w.-]+)):([1-9][0-9]{0,4})", text)
        if not address and text.lower() not in ("yes", "y"):
            raise InputError(f"{quoted(text)} is not yes, no, or an address like 0.0.0.0:8642")
        if address:
            draft.put("web.port", int(address[3]), "The page's port")
        host = address[1] or address[2] if address else "0.0.0.0"
        draft.put("web.host", host, "Where the page listens")
        token = earlier_secret(interview.previous.web.token_file, PAGE_TOKEN) or ""
        token = token if TOKEN.fullmatch(token) else secrets.token_urlsafe(16)
        draft.put_secret("web.token_file", PAGE_TOKEN, token, "A phone needs it to sign in")

    question = "Open the page to your network: yes, no, or on HOST:PORT"
    answers.take("page", question, "yes" if answers.suggests else "no", put)


def ask_notifications(interview: Interview) -> None:
    """These are the last questions, so no test is sent for a command with a wrong flag."""
    answers, draft = interview.answers, interview.draft
    url = interview.previous.notify.url
    while url := _ask_destination(interview, url):
        answers.refuse_unused()
        if _is_delivered(interview) or not answers.at_terminal:
            return
        if not answers.confirm("Set notifications up again?"):
            return
        draft.drop("notify")
    answers.refuse_unused()


def _ask_destination(interview: Interview, earlier_url: str | None) -> str | None:
    answers = interview.answers
    channel = "url" if answers.has("notify") else "none"
    if answers.will_ask("notify"):
        channel = answers.choose("notify", "Where to send alerts", CHANNELS, "ntfy")
    if channel == "none":
        return None
    if channel == "ntfy":
        url = _ask_ntfy(interview, earlier_url)
    else:
        url = interview.ask("notify", "notify.url", "The URL for alerts; keep it secret")
    if is_web_url(url) and (not url.startswith(f"{NTFY}/") or answers.has("notify-token-file")):
        question = "Its access token, if it needs one"
        interview.ask_secret("notify-token-file", "notify.token_file", NOTIFY_TOKEN, question, "")
    return url


def _ask_ntfy(interview: Interview, earlier_url: str | None) -> str:
    answers, comment = interview.answers, "Whoever knows the topic can read it"
    old = re.fullmatch(r"(https?://[^/]+)/([\w-]+)", earlier_url or "")
    new_topic = "chargetide-" + "".join(secrets.choice(TOPIC_LETTERS) for _ in range(TOPIC_LENGTH))

    def checked(text: str) -> str:
        server = (text if "://" in text else f"https://{text}").rstrip("/")
        if not is_web_url(server):
            raise InputError(f"give an address like {NTFY}")
        interview.draft.put("notify.url", server, comment)
        return server

    def put(topic: str) -> str:
        if not re.fullmatch(r"[\w-]{1,64}", topic, re.ASCII):
            raise InputError("a topic has up to 64 letters, digits, - and _")
        interview.draft.put("notify.url", f"{server}/{topic}", comment)
        return topic

    server = answers.take("ntfy-server", "The ntfy server", old[1] if old else NTFY, checked)
    question = "The topic, which nobody should be able to guess"
    topic = answers.take("ntfy-topic", question, old[2] if old else new_topic, put)
    where = "" if server == NTFY else f" on the server {urlsplit(server).netloc.rpartition('@')[2]}"
    answers.say(f"Install the ntfy app on your phone, tap +, and subscribe{where} to", f"  {topic}")
    return f"{server}/{topic}"


def _is_delivered(interview: Interview) -> bool:
    """Also true if the user wants no test."""
    answers = interview.answers
    if answers.at_terminal and not answers.confirm("Send a test notification now?"):
        return True
    try:
        with interview.draft.trial() as config:
            send_test_notification(config)
    except InputError as error:
        typer.echo(f"The test notification failed: {error}.", err=True)
        return False
    return not answers.at_terminal or answers.confirm("It was sent. Did it reach your phone?")
