"""A connection to Home Assistant's WebSocket API that follows entities and reconnects by itself.

It has no thread: each call first takes in what has arrived. Any thread may call it.
"""

import contextlib
import difflib
import importlib.util
import json
import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol
from urllib.parse import urlsplit

from hw.clock import Clock
from hw.device_settings import HomeAssistantSettings
from hw.devices import DeviceError, SetupError
from hw.links.home_assistant_entity import Entity
from hw.links.mqtt import read_secret
from hw.text import MIB, finite
from hw.wiring import Wiring

TOKEN_CREDENTIAL = "home_assistant_token"
ANSWER_S = 4  # real seconds
ACTION_S = 1.5  # real seconds; a cloud may take a minute, so its answer is picked up later
HEARTBEAT_S = 10
LONGEST_RETRY_S = 30
REFUSED_RETRY_S = (60, 3600)  # first and longest; Home Assistant may ban repeated bad logins
MAX_BYTES = 2 * MIB
MAX_LISTING_BYTES = 32 * MIB  # for `check`, which lists every entity to suggest a name
MAX_UNANSWERED = 64
MAX_MESSAGES_A_CALL = 1000
MAX_ERROR = 200
LATEST_TIME = 1e11

# A report that changes nothing is not pushed, and `get_states` caches its time, so it takes a
# template to learn it. The same answer gives Home Assistant's clock, which may differ from ours.
REPORTS = (
    "{% set found = namespace(times=[]) %}{% for name in entities if states[name] %}"
    "{% set found.times = found.times + [[name, states[name].last_reported.timestamp()]] %}"
    "{% endfor %}{{ {'now': now().timestamp(), 'reported': found.times} }}"
)
DEVICE_ENTITIES = "{{ device_entities(device) }}"

Document = dict[str, Any]


class CommandRefusedError(DeviceError):
    """Home Assistant answered a command with an error."""


class TextSocket(Protocol):
    def send(self, text: str) -> None: ...

    def receive(self, timeout_s: float) -> str | bytes | None: ...

    def close(self) -> None: ...


@dataclass
class CommandReply:
    """Filled in when the answer comes."""

    sent_at: float  # monotonic
    subscribes: bool  # then the first event is the answer
    done: bool = False
    result: Any = None
    error: str | None = None


@dataclass(frozen=True)
class Registration:
    """What the entity registry says. Helpers and templates may have no entry, or no device."""

    entity: str
    integration: str = ""
    device: str = ""
    config_entry: str = ""
    unique_id: str = ""
    key: str = ""  # the integration's own name for it, the same in every language
    device_class: str = ""


def open_socket(url: str, max_bytes: int) -> TextSocket:
    from hw.links.websocket import WebSocketClient  # it needs an extra

    return WebSocketClient(url, ANSWER_S, max_bytes)


def shared_link(wiring: Wiring) -> "HomeAssistantLink":
    return wiring.shared(
        HomeAssistantLink,
        lambda: HomeAssistantLink(wiring.home_assistant, wiring.clock, wiring.read_only),
    )


class HomeAssistantLink:
    def __init__(
        self, settings: HomeAssistantSettings | None, clock: Clock, suggests_names: bool = False
    ) -> None:
        if settings is None:
            raise SetupError(
                'add [home_assistant] with url = "http://homeassistant.local:8123" and token_file'
            )
        if importlib.util.find_spec("websockets") is None:
            raise SetupError("Home Assistant needs websockets: install the `home-assistant` extra")
        self.version = ""
        self._url, self._token_file = _socket_url(settings.url), settings.token_file
        self._token()
        self._clock, self._suggests_names = clock, suggests_names
        self._lock = threading.RLock()
        self._socket: TextSocket | None = None
        self._deadline = 0.0  # real time, of the call in progress
        self._last_id = 0
        self._replies: dict[int, CommandReply] = {}
        self._entities: dict[str, Entity] = {}
        self._subscribed: set[str] = set()
        self._devices: dict[str, list[Registration]] = {}
        self._reports: CommandReply | None = None
        self._offset_s: float | None = None  # Home Assistant's time less our monotonic time
        self._checked_at = self._retry_at = -math.inf
        self._failures = 0
        self._problem = ""
        self._refused_token: str | None = None

    def now(self) -> float:
        """On Home Assistant's clock."""
        offset_s = self._offset_s
        return self._clock.now() if offset_s is None else self._clock.monotonic() + offset_s

    def read(self, *names: str | None) -> list[Entity]:
        """The entities as they are now. `None` gives one that does not exist."""
        with self._connected():
            if new := sorted({name for name in names if name} - self._subscribed):
                self._subscribed.update(new)
                for name in new:
                    self._entities.setdefault(name, Entity(name))
                try:
                    self._ask({"type": "subscribe_entities", "entity_ids": new}, subscribes=True)
                except CommandRefusedError as error:
                    raise ConnectionError(f"it refused to report entities: {error}") from None
                self._checked_at = -math.inf
            if self._clock.monotonic() - self._checked_at >= HEARTBEAT_S:
                self._heartbeat()
            return [self._entities[name] if name else Entity("") for name in names]

    def act(self, entity: Entity, service: str, **data: object) -> CommandReply:
        """Success proves nothing: it is reported for a missing or unavailable entity too."""
        command = {"type": "call_service", "domain": entity.domain, "service": service}
        with self._connected():
            reply = self._send(command | {"service_data": {"entity_id": entity.id, **data}})
            self._wait(lambda: reply.done, time.monotonic() + ACTION_S)
            return reply

    def query(self, domain: str, service: str, **data: object) -> CommandReply:
        """Starts an action that returns data, which will be under "response" in the result."""
        command = {"type": "call_service", "domain": domain, "service": service}
        with self._connected():
            reply = self._send(command | {"service_data": data, "return_response": True})
            self._wait(lambda: reply.done, self._deadline)
            return reply

    def device_of(self, name: str) -> list[Registration]:
        """The entity's own entry, then the others that its integration has for that device."""
        with self._connected():
            if name not in self._devices:
                found = [Registration(name)]
                with contextlib.suppress(CommandRefusedError):
                    found = self._registrations([name]) or found
                    found += self._siblings(found[0])
                self._devices[name] = found
            return self._devices[name]

    def missing(self, name: str) -> str:
        """The message for an entity that does not exist."""
        names = []
        if self._suggests_names:
            with contextlib.suppress(DeviceError), self._connected():
                names = [str(state["entity_id"]) for state in self._ask({"type": "get_states"})]
        nearest = difflib.get_close_matches(name, names, n=1)
        hint = f" (did you mean {nearest[0]}?)" if nearest else ""
        return f"Home Assistant has no entity {name}{hint}; check its id, and that it is enabled"

    def close(self) -> None:
        with self._lock:
            if self._socket:
                self._socket.close()
            self._socket, self._reports, self._last_id = None, None, 0
            self._entities = {name: entity.lost() for name, entity in self._entities.items()}
            for reply in self._replies.values():
                reply.done, reply.error = True, "the connection was lost before it answered"
            for kept in (self._replies, self._subscribed, self._devices):
                kept.clear()

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        with self._lock:
            if self._socket is None and not self._may_retry():
                raise DeviceError(self._problem)
            try:
                self._deadline = time.monotonic() + ANSWER_S
                if self._socket is None:
                    self._log_in()
                for _ in range(MAX_MESSAGES_A_CALL):
                    if not self._take(0):
                        break
                yield
            except SetupError as error:
                raise self._fail(str(error)) from None
            except OSError as error:
                cause = (error.strerror or str(error))[:MAX_ERROR]
                raise self._fail(f"no link to Home Assistant at {self._url}: {cause}") from None
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                raise self._fail(f"{self._url} does not answer as Home Assistant does") from None

    def _may_retry(self) -> bool:
        if self._refused_token is not None:
            with contextlib.suppress(SetupError):
                if self._token() != self._refused_token:
                    self._refused_token, self._retry_at, self._failures = None, -math.inf, 0
        return self._clock.monotonic() >= self._retry_at

    def _fail(self, problem: str) -> DeviceError:
        self.close()
        first_s, longest_s = REFUSED_RETRY_S if self._refused_token else (1, LONGEST_RETRY_S)
        self._retry_at = self._clock.monotonic() + min(first_s * 2**self._failures, longest_s)
        self._failures, self._problem = min(self._failures + 1, 16), problem
        return DeviceError(problem)

    def _token(self) -> str:
        token = (read_secret(self._token_file, TOKEN_CREDENTIAL) or "").strip()
        if not token:
            raise SetupError(
                "save a long-lived access token from your Home Assistant profile in a file, "
                "and name it as token_file under [home_assistant]"
            )
        return token

    def _log_in(self) -> None:
        token, self._refused_token = self._token(), None
        max_bytes = MAX_LISTING_BYTES if self._suggests_names else MAX_BYTES
        self._socket = open_socket(self._url, max_bytes)
        if self._login_message()["type"] != "auth_required":
            raise ValueError
        self._socket.send(json.dumps({"type": "auth", "access_token": token}))
        answer = self._login_message()
        if answer["type"] != "auth_ok":
            self._refused_token = token
            raise SetupError(
                "Home Assistant refused the token; create a long-lived access token in your "
                "profile there, and save it in token_file"
            )
        self.version = str(answer.get("ha_version", ""))[:20]

    def _login_message(self) -> Any:
        assert self._socket
        text = self._socket.receive(max(self._deadline - time.monotonic(), 0))
        if text is None:
            raise TimeoutError("no answer")
        return json.loads(text)

    def _heartbeat(self) -> None:
        self._checked_at = self._clock.monotonic()
        self._reports = self._send(_template(REPORTS, entities=sorted(self._subscribed)), True)
        with contextlib.suppress(CommandRefusedError):
            self._ask({"type": "ping"})
        self._failures = 0

    def _registrations(self, names: list[str]) -> list[Registration]:
        entries = self._ask({"type": "config/entity_registry/get_entries", "entity_ids": names})
        keys = "platform device_id config_entry_id unique_id translation_key original_device_class"
        return [
            Registration(name, *(str(entry.get(key) or "") for key in keys.split()))
            for name in names
            if (entry := entries.get(name)) and not entry.get("disabled_by")
        ]

    def _siblings(self, own: Registration) -> list[Registration]:
        if not own.device:
            return []
        names = self._ask(_template(DEVICE_ENTITIES, device=own.device), subscribes=True)
        others = self._registrations([name for name in names if name != own.entity])
        return [other for other in others if other.integration == own.integration]

    def _ask(self, command: Document, subscribes: bool = False) -> Any:
        reply = self._send(command, subscribes)
        if not self._wait(lambda: reply.done, self._deadline):
            raise TimeoutError("no answer")
        if reply.error:
            raise CommandRefusedError(reply.error)
        return reply.result

    def _send(self, command: Document, subscribes: bool = False) -> CommandReply:
        assert self._socket
        self._last_id += 1
        reply = self._replies[self._last_id] = CommandReply(self._clock.monotonic(), subscribes)
        self._replies.pop(self._last_id - MAX_UNANSWERED, None)
        self._socket.send(json.dumps({"id": self._last_id, **command}))
        return reply

    def _wait(self, condition: Callable[[], bool], deadline: float) -> bool:
        while not condition():
            left_s = deadline - time.monotonic()
            if not self._take(max(left_s, 0)) or left_s < -ANSWER_S:
                break
        return condition()

    def _take(self, timeout_s: float) -> bool:
        assert self._socket
        text = self._socket.receive(timeout_s)
        if text is not None:
            self._handle(json.loads(text))
        return text is not None

    def _handle(self, message: Document) -> None:
        number, event = message.get("id", 0), message.get("event")
        if event is not None:
            self._update_entities(event)
        reply = self._replies.get(number)
        if reply is None:
            return
        if message.get("success") is False:
            reply.error = str(message["error"].get("message") or "an error")[:MAX_ERROR]
        elif reply.subscribes and event is None:
            return
        del self._replies[number]
        reply.done, reply.result = True, (event or message).get("result")
        if event and "result" in event:  # a template, which would be rendered again and again
            self._send({"type": "unsubscribe_events", "subscription": number})
        if reply is self._reports and isinstance(reply.result, dict):
            self._note_reports(reply.result, reply.sent_at)

    def _note_reports(self, reports: Document, asked_at: float) -> None:
        self._offset_s = _time(reports["now"]) - asked_at
        for name, reported in reports["reported"]:
            self._entities[name] = self._entities[name].reported_at(_time(reported))

    def _update_entities(self, event: Document) -> None:
        entities = self._entities
        for name, whole in event.get("a", {}).items():
            if name in self._subscribed:
                entities[name] = _updated(entities[name], whole, dict(whole.get("a", {})))
        for name, change in event.get("c", {}).items():
            if name in self._subscribed:
                old, added = entities[name], change.get("+", {})
                removed = change.get("-", {}).get("a", ())
                kept = {key: value for key, value in old.attributes.items() if key not in removed}
                entities[name] = _updated(old, added, kept | added.get("a", {}))
        for name in self._subscribed.intersection(event.get("r", ())):
            entities[name] = entities[name].lost()


def _updated(old: Entity, fields: Document, attributes: Document) -> Entity:
    updated = _time(fields.get("lu", fields.get("lc", old.updated)))
    changed = _time(fields.get("lc", updated))
    return old.written(str(fields.get("s", old.state)), attributes, changed, updated)


def _time(value: object) -> float:
    if (number := finite(value)) is None or not 0 <= number <= LATEST_TIME:
        raise ValueError
    return number


def _template(template: str, **variables: object) -> Document:
    return {"type": "render_template", "template": template, "variables": variables}


def _socket_url(url: str) -> str:
    """Takes the address as a browser shows it, with or without a dashboard's path."""
    try:
        parts = urlsplit(url)
        usable = parts.hostname and parts.port != 0 and parts.username is None
    except ValueError:
        usable = False
    if not usable:
        raise SetupError('home_assistant.url must be like "http://homeassistant.local:8123"')
    if parts.path.rstrip("/").endswith("/websocket"):
        path = parts.path.rstrip("/")
    else:
        page = r"/(api|lovelace|dashboard-|config|profile|developer-tools|home)\b.*"
        path = re.sub(page, "", parts.path).rstrip("/") + "/api/websocket"
    return f"{parts.scheme.replace('http', 'ws')}://{parts.netloc}{path}"
