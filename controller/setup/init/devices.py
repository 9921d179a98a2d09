"""The questions about the car, its battery and the charger."""

import secrets
from functools import partial
from pathlib import Path

from controller.config.sections import Battery
from controller.errors import InputError
from controller.setup.init.answers import number, numbered, position
from controller.setup.init.computer import serial_ports
from controller.setup.init.home_assistant import EntityQuestions
from controller.setup.init.interview import Interview, earlier_secret
from hw.chargers.levels import Mains
from hw.chargers.ocpp.endpoint import PASSWORD_CREDENTIAL, OcppEndpoint
from hw.device_settings import ChargerSettings
from hw.vehicles.obd.profile import builtin_profiles, load_profile

SIGNAL_SET = {"obdb": "Another car, by a signal set from OBDb (OBD)"}
OTHER_CARS = {
    "home-assistant": "Any car that Home Assistant reads",
    "ovms": "Any car with an OVMS v3 module",
    "serial": "Your own device on the serial line protocol",
    "none": "No link: the charger reports the state of charge",
    "simulated": "A simulated commuter, to try things out",
}
CHARGERS = {
    "ocpp": "OCPP 1.6J, as in Easee, Zaptec, Pulsar and most others",
    "home-assistant": "Any charger that Home Assistant switches",
    "go-e": "go-e Charger",
    "openevse-wifi": "OpenEVSE with its WiFi module",
    "openevse": "OpenEVSE on a serial port",
    "quasar": "Wallbox Quasar 1",
    "ovms": "The car's own charger, through OVMS",
    "relay": "A relay in the pilot line",
    "serial": "Your own device on the serial line protocol",
    "simulated": "None: a dry run that switches nothing",
}
ON_MQTT = ("ovms", "openevse-wifi", "go-e")
REPORT_SOC = ("quasar", "serial")
READ_ONLY_AT_HOME = ("home-assistant", "none")
SIGNAL_SET_NAME = "signalset.json"
PASSWORD_LETTERS = "ghjkmnpqrstuvwxyz23456789"  # easy to type, and not taken for hexadecimal
PASSWORD_LENGTH = 20  # the most that OCPP 1.6 allows


def ask_car(interview: Interview, place: str | None, entities: EntityQuestions) -> str:
    answers, draft = interview.answers, interview.draft
    profiles = {name: load_profile(name) for name in builtin_profiles()}
    on_obd = {name: f"{profile.name} (OBD)" for name, profile in profiles.items()} | SIGNAL_SET
    cars = on_obd | OTHER_CARS
    misfits = {"car": READ_ONLY_AT_HOME, "home": tuple(on_obd)}.get(place or "", ())
    menu = {name: text for name, text in cars.items() if name not in misfits}
    car = answers.choose("car", "The car", menu, None, unlisted=cars)
    if car in on_obd:
        draft.put("vehicle.backend", "obd", "An ELM327 adapter on the OBD port")
        has_alarm = car not in profiles or profiles[car].alarm
        warning = ". Asked while locked, it may sound its alarm" if has_alarm else ""
        if car in profiles:
            draft.put("vehicle.profile", car, profiles[car].name + warning)
        else:
            _ask_signal_set(interview, f"A copy of your signal set{warning}")
        if has_alarm:
            answers.say(
                "A request to this car while it is locked may sound its alarm, so it is rarely",
                'asked, and saves little until you follow "Cars with an alarm" in docs/cars.md.',
            )
    else:
        draft.put("vehicle.backend", car, OTHER_CARS[car])
    if car == "ovms":
        interview.ask("car-at", "vehicle.topic", "The module's topic, like ovms/user/CAR1")
        interview.ask("home", "vehicle.home", "Your home's latitude and longitude", read=position)
    elif car == "home-assistant":
        entities.ask_car()
    elif car in (*on_obd, "serial"):
        _ask_port(interview, "car-at", "vehicle.port", "The car's serial port", "/dev/ttyUSB0")
    return car


def ask_battery(interview: Interview) -> None:
    usual = Battery()
    size, power = "The battery's usable size in kWh", "The most kW that car and charger pass"
    interview.ask("capacity-kwh", "battery.capacity_kwh", size, read=partial(number, unit="kWh"))
    kilowatts = partial(number, unit="kW")
    interview.ask("charge-kw", "battery.charge_kw", power, f"{usual.charge_kw:g}", kilowatts)
    interview.draft.put("battery.reserve_soc", usual.reserve_soc, "Below it, it charges at once")
    interview.draft.put("battery.max_soc", usual.max_soc, "It charges no further")


def ask_charger(interview: Interview, car: str, entities: EntityQuestions) -> str:
    ask = interview.ask
    menu = {name: text for name, text in CHARGERS.items() if _fits(car, name)}
    charger = interview.answers.choose("charger", "The charger", menu, car if car in menu else None)
    interview.draft.put("charger.backend", charger, CHARGERS[charger])
    match charger:
        case "ocpp":
            _ask_ocpp(interview)
        case "home-assistant":
            entities.ask_charger()
        case "openevse" | "serial" if charger != car:
            question = "The charger's serial port"
            _ask_port(interview, "charger-at", "charger.port", question, "/dev/ttyUSB1")
        case "openevse-wifi":
            ask("charger-at", "charger.topic", "Its topic, like openevse-1a2b")
        case "go-e":
            ask("charger-at", "charger.topic", "Its topic, like go-eCharger/123456")
        case "quasar":
            ask("charger-at", "charger.address", "Its host name or address")
        case "relay":
            ask("charger-at", "charger.pin", "The relay's GPIO number", "17", number)
    _ask_mains(interview)
    return charger


def _fits(car: str, charger: str) -> bool:
    if car == "none":
        return charger in REPORT_SOC
    if car == "simulated":
        return charger == "simulated"  # or a made-up car would switch a real charger
    return charger != "ovms" or car == "ovms"


def _ask_mains(interview: Interview) -> None:
    """Unless told, a strong charger is taken for three-phase, which few in America are."""
    answers = interview.answers
    is_american = interview.previous.timezone.startswith(("America/", "US/", "Canada/"))
    with interview.draft.trial() as config:
        is_in_doubt = Mains.of(config.charger, config.battery.rating).phases > 1
    if answers.has("phases") or (is_in_doubt and answers.suggests):
        question = "The phases that the car charges on"
        interview.ask("phases", "charger.phases", question, "1" if is_american else "3", number)
    if is_american and answers.suggests:
        interview.draft.put("charger.volts", 240, "For each phase")


def _ask_port(interview: Interview, flag: str, key: str, question: str, usual: str) -> None:
    answers, default = interview.answers, usual
    with interview.draft.trial() as config:
        taken = config.vehicle.port and Path(config.vehicle.port).resolve()
    found = [port for port in serial_ports() if answers.suggests and Path(port).resolve() != taken]
    answers.list_choices(flag, dict.fromkeys(found, ""))
    if not found and answers.will_ask(flag):
        answers.say("No serial adapter was found. If it is not plugged in yet, name it anyway.")
    if found:
        default = found[0]
    # Of several, a wrong guess would send one device the commands of another.
    interview.ask(flag, key, question, None if found[1:] else default, lambda t: numbered(t, found))


def _ask_signal_set(interview: Interview, comment: str) -> None:
    """The file is copied beside the configuration, as the service cannot see /home."""
    year = interview.ask("model-year", "vehicle.model_year", "The car's model year", "", number)

    def copy(text: str) -> None:
        path = Path(text).expanduser()
        if path.suffix.lower() != ".json":
            raise InputError("give the path of a .json file; docs/cars.md says where to get it")
        load_profile(str(path), int(number(year)) if year else None)
        interview.draft.put_file("vehicle.profile", SIGNAL_SET_NAME, path.read_bytes(), comment)

    interview.answers.take("signal-set", "The path of the signal set's .json file", None, copy)


def _ask_ocpp(interview: Interview) -> None:
    answers, draft, old = interview.answers, interview.draft, interview.previous.charger

    def checked(listen: str = "127.0.0.1:1", station_id: str = "a") -> OcppEndpoint:
        settings = ChargerSettings(allow_no_password=True)
        keys = {"listen": listen, "station_id": station_id}
        return OcppEndpoint.of(settings.model_copy(update=keys))

    answers.say(
        "The wallbox will dial this computer in place of its maker's cloud, and will then",
        "charge any car. What to type into it is shown at the end.",
    )
    interview.ask(
        "charger-at",
        "charger.listen",
        "Where this computer listens for it",
        old.listen or "0.0.0.0:8887",
        lambda text: checked(listen=f"0.0.0.0:{text}" if text.isdigit() else text).address,
    )
    interview.ask(
        "station-id",
        "charger.station_id",
        "The wallbox's id; give its own if that cannot be changed",
        old.station_id or "garage",
        lambda text: checked(station_id=text).station_id,
    )

    def put(text: str) -> None:
        if text.lower() == "none":
            draft.put("charger.allow_no_password", True, "Anyone on the network can pose as it")
            return
        password = text or earlier or _password()
        draft.put_secret("charger.password_file", PASSWORD_CREDENTIAL, password, "Its password")

    earlier = earlier_secret(old.password_file, PASSWORD_CREDENTIAL)
    enter = "keeps the old one" if earlier else "makes one"
    question = f"Its password, or none; Enter {enter}"
    answers.secret("charger-password-file", question, "", put)


def _password() -> str:
    return "".join(secrets.choice(PASSWORD_LETTERS) for _ in range(PASSWORD_LENGTH))
