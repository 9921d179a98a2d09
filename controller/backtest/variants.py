"""Which policies a backtest runs, and with which settings changed."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller.backtest.case import Case
from controller.errors import InputError

CHARGING = ("optimal", "naive", "night", "low_price", "deadline", "hindsight")
DISCHARGING = ("v2g_bounded", "v2g_unbounded")
WITH_A_HOUSE = ("surplus",)
EVERY_POLICY = CHARGING + WITH_A_HOUSE + DISCHARGING
CAUTIONS = ("thrifty", "balanced", "careful")
PAPER_PENALTIES = (2.0, 5.0, 10.0, 100.0, 1000.0)


@dataclass(frozen=True)
class Variant:
    """None leaves a setting as it is configured."""

    policy: str
    v2g: bool | None = None
    penalty_per_hour: float | None = None
    caution: str | None = None

    @property
    def in_sweep(self) -> bool:
        return self.v2g is not None

    @property
    def label(self) -> str:
        if self.penalty_per_hour is not None:
            return f"penalty {self.penalty_per_hour:g}"
        return self.caution or self.policy

    def applied_to(self, case: Case) -> Case:
        battery = case.config.battery
        if self.v2g is False:
            case = case.with_settings("battery", discharge_kw=0.0)
        elif self.v2g and not battery.discharge_kw:
            # No V2G is configured, so assume a charger that discharges at its charging power.
            case = case.with_settings("battery", discharge_kw=battery.charge_kw)
            case = case.with_settings("charger", backend="simulated", options={})
        if self.caution:
            return case.with_settings("driver", caution=self.caution, penalty_per_hour=None)
        if self.penalty_per_hour is not None:
            return case.with_settings(
                "driver", model="paper", penalty_per_hour=self.penalty_per_hour
            )
        return case


def chosen_policies(names: Sequence[str], cases: Sequence[Case]) -> list[Variant]:
    """All that apply, if none is named."""
    discharges = all(case.config.battery.discharge_kw for case in cases)
    has_house = all(case.house for case in cases)
    names = [name.lower().replace("-", "_") for name in names]
    for name in names:
        if name in DISCHARGING and not discharges:
            raise InputError(f"the policy {name} needs discharge_kw above 0 under [battery]")
        if name in WITH_A_HOUSE and not has_house:
            raise InputError(f"the policy {name} needs --house")
        if name not in EVERY_POLICY:
            nearest = difflib.get_close_matches(name, EVERY_POLICY, n=1)
            hint = f" (did you mean {nearest[0]}?)" if nearest else ""
            known = ", ".join(EVERY_POLICY)
            raise InputError(f"there is no policy {name!r}{hint}; choose from {known}")
    every = CHARGING + WITH_A_HOUSE * has_house + DISCHARGING * discharges
    return [Variant(name) for name in every if not names or name in names]


def sweep(penalties: Sequence[float], cases: Sequence[Case]) -> list[Variant]:
    """The rows of the paper's table, without and with V2G. Only its model has a penalty."""
    if penalties or all(case.config.driver.model == "paper" for case in cases):
        values = sorted(set(penalties or PAPER_PENALTIES))
        rows = [Variant("optimal", penalty_per_hour=value) for value in values]
    else:
        rows = [Variant("optimal", caution=caution) for caution in CAUTIONS]
    return [
        *(replace(row, v2g=v2g) for row in rows for v2g in (False, True)),
        *(Variant(name, v2g=False) for name in CHARGING[1:]),
        *(Variant(name, v2g=True) for name in ("hindsight", *DISCHARGING)),
    ]
