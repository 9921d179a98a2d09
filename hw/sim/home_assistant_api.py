"""Home Assistant's state machine and WebSocket API, as release 2025.4 behaves.

Templates are not rendered: the two that chargetide sends are recognised by what they ask for.
The trial against a real Home Assistant is what tests their text.
"""

import json
import queue
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

VERSION = "2025.4.4"
MAX_PENDING = 4096  # messages; Home Assistant drops a client that falls further behind

Document = dict[str, Any]
Action = Callable[[Document], Any]


class ActionError(Exception):
    """An action's failure, which the client is told."""


@dataclass
class StoredState:
    state: str
    attributes: Document
    changed: float
    updated: float
    reported: float

    def compressed(self) -> Document:
        short = {"s": self.state, "a": self.attributes, "c": "context", "lc": self.changed}
        return short if self.updated == self.changed else short | {"lu": self.updated}


@dataclass(eq=False)
class ApiSession:
    """One client. `None` in the outbox closes the connection."""

    outbox: queue.SimpleQueue[str | None] = field(default_factory=queue.SimpleQueue)
    authenticated: bool = False
    last_id: int = 0
    subscriptions: dict[int, set[str]] = field(default_factory=dict)

    def send(self, message: Document) -> None:
        self.outbox.put(json.dumps(message) if self.outbox.qsize() < MAX_PENDING else None)


class HomeAssistantApi:
    """Not thread-safe: the caller holds a lock."""

    def __init__(self, now: Callable[[], float], token: str) -> None:
        self.token = token
        self.states: dict[str, StoredState] = {}
        self.registry: dict[str, Document] = {}
        self.actions: dict[str, Action] = {}  # by "domain.service"
        self.sessions: set[ApiSession] = set()
        self.failed_logins = 0
        self._now = now

    def write(self, entity: str, state: str, attributes: Document | None = None) -> None:
        """A write that changes nothing moves only `last_reported`, and is not pushed."""
        now, old, attributes = self._now(), self.states.get(entity), attributes or {}
        if old and (old.state, old.attributes) == (state, attributes):
            old.reported = now
            return
        changed = old.changed if old and old.state == state else now
        new = self.states[entity] = StoredState(state, attributes, changed, now, now)
        event = {"c": {entity: _difference(old, new)}} if old else {"a": {entity: new.compressed()}}
        self._push(entity, event)

    def remove(self, entity: str) -> None:
        if self.states.pop(entity, None):
            self._push(entity, {"r": [entity]})

    def register(self, entity: str, platform: str, device: str | None, **details: Any) -> None:
        self.registry[entity] = {
            "entity_id": entity,
            "platform": platform,
            "device_id": device,
            "config_entry_id": f"{platform}-entry",
            "unique_id": entity.partition(".")[2],
            "translation_key": None,
            "original_device_class": None,
            "disabled_by": None,
        } | details

    def accept(self) -> ApiSession:
        self.sessions.add(session := ApiSession())
        session.send({"type": "auth_required", "ha_version": VERSION})
        return session

    def disconnect(self, *sessions: ApiSession) -> None:
        for session in sessions:
            self.sessions.discard(session)
            session.outbox.put(None)

    def receive(self, session: ApiSession, message: Document) -> None:
        if not session.authenticated:
            return self._authenticate(session, message)
        number = message.get("id")
        if type(number) is not int or number <= session.last_id:
            return _fail(session, number, "id_reuse", "Identifier values have to increase.")
        session.last_id = number
        if message.get("type") == "ping":
            return session.send({"id": number, "type": "pong"})
        try:
            result, event = self._answer(session, message)
        except NotImplementedError:
            return _fail(session, number, "unknown_command", "Unknown command.")
        except LookupError as error:
            return _fail(session, number, "not_found", f"{error.args[0]} not found.")
        except ActionError as error:
            return _fail(session, number, "home_assistant_error", str(error))
        session.send({"id": number, "type": "result", "success": True, "result": result})
        if event is not None:
            session.send({"id": number, "type": "event", "event": event})
        return None

    def _authenticate(self, session: ApiSession, message: Document) -> None:
        if message == {"type": "auth", "access_token": self.token}:
            session.authenticated = True
            session.send({"type": "auth_ok", "ha_version": VERSION})
        else:
            self.failed_logins += 1
            session.send({"type": "auth_invalid", "message": "Invalid access token or password"})
            self.disconnect(session)

    def _answer(self, session: ApiSession, message: Document) -> tuple[Any, Document | None]:
        """The result, and the first event if the command subscribes."""
        match message["type"]:
            case "subscribe_entities":
                wanted = set(message.get("entity_ids") or self.states)
                session.subscriptions[message["id"]] = wanted
                known = wanted & self.states.keys()
                return None, {"a": {entity: self.states[entity].compressed() for entity in known}}
            case "render_template":
                session.subscriptions[message["id"]] = set()
                return None, {"result": self._render(message["template"], message["variables"])}
            case "unsubscribe_events":
                del session.subscriptions[message["subscription"]]
                return None, None
            case "get_states":
                return [_expanded(*item) for item in self.states.items()], None
            case "config/entity_registry/get_entries":
                return {entity: self.registry.get(entity) for entity in message["entity_ids"]}, None
            case "call_service":
                action = self.actions[f"{message['domain']}.{message['service']}"]
                response = action(message.get("service_data", {}) | message.get("target", {}))
                return {"response": response} if message.get("return_response") else {}, None
        raise NotImplementedError

    def _render(self, template: str, variables: Document) -> Any:
        if "device_entities" in template:
            device = variables["device"]
            return [name for name, entry in self.registry.items() if entry["device_id"] == device]
        if "last_reported" in template:
            known = self.states.keys() & variables["entities"]
            reported = [[entity, self.states[entity].reported] for entity in known]
            return {"now": self._now(), "reported": reported}
        raise NotImplementedError

    def _push(self, entity: str, event: Document) -> None:
        for session in self.sessions:
            for number, entities in session.subscriptions.items():
                if entity in entities:
                    session.send({"id": number, "type": "event", "event": event})


def iso_time(instant: float) -> str:
    return datetime.fromtimestamp(instant, UTC).isoformat()


def _fail(session: ApiSession, number: object, code: str, text: str) -> None:
    error = {"code": code, "message": text}
    session.send({"id": number, "type": "result", "success": False, "error": error})


def _difference(old: StoredState, new: StoredState) -> Document:
    added: Document = {} if old.state == new.state else {"s": new.state}
    if old.changed != new.changed:
        added["lc"] = new.changed
    elif old.updated != new.updated:
        added["lu"] = new.updated
    if attributes := {k: v for k, v in new.attributes.items() if old.attributes.get(k, ...) != v}:
        added["a"] = attributes
    removed = list(old.attributes.keys() - new.attributes.keys())
    return {"+": added, "-": {"a": removed}} if removed else {"+": added}


def _expanded(entity: str, stored: StoredState) -> Document:
    """Home Assistant caches this form, so its `last_reported` misses later reports."""
    return {
        "entity_id": entity,
        "state": stored.state,
        "attributes": stored.attributes,
        "last_changed": iso_time(stored.changed),
        "last_updated": iso_time(stored.updated),
        "last_reported": iso_time(stored.updated),
    }
