"""The questions, in order."""

import contextlib
from pathlib import Path

from controller.config import Config, load_config
from controller.errors import InputError
from controller.setup.init.answers import Answers
from controller.setup.init.devices import ON_MQTT, ask_battery, ask_car, ask_charger
from controller.setup.init.draft import Draft
from controller.setup.init.home_assistant import EntityQuestions
from controller.setup.init.house import ask_house
from controller.setup.init.interview import Interview, earlier_secret
from controller.setup.init.phone import ask_notifications, ask_page
from controller.setup.init.prices import ask_prices
from hw.settings import Section

PLACES = {
    "car": "In the car: it reads the car by cable, and the wallbox by WiFi",
    "home": "At home: it reads the car through Home Assistant or OVMS",
}


def ask_questions(answers: Answers, file: Path) -> None:
    """Writes `file`. If that replaces a configuration, its secrets are kept."""
    previous = Config()
    with contextlib.suppress(InputError):
        previous = load_config(file, needs_battery=False)
    own = {
        value
        for _, part in previous
        if isinstance(part, Section)
        for _, value in part
        if isinstance(value, Path)
    }
    taken = {path.name for path in file.absolute().parent.iterdir() if path not in own}
    interview = Interview(answers, previous, Draft(taken | {file.name}))
    entities = EntityQuestions(interview)
    place = None
    if answers.suggests:
        place = answers.choose("place", "Where this computer sits", PLACES, None)
    car = ask_car(interview, place, entities)
    ask_battery(interview)
    charger = ask_charger(interview, car, entities)
    source = ask_prices(interview, entities)
    has_broker = _ask_broker(interview, source == "mqtt" or car in ON_MQTT or charger in ON_MQTT)
    if place == "home" or entities.has_asked_server or answers.has("meter"):
        if ask_house(interview, entities) and not has_broker:
            _ask_broker(interview, needed=True)
    else:
        answers.say("For solar surplus or the main fuse, run init with --meter TOPIC-OR-SENSOR.")
    ask_page(interview)
    ask_notifications(interview)
    interview.draft.save(file)


def _ask_broker(interview: Interview, needed: bool) -> bool:
    question = "The MQTT broker's host or host:port" + ("" if needed else ", if you have one")
    if not interview.ask("broker", "mqtt.host", question, "localhost" if needed else ""):
        return False
    if interview.ask("broker-user", "mqtt.username", "Your user name there, if any", ""):
        name, old = "mqtt_password", interview.previous.mqtt
        default = earlier_secret(old.password_file if old else None, name) or ""
        interview.ask_secret(
            "broker-password-file", "mqtt.password_file", name, "Its password", default
        )
    return True
