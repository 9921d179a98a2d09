"""Deals each run its car, its charger and their habits. Any 20 seeds from a multiple of 20 on
cover every back end, OBD profile and OVMS model."""

import random
from dataclasses import dataclass
from typing import Any

from hw.sim.car_quirks import CarQuirks
from hw.sim.home_assistant import STATUS_WORDS
from hw.sim.ovms_cars import MODELS
from hw.vehicles.obd.profile import builtin_profiles, load_profile

Options = dict[str, Any]

VEHICLES = (
    *(f"obd {profile}" for profile in builtin_profiles()),
    *(f"ovms {model}" for model in MODELS),
    *("serial", "serial", "home-assistant", "home-assistant", "none"),
)
# These are dealt first, each to a vehicle of the back end that it needs.
BOUND_CHARGERS = (
    ("quasar", "none"),
    ("serial switch", "serial"),
    ("home-assistant switch", "home-assistant"),
    ("ovms switch", "ovms"),
    ("ovms switch", "ovms"),
)
FREE_CHARGERS = (
    *("serial", "relay", "ocpp"),
    *2 * ("openevse", "openevse-wifi", "go-e", "ocpp", "home-assistant", "quasar"),
)
# Those that leave a wallbox able to charge and to pause. Each run has one from each group.
OCPP_HABITS: tuple[tuple[Options, ...], ...] = (
    (
        {"redial_s": 120},
        {"boots_on_reconnect": True},
        {"never_boots": True},
        {"clock_error_s": 900},
    ),
    ({"needs_remote_start": True}, {"needs_remote_start": True, "free_vend_key": True}, {}),
    (
        *({"only_level_zero": True}, {"watts_only": True}, {"needs_relative": True}),
        *({"ignores_several_periods": True}, {"ignores_first_limit": True}),
        {"old_profile_amps": 6},
    ),
    ({"min_sample_s": 30}, {"no_idle_power": True}, {"power_by_phase": True}, {"kilo_units": True}),
)
SUPPLY_HABITS: tuple[Options, ...] = (
    {"dip_s": 420},
    {"running_v": 13.0},
    {"resting_v": 13.2},
    {"spike_every_s": 1800},
    {"no_voltmeter": True},
)


@dataclass(frozen=True)
class Setup:
    vehicle: str
    model: str  # the OBD profile or the OVMS model
    charger: str
    switch_in_car: bool  # and so there is no wallbox for a guest
    battery: Options
    quirks: CarQuirks
    vehicle_options: Options
    charger_options: Options
    alarm: bool
    on_ignition: bool  # the OBD adapter has power only while the car is on

    @property
    def name(self) -> str:
        vehicle = f"{self.vehicle} {self.model}".strip() + " on ignition" * self.on_ignition
        return f"{vehicle} + {self.charger}{' switch' * self.switch_in_car}"

    @property
    def computer_in_car(self) -> bool:
        return self.vehicle in ("obd", "serial")

    @property
    def is_blind(self) -> bool:
        """With no meter, nothing shows whether a car that is silent or asleep takes power."""
        if self.charger == "relay":
            return self.vehicle == "obd" or self.quirks.silent_when_parked
        return bool(self.charger_options.get("switch_in_car") and self.quirks.silent_when_parked)


def deal(seed: int) -> Setup:
    pack, place = divmod(seed, len(VEHICLES))
    vehicle, charger = _pairs(random.Random(pack))[place]
    (vehicle, _, model), (charger, _, switch) = vehicle.partition(" "), charger.partition(" ")
    chance = random.Random(f"habits {seed}")
    profile = load_profile(model) if vehicle == "obd" else None
    alarm = bool(profile and profile.alarm)
    battery = {"capacity_kwh": 30, "charge_kw": chance.choice((3.7, 7.4))}
    if charger == "quasar":
        battery |= {"charge_kw": 7.4, "discharge_kw": 7.4, "max_soc": 97}

    def sometimes(value: object, share: float = 0.3) -> object:
        return value if chance.random() < share else None

    told_amps = not switch and charger not in ("quasar", "relay", "serial")
    quirks = {
        "capacity_kwh": sometimes(chance.choice((23, 40))),
        "limit_soc": sometimes(chance.choice((80, 90))),
        "draw_factor": sometimes(2, 0.3 * told_amps),
        "standby_kw": sometimes(0.3),
        "sleeps_after_s": sometimes(1800, 0.3 * (not switch)),  # it ignores a wallbox's offer
        "needs_first_charge": bool(profile and profile.needs_first_charge),
        "silent_when_parked": sometimes(True, 0.25 * (vehicle != "none")),
    }
    return Setup(
        vehicle,
        model,
        charger,
        bool(switch),
        battery,
        CarQuirks.model_validate({name: value for name, value in quirks.items() if value}),
        _vehicle_options(vehicle, model, chance),
        _charger_options(charger, bool(switch), chance),
        alarm,
        on_ignition=alarm and chance.random() < 0.5,
    )


def _pairs(chance: random.Random) -> list[tuple[str, str]]:
    vehicles, pairs = chance.sample(VEHICLES, len(VEHICLES)), []
    for charger, backend in BOUND_CHARGERS:
        vehicle = next(vehicle for vehicle in vehicles if vehicle.startswith(backend))
        vehicles.remove(vehicle)
        pairs.append((vehicle, charger))
    chargers = chance.sample(FREE_CHARGERS, len(FREE_CHARGERS))
    pairs += [(vehicle, chargers[n % len(chargers)]) for n, vehicle in enumerate(vehicles)]
    return chance.sample(pairs, len(pairs))


def _vehicle_options(vehicle: str, model: str, chance: random.Random) -> Options:
    if vehicle == "obd":
        is_ze1 = model == "nissan_leaf" and chance.random() < 0.5
        return chance.choice(SUPPLY_HABITS) | {"silent_when_off": is_ze1}
    if vehicle == "ovms":
        firmwares = ("edge",) if model == "e-golf" else ("3.3.005", "3.3.006", "edge")
        return {"model": model, "firmware": chance.choice(firmwares)}
    if vehicle == "home-assistant":
        return {
            "car_poll_s": chance.choice((60, 300, 900)),
            "car_delay_s": chance.choice((0, 300)),
            "tells_measured_time": chance.random() < 0.5,
            "distance_unit": chance.choice(("km", "mi")),
        }
    return {}


def _charger_options(charger: str, switch_in_car: bool, chance: random.Random) -> Options:
    if charger == "ocpp":
        return {name: v for group in OCPP_HABITS for name, v in chance.choice(group).items()}
    if charger == "home-assistant":
        return {
            "switch_in_car": switch_in_car,
            "integration": chance.choice(list(STATUS_WORDS)),
            "poll_s": chance.choice((5, 30)),
            "switch_delay_s": chance.choice((0, 10)),
            "switch_shows_charging": chance.random() < 0.5,
        }
    if charger == "openevse":
        return {"locks_at_boot": chance.random() < 0.5, "heartbeat_s": chance.choice((0, 5))}
    if charger == "quasar":
        return {"false_soc": chance.choice((None, 1, 99))}
    if charger == "serial":
        return {"stationary": not switch_in_car, "holds_fallback": chance.random() < 0.5}
    return {}
