"""The questions, in order. Each becomes the comment beside its key."""

from collections.abc import Callable
from typing import Any

from controller.config import Config
from controller.setup.init.answers import Answers, number, position
from controller.setup.init.draft import Draft
from hw.vehicles.obd.profile import builtin_profiles, load_profile

OTHER_CARS = {
    "ovms": "Any car with an OVMS v3 module",
    "serial": "Your own device on the serial line protocol",
    "none": "No link to the car: the charger reports its charge",
    "simulated": "A simulated commuter, to try things out",
}
CHARGERS = {
    "openevse": "OpenEVSE on a serial port",
    "openevse-wifi": "OpenEVSE with its WiFi module",
    "go-e": "go-e Charger",
    "quasar": "Wallbox Quasar 1",
    "ovms": "The car's own charger, through OVMS",
    "relay": "A relay in the pilot line",
    "serial": "Your own device on the serial line protocol",
    "simulated": "None: a dry run that switches nothing",
}
TARIFFS = {
    "spot": "Prices that follow the market, sent over MQTT",
    "day-night": "One price by day and a lower one at night",
    "fixed": "One price at all hours",
}
ON_MQTT = ("ovms", "openevse-wifi", "go-e")
REPORT_SOC = ("quasar", "serial")


def ask_questions(answers: Answers) -> str:
    """The text of the configuration."""
    return _Interview(answers).run()


class _Interview:
    def __init__(self, answers: Answers) -> None:
        self._answers, self._draft, self._defaults = answers, Draft(), Config()

    def run(self) -> str:
        car = self._car()
        self._battery()
        charger = self._charger(car)
        tariff = self._tariff()
        needs_broker = tariff == "spot" or car in ON_MQTT or charger in ON_MQTT
        question = "The MQTT broker's host or host:port" + (
            "" if needs_broker else ", if you have one"
        )
        self._ask("broker", "mqtt.host", question, "localhost" if needs_broker else "")
        self._answers.refuse_unused()
        return self._draft.text

    def _car(self) -> str:
        profiles = {name: load_profile(name) for name in builtin_profiles()}
        menu = {name: f"{profile.name} (OBD)" for name, profile in profiles.items()} | OTHER_CARS
        car = self._answers.choose("car", "The car", menu, None)
        if car in profiles:
            alarm = ". Asked while locked, it may sound its alarm" if profiles[car].alarm else ""
            self._draft.put("vehicle.backend", "obd", "An ELM327 adapter on the OBD port")
            self._draft.put("vehicle.profile", car, profiles[car].name + alarm)
        else:
            self._draft.put("vehicle.backend", car, OTHER_CARS[car])
        if car == "ovms":
            self._ask("car-at", "vehicle.topic", "The module's topic, like ovms/user/CAR1")
            self._ask("home", "vehicle.home", "Your home's latitude and longitude", read=position)
        elif car in (*profiles, "serial"):
            self._ask("car-at", "vehicle.port", "The car's serial port", "/dev/ttyUSB0")
        return car

    def _battery(self) -> None:
        battery = self._defaults.battery
        size, power = "The battery's usable size in kWh", "The most kW that car and charger pass"
        self._ask("capacity-kwh", "battery.capacity_kwh", size, read=number)
        self._ask("charge-kw", "battery.charge_kw", power, f"{battery.charge_kw:g}", number)
        self._draft.put("battery.reserve_soc", battery.reserve_soc, "Below it, it charges at once")
        self._draft.put("battery.max_soc", battery.max_soc, "It charges no further")

    def _charger(self, car: str) -> str:
        menu = {name: text for name, text in CHARGERS.items() if _fits(car, name)}
        charger = self._answers.choose("charger", "The charger", menu, car if car in menu else None)
        self._draft.put("charger.backend", charger, CHARGERS[charger])
        match charger:
            case "openevse" | "serial" if charger != car:
                self._ask("charger-at", "charger.port", "The charger's serial port", "/dev/ttyUSB1")
            case "openevse-wifi":
                self._ask("charger-at", "charger.topic", "Its topic, like openevse-1a2b")
            case "go-e":
                self._ask("charger-at", "charger.topic", "Its topic, like go-eCharger/123456")
            case "quasar":
                self._ask("charger-at", "charger.address", "Its host name or address")
            case "relay":
                self._ask("charger-at", "charger.pin", "The relay's GPIO number", "17", number)
        return charger

    def _tariff(self) -> str:
        tariff = self._answers.choose("tariff", "The tariff", TARIFFS, "spot")
        self._ask("timezone", "timezone", "The time zone", self._defaults.timezone)
        self._ask("currency", "currency", "The currency", self._defaults.currency)
        if tariff == "spot":
            self._ask(
                "area", "prices.area", "The bidding zone, like DK1, if a feed has several", ""
            )
            self._ask("fee", "tariff.fee_per_kwh", "Fees per kWh, before VAT", "0", number)
            self._ask("vat", "tariff.vat_percent", "VAT in %, unless the feed has it", "0", number)
        else:
            self._ask("price", "tariff.price_per_kwh", "The price per kWh, all in", read=number)
        if tariff == "day-night":
            self._ask("night-price", "tariff.band.price_per_kwh", "The night's price", read=number)
            self._ask("night", "tariff.band.hours", "The night's hours", "00:00-06:00")
        return tariff

    def _ask(
        self,
        flag: str,
        key: str,
        question: str,
        default: str | None = None,
        read: Callable[[str], Any] = str,
    ) -> None:
        """With a default of "", the key may be left out."""

        def put(text: str) -> None:
            if text or default != "":
                self._draft.put(key, read(text), question)

        self._answers.take(flag, question, default, put)


def _fits(car: str, charger: str) -> bool:
    if car == "none":
        return charger in REPORT_SOC
    if car == "simulated":
        return charger == "simulated"  # or a made-up car would switch a real charger
    return charger != "ovms" or car == "ovms"
