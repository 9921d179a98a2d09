"""The questions about the house: its meter, its main fuse and its roof."""

import re

from controller.errors import InputError
from controller.setup.init.answers import number, position
from controller.setup.init.home_assistant import EntityQuestions
from controller.setup.init.interview import Interview
from hw.text import quoted

UNITS = {"W": "A bare number in watts", "kW": "A bare number in kilowatts"}
PAYLOAD = {"json": 'chargetide\'s own payload, like {"grid_kw": -2.4}'}
SIGNS = {"import": "Taken from the grid", "export": "Fed to the grid"}


def ask_house(interview: Interview, entities: EntityQuestions) -> bool:
    """Whether the meter needs a broker."""
    answers, draft = interview.answers, interview.draft

    def put(text: str) -> str | None:
        if text.lower() in ("no", "n", "none", ""):
            return None
        if re.fullmatch(r"(sensor|input_number|number)\.\w+", text):
            draft.put("house.entities.grid", text, "The whole house's power")
            return "entity"
        if "/" not in text:
            raise InputError(
                f"{quoted(text)} is not no, a topic like meter/power, or a sensor like sensor.grid"
            )
        draft.put("house.meter_topic", text, "Where the whole house's power is published")
        return "topic"

    question = "For solar surplus or the main fuse, the house's meter: its MQTT topic or sensor"
    kind = answers.take("meter", question, "no", put)
    if kind is None:
        return False
    unit = None
    if kind == "entity":
        entities.ask_server()
    else:
        unit = answers.choose("meter-unit", "What it sends", UNITS | PAYLOAD, None)
        if unit in UNITS:
            draft.put("house.meter_unit", unit, "The unit of its bare number")
    if unit not in PAYLOAD:
        question = "What a positive number means"
        sign = answers.choose("meter-positive", question, SIGNS, None if unit else "import")
        draft.put("house.meter_positive", sign, question)
    question = "The most that the main fuse allows, in kW, if the car could exceed it"
    interview.ask("max-import-kw", "house.max_import_kw", question, "", lambda t: number(t, "kW"))
    _ask_roof(interview)
    return kind == "topic"


def _ask_roof(interview: Interview) -> None:
    def size(text: str) -> float | None:
        kwp = number(text, "kWp") if text else None
        if kwp is not None and not 0 < kwp <= 1000:
            raise InputError("give a size above 0, and up to 1000 kWp")
        return kwp

    def put(text: str) -> None:
        place = position(text), "Open-Meteo is told it to about a kilometre"
        interview.draft.put_together({"solar.kwp": (kwp, "The roof"), "solar.position": place})

    question = "The roof's solar power in kWp, if you want a weather forecast from Open-Meteo"
    if kwp := interview.answers.take("solar-kwp", question, "", size):
        interview.answers.take("solar-position", "Its position, as LAT,LON", None, put)
        interview.ask("solar-tilt", "solar.tilt", "Its tilt in degrees from flat", "30", number)
        question = "The compass bearing that it faces; south is 180"
        interview.ask("solar-azimuth", "solar.azimuth", question, "180", number)
