"""Home Assistant on loopback, with a car's cloud integration and a wallbox's.

`reset` is a power cut at home, which restarts the wallbox too. `restart` is Home Assistant's alone.
"""

import contextlib
import json
import logging
import math
import queue
import secrets
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import ServerConnection, serve

from hw.devices import Reading
from hw.sim.broker import LOOPBACK
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config, Emulator
from hw.sim.home_assistant_api import ActionError, ApiSession, Document, HomeAssistantApi, iso_time

SOC, CAR_PLUG, ODOMETER = "sensor.car_battery", "binary_sensor.car_plug", "sensor.car_odometer"
LOCATION, MEASURED = "device_tracker.car", "sensor.car_last_updated"
CHARGING_TYPE, CAR_SWITCH = "sensor.car_charging_type", "switch.car_charge"
SWITCH, FORCE_STATE = "switch.wallbox_charging", "select.wallbox_force_state"
CURRENT, STATUS, POWER = "number.wallbox_current", "sensor.wallbox_status", "sensor.wallbox_power"

# By integration: no car, paused, charging, and offered power that the car does not take.
STATUS_WORDS = {
    "easee": ("disconnected", "awaiting_start", "charging", "completed"),
    "zaptec": ("disconnected", "connected_finished", "connected_charging", "connected_requesting"),
    "wallbox": ("Ready", "Paused", "Charging", "Waiting for car demand"),
    "goecharger_mqtt": ("Idle", "Wait for car", "Charging", "Complete"),
    "tesla_wall_connector": ("not_connected", "ready", "charging", "waiting_car"),
    "ocpp": ("Available", "SuspendedEVSE", "Charging", "SuspendedEV"),
}
FORCE_STATES = ("Neutral", "Don't charge", "Charge")
HOME = (55.0, 12.0)
KM_PER_MILE = 1.609344
SAVES_EVERY_S = 900  # the states that a restart restores
OPTIMISTIC_S = 30

States = dict[str, tuple[str, Document]]


class HomeAssistantEmulator(Emulator):
    options = (
        *("integration", "poll_s", "power_unit", "min_amps", "max_amps"),
        *("switch_in_car", "switch_delay_s", "switch_fault", "switch_shows_charging"),
        *("car_poll_s", "car_delay_s", "distance_unit", "tells_measured_time", "position_frozen"),
        *("unavailable", "unknown", "startup_s", "clock_error_s", "hung"),
    )

    def __init__(self, car: SimulatedCar) -> None:
        super().__init__(car)
        self.integration = "easee"  # one of STATUS_WORDS
        self.poll_s = self.car_poll_s = 5.0
        self.power_unit, self.distance_unit = "W", "km"
        self.min_amps, self.max_amps = 6, self.mains.amps(car.rating.charge_kw)
        self.switch_in_car = False
        self.switch_delay_s = 0.0
        self.switch_fault: str | None = None  # "ignored", "optimistic" or "error"
        self.switch_shows_charging = False  # as Tesla's, Kia's, Zaptec's and Wallbox's do
        self.car_delay_s = 0.0  # how old the cloud's copy of the car's state is
        self.tells_measured_time = False  # as Kia's and Renault's do
        self.position_frozen = False
        self.unavailable: Sequence[str] = ()  # entity ids
        self.unknown: Sequence[str] = ()
        self.startup_s = 20.0
        self.clock_error_s = 0.0
        self.hung = False  # connections stay open, and nothing is answered

        self.api = HomeAssistantApi(self._now, secrets.token_hex(16))
        self.amps = self.max_amps
        self._enabled = self._online = True
        self._pending: deque[tuple[float, Callable[[], None]]] = deque()
        self._assumed = (True, -math.inf)  # what an optimistic switch shows, and until when
        self._uploads: deque[States] = deque()
        self._upload_times: deque[float] = deque()
        self._position: tuple[str, Document] | None = None
        self._saved: States = {}
        self._due = {"wallbox": -math.inf, "car": -math.inf, "save": -math.inf}
        self._starting_until: float | None = None
        self._add_actions()

    @property
    def stationary(self) -> bool:  # type: ignore[override]
        return not self.switch_in_car

    @property
    def config(self) -> Config:
        car = {"soc": SOC, "plugged": CAR_PLUG, "odometer": ODOMETER, "location": LOCATION}
        charger = {"switch": self._switch_entity}
        if not self.switch_in_car:
            charger |= {"current": CURRENT, "plugged": STATUS, "power": POWER}
        url = f"http://{LOOPBACK}:{self._server.socket.getsockname()[1]}"
        return {
            "vehicle": {"backend": "home-assistant", "entities": car},
            "charger": {"backend": "home-assistant", "entities": charger},
            "home_assistant": {"url": url, "token_file": str(self._token_file)},
        }

    def start(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._token_file = Path(self._folder.name) / "token"
        self._token_file.write_text(self.api.token + "\n")
        quiet = logging.Logger(__name__, logging.CRITICAL)
        self._server = serve(self._serve, LOOPBACK, 0, logger=quiet, close_timeout=1)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        self._register()
        self._tick()
        self._start_thread()

    def stop(self) -> None:
        super().stop()
        self.pull_cable()
        self._server.shutdown()
        self._folder.cleanup()

    def set_options(self, **values: object) -> None:
        with self._lock:
            super().set_options(**values)
            self._register()
            self._due["wallbox"] = self._due["car"] = -math.inf
            self._tick()

    def pull_cable(self) -> None:
        with self._lock:
            self._online = False
            self.api.disconnect(*self.api.sessions)

    def reconnect(self) -> None:
        self._online = True

    def restart(self) -> None:
        """Entities are unavailable for `startup_s`, then take their saved states as new ones."""
        with self._lock:
            self.api.disconnect(*self.api.sessions)
            self.api.states.clear()
            for entity in self.api.registry:
                self.api.write(entity, "unavailable", {"restored": True})
            self._starting_until = self.clock.monotonic() + self.startup_s

    def connect_in_process(self) -> "InProcessSocket":
        """Stands in for `hw.links.home_assistant.open_socket`, so that no real time passes."""
        with self._lock:
            if not self._online:
                raise ConnectionRefusedError("Connection refused")
            return InProcessSocket(self.api.accept(), self._receive)

    def _serve(self, connection: ServerConnection) -> None:
        if not connection.request or connection.request.path != "/api/websocket":
            return self._refuse("a connection to a path other than /api/websocket")
        with self._lock:
            if not self._online:
                return None
            session = self.api.accept()
        threading.Thread(target=_forward, args=(session, connection), daemon=True).start()
        with contextlib.suppress(ConnectionClosed):
            for text in connection:
                self._receive(session, text)
        return self._receive(session, None)

    def _receive(self, session: ApiSession, text: str | bytes | None) -> None:
        """`None` is the client's goodbye. Noise breaks the connection, as TCP loses no message."""
        with self._lock:
            if text is None or self._lost():
                self.api.disconnect(session)
            elif session in self.api.sessions and not self.hung:
                self._tick()
                self.api.receive(session, json.loads(text))

    def _now(self) -> float:
        return self.clock.now() + self.clock_error_s

    @property
    def _switch_entity(self) -> str:
        if self.switch_in_car:
            return CAR_SWITCH
        return FORCE_STATE if self.integration == "goecharger_mqtt" else SWITCH

    def _register(self) -> None:
        keys = {ODOMETER: "odometer", LOCATION: "location", CHARGING_TYPE: "charging_type"}
        if self.tells_measured_time:
            keys[MEASURED] = "last_updated_at"
        for entity in (SOC, CAR_SWITCH, *keys):
            self.api.register(entity, "car_cloud", "car", translation_key=keys.get(entity))
        self.api.register(CAR_PLUG, "car_cloud", "car", original_device_class="plug")
        for entity in (SWITCH, FORCE_STATE, CURRENT, STATUS, POWER):
            self.api.register(entity, self.integration, "wallbox")

    def _add_actions(self) -> None:
        self.api.actions |= {
            "switch.turn_on": partial(self._turn, True),
            "switch.turn_off": partial(self._turn, False),
            "select.select_option": lambda data: self._turn(data["option"] != "Don't charge", data),
            "number.set_value": self._set_current,
        }

    def _takes_action(self, data: Document, entity: str) -> bool:
        """An action on a missing or unavailable entity does nothing, and reports success."""
        self.commands += 1
        stored = self.api.states.get(entity)
        return data["entity_id"] == entity and stored is not None and stored.state != "unavailable"

    def _turn(self, on: bool, data: Document) -> None:
        if not self._takes_action(data, self._switch_entity):
            return
        car = self.car.reading()
        if self.switch_in_car and not on and car.plugged and not car.at_home:
            self._refuse("a charge away from home was stopped")
        if self.switch_fault == "error":
            raise ActionError("The cloud answered 429 Too Many Requests")
        if self.switch_fault == "optimistic":
            self._assumed = on, self.clock.monotonic() + OPTIMISTIC_S
        self._order(lambda: setattr(self, "_enabled", self._enabled if self.switch_fault else on))

    def _set_current(self, data: Document) -> None:
        if not self._takes_action(data, CURRENT):
            return
        amps = data["value"]
        if not max(self.min_amps, 6) <= amps <= self.max_amps:
            self._refuse(f"a current of {amps} A was asked for")
            raise ActionError(f"Value {amps} for {CURRENT} is outside valid range")
        self._order(lambda: setattr(self, "amps", amps))

    def _order(self, effect: Callable[[], None]) -> None:
        self._pending.append((self.clock.monotonic() + self.switch_delay_s, effect))
        self._tick()

    def _boot(self) -> None:
        self._enabled = True
        self.restart()

    def _offer_kw(self) -> float:
        if self.switch_in_car:
            self._enabled = self._enabled or not self.car.plugged  # a stop lasts for one plug-in
            return self.car.rating.charge_kw * self._enabled
        return self.mains.kw(min(self.amps, self.max_amps)) * self._enabled

    def _tick(self) -> None:
        now, ordered = self.clock.monotonic(), False
        while self._pending and self._pending[0][0] <= now:
            self._pending.popleft()[1]()
            ordered = True
        self._switch()
        if self._starting_until is not None:
            if now < self._starting_until:
                return
            self._starting_until = None
            self._write(self._saved)
            self._due["car"] = now + self.car_poll_s
        if self._is_due("wallbox", self.poll_s):
            self._write(self._wallbox_states())
        if self._is_due("car", self.car_poll_s):
            self._write(self._cloud_states())
        if ordered:  # an integration refreshes its controls after an action, but not its meter
            self._write(self._controls())
        if self._is_due("save", SAVES_EVERY_S):
            self._saved = {name: (s.state, s.attributes) for name, s in self.api.states.items()}

    def _is_due(self, what: str, period_s: float) -> bool:
        if due := self.clock.monotonic() >= self._due[what]:
            self._due[what] = self.clock.monotonic() + period_s
        return due

    def _write(self, states: States) -> None:
        for entity, (state, attributes) in states.items():
            if entity in self.unavailable:
                self.api.write(entity, "unavailable")
            else:
                self.api.write(entity, "unknown" if entity in self.unknown else state, attributes)

    def _controls(self) -> States:
        on, entity = self._enabled, self._switch_entity
        if self.switch_shows_charging:
            on = (self.car.power_kw if self.switch_in_car else self._metered_kw()) > 0
        if self.clock.monotonic() < self._assumed[1]:
            on = self._assumed[0]
        switch: tuple[str, Document] = ("on" if on else "off"), {}
        if entity == FORCE_STATE:
            switch = FORCE_STATES[1 + on], {"options": list(FORCE_STATES)}
        elif entity == SWITCH and self.switch_shows_charging and not self.car.on_wallbox:
            switch = "unavailable", {}
        limits = {"min": self.min_amps, "max": self.max_amps, "step": 1, "unit_of_measurement": "A"}
        return {entity: switch, CURRENT: (str(float(min(self.amps, self.max_amps))), limits)}

    def _wallbox_states(self) -> States:
        no_car, paused, charging, idle = STATUS_WORDS[self.integration]
        kw = self._metered_kw()
        word = charging if kw else idle if self._enabled else paused
        power = f"{kw * 1000:.0f}" if self.power_unit == "W" else f"{kw:.2f}"
        return self._controls() | {
            STATUS: (word if self.car.on_wallbox else no_car, {}),
            POWER: (power, {"unit_of_measurement": self.power_unit}),
        }

    def _cloud_states(self) -> States:
        """The newest upload that is `car_delay_s` old, or else the first."""
        now = self.clock.monotonic()
        self._uploads.append(self._car_states(self.car.report()))
        self._upload_times.append(now)
        while len(self._uploads) > 1 and self._upload_times[1] <= now - self.car_delay_s:
            self._uploads.popleft()
            self._upload_times.popleft()
        return self._uploads[0]

    def _car_states(self, car: Reading) -> States:
        km = car.odometer_km or 0
        if not (self.position_frozen and self._position):
            # A fix differs by a few metres each time that the car is parked.
            north = km % 1 / 20_000 + (0 if car.at_home else 0.1)
            place = {"source_type": "gps", "latitude": HOME[0] + north, "longitude": HOME[1]}
            self._position = ("home" if car.at_home else "not_home"), place
        distance = km / KM_PER_MILE if self.distance_unit == "mi" else km
        states: States = {
            SOC: ("unknown" if car.soc is None else f"{car.soc:.0f}", {"unit_of_measurement": "%"}),
            CAR_PLUG: ("on" if car.plugged else "off", {"device_class": "plug"}),
            CHARGING_TYPE: ("dc" if car.dc else "ac" if car.plugged else "none", {}),
            ODOMETER: (f"{distance:.1f}", {"unit_of_measurement": self.distance_unit}),
            LOCATION: self._position,
        }
        if self.tells_measured_time:
            states[MEASURED] = iso_time(self._now()), {"device_class": "timestamp"}
        return states


class HomeAssistantReporter(HomeAssistantEmulator):
    def _switch(self) -> None:
        """Only reports the car; the charger emulator switches the power."""


class InProcessSocket:
    """A client's end of a connection. Every answer is there by the time `send` returns."""

    def __init__(self, session: ApiSession, receive: Callable[[ApiSession, str | None], None]):
        self._session, self._receive = session, receive

    def send(self, text: str) -> None:
        self._receive(self._session, text)

    def receive(self, timeout_s: float) -> str | None:
        try:
            text = self._session.outbox.get_nowait()
        except queue.Empty:
            return None
        if text is None:
            raise ConnectionResetError("the connection was closed")
        return text

    def close(self) -> None:
        self._receive(self._session, None)


def _forward(session: ApiSession, connection: ServerConnection) -> None:
    with contextlib.suppress(ConnectionClosed):
        for text in iter(session.outbox.get, None):
            connection.send(text)
    connection.close()
