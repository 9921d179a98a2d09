"""Loads the plug logs that a population is fitted to."""

import math
from dataclasses import replace
from pathlib import Path

from controller.backtest.household import Household, load_households
from controller.config import Config
from controller.config.sections import Battery
from controller.errors import InputError
from controller.habits.logs.reading import read_plug_log
from hw.backends import charger_capabilities
from hw.devices import SetupError

LEAST_SESSIONS = 30  # in all logs together
LEAST_BATTERY_KWH, MOST_BATTERY_KWH, BATTERY_MARGIN = 24, 1000, 1.1


def load_logs(path: Path, config_path: Path | None, notes: list[str]) -> list[Household]:
    """A log's own .toml overrides `config_path`. With neither, its battery is estimated."""
    logs = [path]
    if path.is_dir():
        logs = [
            f for f in sorted(path.iterdir()) if f.suffix.lower() == ".csv" and f.name[0] != "."
        ]
    if not logs or not path.exists():
        raise InputError(f"{path}: there is no .csv file here")
    households, guessed = [], 0
    for log in logs:
        own = log.with_suffix(".toml")
        if settings := own if own.is_file() else config_path:
            households += load_households(log, "plug-log", settings, [])
        else:
            households.append(_without_settings(log))
            guessed += 1
        if not any(session.used_kwh for session in households[-1].sessions):
            raise InputError(f"{log}: a plug log needs energy_kwh to be studied")
    if guessed:
        notes.append(
            f"{guessed} log(s) have no .toml, so they get the default settings and a battery "
            f"of {BATTERY_MARGIN} times the largest charge, {LEAST_BATTERY_KWH} kWh at least"
        )
    _check(path, households)
    stepped = [_with_current_steps(household) for household in households]
    if any(new is not old for new, old in zip(stepped, households, strict=True)):
        notes.append("where no charger is configured, one that takes whole amperes is assumed")
    return stepped


def _without_settings(log: Path) -> Household:
    config = Config()
    efficiency = config.battery.charge_efficiency
    sessions = read_plug_log(log, config.zone, efficiency)
    largest_kwh = max((session.used_kwh or 0 for session in sessions), default=0) / efficiency
    capacity_kwh = max(math.ceil(BATTERY_MARGIN * largest_kwh), LEAST_BATTERY_KWH)
    battery = Battery(capacity_kwh=min(capacity_kwh, MOST_BATTERY_KWH))
    return Household(log.stem, config.model_copy(update={"battery": battery}), sessions, [])


def _check(path: Path, households: list[Household]) -> None:
    currencies = sorted({household.config.currency for household in households})
    if len(currencies) > 1:
        raise InputError(f"{path}: costs in {' and '.join(currencies)} cannot be added up")
    count = sum(len(household.sessions) - 1 for household in households)
    if count < LEAST_SESSIONS:
        raise InputError(
            f"{path}: {count} absences are too few to fit a population to; "
            f"it takes {LEAST_SESSIONS} at least"
        )


def _with_current_steps(household: Household) -> Household:
    config = household.config
    if {"backend", "current_steps"} & config.charger.model_fields_set:
        return household
    charger = config.charger.model_copy(update={"current_steps": True})
    try:
        charger_capabilities(charger, config.battery.rating)
    except SetupError:
        return household  # it is weaker than the least current
    return replace(household, config=config.model_copy(update={"charger": charger}))
