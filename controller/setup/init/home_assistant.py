"""The questions about Home Assistant. If it answers, its entities are offered as choices."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from controller.errors import InputError
from controller.setup.init.answers import numbered
from controller.setup.init.interview import Interview, earlier_secret
from hw.chargers.home_assistant import NUMBERS, SWITCHES
from hw.clock import SystemClock
from hw.devices import DeviceError
from hw.links.home_assistant import TOKEN_CREDENTIAL, HomeAssistantLink, Registration
from hw.links.home_assistant_entity import KM, KW, Entity
from hw.settings import did_you_mean
from hw.vehicles.home_assistant import is_a_car

USUAL_URL = "http://homeassistant.local:8123"
MAX_CHOICES = 9
MAX_DEVICES = 60  # that are looked up to tell a car's battery from a phone's
CAR_WORDS = re.compile(r"(^|[._ ])(car|ev|soc|vehicle)([_ ]|$)|state.of.charge", re.I)
CHARGER_WORDS = re.compile(r"charg|wallbox|evse|easee|zaptec|go.?e\b|ohme|peblar|force.state", re.I)


class EntityRole(NamedTuple):
    flag: str
    key: str
    question: str
    domains: tuple[str, ...]
    units: tuple[str, ...] = ()  # none: it has no unit

    def suits(self, entity: Entity) -> bool:
        return entity.domain in self.domains and entity.unit in (self.units or ("",))


SENSORS = ("sensor", "input_number", "number")
STATES = ("binary_sensor", "sensor", "input_boolean")
SOC = EntityRole("car-at", "vehicle.entities.soc", "The car's battery level in %", SENSORS, ("%",))
CAR_PLUG = EntityRole("car-plug", "vehicle.entities.plugged", "Its plug sensor", STATES)
ODOMETER = EntityRole(
    "car-odometer", "vehicle.entities.odometer", "Its odometer", SENSORS, tuple(filter(None, KM))
)
LOCATION = EntityRole(
    "car-location", "vehicle.entities.location", "Its location", ("device_tracker",)
)
SWITCH = EntityRole(
    "charger-at", "charger.entities.switch", "The switch that allows charging", SWITCHES
)
CURRENT = EntityRole(
    "charger-current", "charger.entities.current", "Its current setting", NUMBERS, ("A", *KW)
)
PLUG = EntityRole("charger-plug", "charger.entities.plugged", "Its plug or status sensor", STATES)
POWER = EntityRole("charger-power", "charger.entities.power", "Its power", ("sensor",), tuple(KW))
PRICE = EntityRole("price-entity", "prices.entity", "The price sensor", ("sensor",))


class ListingLink(HomeAssistantLink):
    def all_entities(self) -> list[Entity]:
        with self._connected():
            return [
                Entity(str(one["entity_id"]), str(one["state"]), dict(one["attributes"]), True)
                for one in self._ask({"type": "get_states"})
            ]


class EntityQuestions:
    def __init__(self, interview: Interview) -> None:
        self._interview = interview
        self.has_asked_server = False
        self._entities: list[Entity] = []

    def ask_car(self) -> None:
        self.ask_server()
        levels = sorted(filter(SOC.suits, self._entities), key=lambda e: not _named(e, CAR_WORDS))
        devices = self._devices([entity.id for entity in levels[:MAX_DEVICES]])
        cars = [entity for entity in levels if is_a_car(devices.get(entity.id, []))]
        # A phone has a battery and a location too, but no odometer.
        likely = [entity for entity in cars if any(map(ODOMETER.suits, self._on(devices, entity)))]
        others = [entity for entity in (*cars, *levels) if entity not in likely]
        soc = self._ask(SOC, likely, others, required=True)
        is_whole = soc in [entity.id for entity in likely]  # the back end finds the rest by itself
        for role in (CAR_PLUG, ODOMETER, LOCATION):
            if not is_whole or self._interview.answers.has(role.flag):
                self._ask(role, [], self._suited(role, self._entities))

    def ask_charger(self) -> None:
        self.ask_server()
        switches = [entity for entity in self._entities if SWITCH.suits(entity)]
        likely = [entity for entity in switches if _named(entity, CHARGER_WORDS)]
        switch = self._ask(SWITCH, likely, [] if likely else switches, required=True)
        devices = self._devices([switch])
        siblings = self._on(devices, Entity(switch))
        for role in (CURRENT, PLUG, POWER):
            is_cars_plug = role is PLUG and is_a_car(devices.get(switch, []))
            self._ask(role, [] if is_cars_plug else self._suited(role, siblings), [])

    def ask_price(self) -> None:
        self.ask_server()
        prices = [entity for entity in self._entities if re.search("/[kM]Wh$", entity.unit)]
        self._ask(PRICE, prices, [], required=True)

    def _ask(
        self, role: EntityRole, likely: list[Entity], others: list[Entity], required: bool = False
    ) -> str:
        """Only an entity that is alone in being likely becomes the default."""
        answers = self._interview.answers
        menu = {entity.id: entity.shown() for entity in (*likely, *others)}
        menu = dict(list(menu.items())[:MAX_CHOICES])
        answers.list_choices(role.flag, menu)
        sure = likely[0].id if len(likely) == 1 else None
        known = [entity.id for entity in self._entities]

        def put(text: str) -> str:
            name = numbered(text, list(menu)).lower()
            if not required and name in ("", "none"):
                return ""
            if known and name not in known:
                raise InputError(f"Home Assistant has no such entity{did_you_mean(name, known)}")
            if role in (SWITCH, CURRENT) and name.partition(".")[0] not in role.domains:
                raise InputError(f"give an entity that can be set: {', '.join(role.domains)}")
            self._interview.draft.put(role.key, name, role.question)
            return name

        if required:
            return answers.take(role.flag, f"{role.question}, as an entity id", sure, put)
        return answers.take(role.flag, f"{role.question}, or none", sure or "none", put)

    def ask_server(self) -> None:
        if self.has_asked_server:
            return
        self.has_asked_server = True
        interview, answers = self._interview, self._interview.answers
        old = interview.previous.home_assistant
        url, question = old.url if old else USUAL_URL, "Home Assistant's address"
        while True:
            url = interview.ask("home-assistant", "home_assistant.url", question, url, _with_scheme)
            answers.say("In Home Assistant, open your profile, then Security, to create a token.")
            interview.ask_secret(
                "home-assistant-token-file",
                "home_assistant.token_file",
                TOKEN_CREDENTIAL,
                "A long-lived access token",
                earlier_secret(old.token_file if old else None, TOKEN_CREDENTIAL),
            )
            if not answers.at_terminal:
                return
            try:
                with self._link() as link:
                    self._entities = link.all_entities()
                return
            except (DeviceError, InputError) as error:
                answers.say(f"No entities can be suggested: {str(error).partition(';')[0]}.")
            if not answers.confirm("Give the address and the token again?"):
                return

    @contextlib.contextmanager
    def _link(self) -> Iterator[ListingLink]:
        with self._interview.draft.trial() as config:
            link = ListingLink(config.home_assistant, SystemClock(), suggests_names=True)
            with contextlib.closing(link):
                yield link

    def _devices(self, names: list[str]) -> dict[str, list[Registration]]:
        found = {}
        if self._entities:
            with contextlib.suppress(DeviceError), self._link() as link:
                for name in names:
                    found[name] = link.device_of(name)
        return found

    def _on(self, devices: dict[str, list[Registration]], own: Entity) -> list[Entity]:
        names = {entry.entity for entry in devices.get(own.id, [])}
        return [entity for entity in self._entities if entity.id in names]

    @staticmethod
    def _suited(role: EntityRole, entities: list[Entity]) -> list[Entity]:
        suited = filter(role.suits, entities)
        return list(filter(_tells_of_plug, suited) if role.domains == STATES else suited)


def _tells_of_plug(entity: Entity) -> bool:
    if entity.domain != "sensor":
        return entity.attributes.get("device_class") == "plug" or _named(entity, "plug|cable")
    return _named(entity, "status|state|mode|plug") and (
        entity.plugged() is not None or entity.word in ("ready", "idle")
    )


def _named(entity: Entity, words: str | re.Pattern[str]) -> bool:
    return bool(re.search(words, f"{entity.id} {entity.attributes.get('friendly_name', '')}"))


def _with_scheme(text: str) -> str:
    return text if "://" in text else f"http://{text}"
