"""The ways to write one limit as a charging profile. No box takes them all."""

from typing import Literal

from hw.chargers.levels import Mains
from hw.chargers.ocpp.charge_point import CONNECTOR
from hw.chargers.ocpp.fields import Payload, timestamp
from hw.settings import Section

PROFILE_ID = 1  # some boxes take none above the number of profiles that they can hold
BACKDATE_S = 300  # a start of "now" is in the future for a box whose clock lags
COMMON_AMPS = (0, 6, 8, 10, 13, 16, 20, 25, 32)
TX, DEFAULT, MAX = "TxProfile", "TxDefaultProfile", "ChargePointMaxProfile"


class ProfileForm(Section):
    purpose: str
    relative: bool = False
    ending: Literal["periods", "duration", "validTo"] | None = "periods"
    unit: str = "A"
    level: int = 0
    coarse: bool = False  # limits are rounded down to COMMON_AMPS

    @property
    def ends_on_time(self) -> bool:
        """A box may look at validTo only when the next transaction starts."""
        return self.ending in ("periods", "duration")

    def amps(self, amps: int) -> int:
        return max(step for step in COMMON_AMPS if step <= amps) if self.coarse else amps

    def __str__(self) -> str:
        kind = "Relative" if self.relative else "Absolute"
        return f"{kind} {self.purpose} in {self.unit}, ended by {self.ending or 'nothing'}"


def forms_to_try(units: tuple[str, ...], top_level: int, one_period: bool) -> list[ProfileForm]:
    """The best first.

    A TxProfile ends with its session, so it cannot hold back the next car if the link drops as
    this one is unplugged. Level 0 is the only one that every box takes.
    """
    unit, last_unit = units[0], units[-1]
    forms = [
        ProfileForm(purpose=TX, unit=unit),
        ProfileForm(purpose=TX, unit=unit, coarse=True),
        ProfileForm(purpose=DEFAULT, unit=unit),
        ProfileForm(purpose=DEFAULT, unit=unit, coarse=True),
        ProfileForm(purpose=DEFAULT, unit=unit, relative=True),
        ProfileForm(purpose=TX, unit=last_unit),
        ProfileForm(purpose=DEFAULT, unit=last_unit),
        ProfileForm(purpose=TX, unit=unit, ending="duration"),
        ProfileForm(purpose=DEFAULT, unit=unit, ending="duration"),
        ProfileForm(purpose=DEFAULT, unit=unit, relative=True, ending="duration"),
        ProfileForm(purpose=TX, unit=unit, relative=True, ending=None),
        ProfileForm(purpose=DEFAULT, unit=unit, relative=True, ending="validTo"),
        ProfileForm(purpose=DEFAULT, unit=unit, ending=None, level=top_level),
        ProfileForm(purpose=DEFAULT, unit=last_unit, relative=True, ending=None),
        ProfileForm(purpose=MAX, unit=unit, ending="duration"),
    ]
    return [f for f in dict.fromkeys(forms) if not (one_period and f.ending == "periods")]


class ChargingLimit(Section):
    """What the box is to do, by our clock."""

    amps: int
    end: float | None = None
    amps_after: int = 0
    is_fallback: bool = False  # the end is the controller's choice, and not only a safeguard


class WrittenProfile(Section):
    form: ProfileForm
    limit: ChargingLimit
    transaction_id: int | None = None
    transaction_start: float | None = None  # in the box's time
    clock_offset_s: float = 0
    accepted: bool = False  # or else the box may or may not have it

    @property
    def end(self) -> float | None:
        return self.limit.end if self.form.ends_on_time else None

    @property
    def counts_from_transaction(self) -> bool:
        return self.form.relative and self.end is not None

    def payload(self, now: float, mains: Mains) -> Payload | None:
        """That of SetChargingProfile, or None if this form needs what is not known."""
        form, limit, offset_s = self.form, self.limit, self.clock_offset_s
        # It has begun by either clock, in case the box's has been misjudged.
        start = max(int(now + min(offset_s, 0)) - BACKDATE_S, 0)
        if self.counts_from_transaction:
            began = self.transaction_start
            if began is None or not -BACKDATE_S < now + offset_s - began < 30 * 86400:
                return None
            start = int(began)
        schedule: Payload = {"chargingRateUnit": form.unit}
        periods = schedule["chargingSchedulePeriod"] = [self._period(0, limit.amps, mains)]
        profile = {
            "chargingProfileId": PROFILE_ID,
            "stackLevel": form.level,
            "chargingProfilePurpose": form.purpose,
            "chargingProfileKind": "Relative" if form.relative else "Absolute",
            "chargingSchedule": schedule,
        }
        if not form.relative:
            schedule["startSchedule"] = timestamp(start)
        if form.purpose == TX:
            if self.transaction_id is None:
                return None
            profile["transactionId"] = self.transaction_id
        if limit.end is not None:
            length_s = max(int(limit.end + offset_s) - start, 1)
            if form.ending == "periods":
                periods.append(self._period(length_s, limit.amps_after, mains))
            elif form.ending == "duration":
                schedule["duration"] = length_s
            elif form.ending == "validTo":
                profile["validTo"] = timestamp(limit.end + offset_s)
        connector = 0 if form.purpose == MAX else CONNECTOR
        return {"connectorId": connector, "csChargingProfiles": profile}

    def _period(self, start_s: int, amps: int, mains: Mains) -> Payload:
        amps = self.form.amps(amps)
        if self.form.unit == "A":
            return {"startPeriod": start_s, "limit": amps}
        # A box that is not told the phases spreads the watts over three.
        watts = round(1000 * mains.kw(amps))
        return {"startPeriod": start_s, "limit": watts, "numberPhases": mains.phases}
