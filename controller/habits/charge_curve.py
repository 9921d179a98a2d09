"""Learns the power that really flows: a share of the setpoint, and the taper near full."""

from dataclasses import dataclass, replace

import numpy as np

from controller.arrays import Floats
from controller.habits.history import Charge
from controller.time import DAY_S, HOUR_S

HALF_LIFE_S = 30 * DAY_S
BULK_SOC = 75  # no taper is expected below it
BAND_SOC = 2
TAPER_SEEN_SOC = 95
ENOUGH_S = HOUR_S / 4
FLOWING = 0.02  # of the setpoint; less is a car asleep, which says nothing of its rate
HELD_BACK = 0.93  # of the expected power
UNLIMITED_KW = 1000.0


@dataclass(frozen=True)
class ChargeCurve:
    share: float = 1.0
    accept_kw: tuple[float, ...] = (UNLIMITED_KW,) * 101  # by whole percent; never rises
    taper_known: bool = False

    def __post_init__(self) -> None:
        if len(self.accept_kw) != 101 or not all(kw > 0 for kw in (self.share, *self.accept_kw)):
            raise ValueError("the charging curve needs a positive power for each percent")

    def __hash__(self) -> int:
        """Every solve looks its grid up by this, and all 101 powers are slow to hash."""
        return hash((self.share, self.accept_kw[0], self.accept_kw[-1]))

    def grid_kw(self, set_kw: float, soc: float) -> float:
        if set_kw <= 0:
            return set_kw
        percent = int(soc) if 0 <= soc < 100 else 0 if soc < 0 else 100
        return min(set_kw * self.share, self.accept_kw[percent])

    def with_share(self, share: float, most_kw: float) -> "ChargeCurve":
        return replace(
            self, share=share, accept_kw=tuple(min(kw, most_kw) for kw in self.accept_kw)
        )

    def slowed(self, factor: float) -> "ChargeCurve":
        if factor == 1:
            return self
        accept_kw = tuple(kw * factor for kw in self.accept_kw)
        return replace(self, share=self.share * factor, accept_kw=accept_kw)


NOTHING_LEARNT = ChargeCurve()


def learn_charge_curve(charges: list[Charge]) -> ChargeCurve:
    """Medians throughout, so that a cold night or a bad reading has little effect."""
    rows = [
        (charge.end, charge.end - charge.start, charge.soc, charge.set_kw, charge.grid_kw)
        for charge in charges
        if charge.end > charge.start and charge.grid_kw > FLOWING * charge.set_kw > 0
    ]
    if not rows:
        return NOTHING_LEARNT
    end, seconds, soc, set_kw, grid_kw = np.array(rows).reshape(-1, 5).T
    if seconds.sum() < ENOUGH_S:
        return NOTHING_LEARNT
    weight = seconds * 0.5 ** ((end.max() - end) / HALF_LIFE_S)

    share, limit_kw = 1.0, UNLIMITED_KW
    if (bulk := soc < BULK_SOC).any():
        share, limit_kw = _bulk_rate(set_kw[bulk], grid_kw[bulk], weight[bulk])
    expected_kw = np.minimum(set_kw * share, limit_kw)
    accept_kw = np.full(101, limit_kw)
    for low in range(100 - BAND_SOC, BULK_SOC - BAND_SOC, -BAND_SOC):
        band = (soc >= low) & (soc <= low + BAND_SOC)
        if not band.any():
            continue
        if _median(grid_kw[band] / expected_kw[band], weight[band]) >= HELD_BACK:
            break
        accept_kw[low:] = np.minimum(accept_kw[low:], _median(grid_kw[band], weight[band]))
    return ChargeCurve(share, tuple(accept_kw.tolist()), bool((soc >= TAPER_SEEN_SOC).any()))


def _bulk_rate(set_kw: Floats, grid_kw: Floats, weight: Floats) -> tuple[float, float]:
    """The share of a low setpoint that flows, and the limit of the car's own charger."""
    low, high = set_kw <= 1.1 * set_kw.min(), set_kw >= 0.9 * set_kw.max()
    share = _median(grid_kw[low] / set_kw[low], weight[low])
    high_share = _median(grid_kw[high] / set_kw[high], weight[high])
    if high_share < HELD_BACK * share:
        return share, _median(grid_kw[high], weight[high])
    return high_share, UNLIMITED_KW


def _median(values: Floats, weight: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weight + 1e-12, method="inverted_cdf"))
