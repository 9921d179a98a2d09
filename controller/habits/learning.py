"""Everything that is learnt of one car, and the one call that learns it."""

import json
import math
from dataclasses import asdict, dataclass
from datetime import tzinfo

import numpy as np

from controller.arrays import Floats
from controller.config import Config
from controller.habits.absences import find_absences
from controller.habits.charge_curve import ChargeCurve, learn_charge_curve
from controller.habits.energy_use import WEEK_BLOCKS
from controller.habits.history import History, Trip
from controller.habits.outing import OutingModel, fit_outings
from controller.habits.paper.model import PaperModel
from controller.local_time import DAY_QUARTERS, WEEK_QUARTERS, WORKDAYS, week_quarter
from controller.time import DAY_S, HOUR_S, MINUTE_S

VERSION = 1
MODELS: dict[str, type[OutingModel] | type[PaperModel]] = {
    "outing": OutingModel,
    "paper": PaperModel,
}
PRIOR_KM = 50  # the configured consumption counts as this much driving
CONSUMPTION_HALF_LIFE_KM = 1000  # so that it follows the seasons
PLAUSIBLE_KWH_PER_KM = 2


@dataclass(frozen=True, eq=False)
class Habits:
    model: OutingModel | PaperModel
    power: ChargeCurve
    kwh_per_km: float
    observed_days: float
    departures: int

    @property
    def taper_known(self) -> bool:
        return self.power.taper_known

    def grid_kw(self, set_kw: float, soc: float) -> float:
        """The power that really flows."""
        return self.power.grid_kw(set_kw, soc)

    def week(self) -> Floats:
        """(7, 96): the chance that a plugged-in car leaves in that quarter hour, from Monday."""
        if isinstance(self.model, OutingModel):
            return -np.expm1(-self.model.leave_per_hour / 4).reshape(7, DAY_QUARTERS)
        still_home: Floats = (1 - self.model.departure).reshape(2, DAY_QUARTERS, -1).prod(axis=2)
        return 1 - np.repeat(still_home, [WORKDAYS, 7 - WORKDAYS], axis=0)

    def use_kwh(self, leaving: float, zone: tzinfo, share: float) -> float:
        """The energy that is enough for this share of the absences that begin at `leaving`."""
        model = self.model
        if isinstance(model, PaperModel):  # its lengths are about exponential
            mean_kwh = float(model.minutes_in_state @ model.drain_kw) * MINUTE_S / HOUR_S
            return -mean_kwh * math.log(1 - share)
        block = int(week_quarter(np.array([leaving]), zone)[0]) * WEEK_BLOCKS // WEEK_QUARTERS
        return float(
            np.interp(share, np.append(0, model.use_chance[block].cumsum()), model.used_kwh)
        )

    def to_json(self) -> str:
        name = next(name for name, kind in MODELS.items() if isinstance(self.model, kind))
        stored = vars(self) | {"model": self.model.to_dict(), "power": asdict(self.power)}
        return json.dumps({"version": VERSION, "name": name, **stored})

    @classmethod
    def from_json(cls, text: str) -> "Habits":
        try:
            stored = json.loads(text)
            if stored["version"] != VERSION:
                raise ValueError(f"the habits are in version {stored['version']}, not {VERSION}")
            power = stored["power"]
            return cls(
                MODELS[stored["name"]].from_dict(stored["model"]),
                ChargeCurve(power["share"], tuple(power["accept_kw"]), bool(power["taper_known"])),
                float(stored["kwh_per_km"]),
                float(stored["observed_days"]),
                int(stored["departures"]),
            )
        except (KeyError, TypeError) as error:
            raise ValueError(f"the habits cannot be read: {error!r}") from None


def learn(history: History, now: float, config: Config) -> Habits:
    """From what had happened by `now`. An empty history gives the cautious prior."""
    trips = [trip for trip in history.trips if trip.end <= now]
    kwh_per_km = _consumption(trips, config.driver.kwh_per_km)
    drive_kw = config.driver.speed_kmh * kwh_per_km
    model: OutingModel | PaperModel
    if config.driver.model == "paper":
        from controller.habits.paper.fitting import fit_paper_model

        model = fit_paper_model(history, now, config.zone, drive_kw)
    else:
        absences = find_absences(history, now, kwh_per_km, drive_kw)
        model = fit_outings(absences, config.battery.capacity_kwh, config.zone)
    watched_s = sum(max(min(uptime.end, now) - uptime.start, 0) for uptime in history.uptimes)
    power = learn_charge_curve([charge for charge in history.charges if charge.end <= now])
    departures = len([each for each in history.sessions if each.departure_seen and each.end <= now])
    return Habits(model, power, kwh_per_km, watched_s / DAY_S, departures or len(trips))


def _consumption(trips: list[Trip], configured_kwh_per_km: float) -> float:
    """A trip that gained energy was charged on the way, and says nothing."""
    km, kwh = float(PRIOR_KM), PRIOR_KM * configured_kwh_per_km
    for trip in trips:
        if trip.km and trip.kwh is not None and 0 <= trip.kwh < PLAUSIBLE_KWH_PER_KM * trip.km:
            kept = 0.5 ** (trip.km / CONSUMPTION_HALF_LIFE_KM)
            km, kwh = km * kept + trip.km, kwh * kept + trip.kwh
    return kwh / km
