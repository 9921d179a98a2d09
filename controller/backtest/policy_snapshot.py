"""What the optimal policy had learnt and decided at its last plug-in, kept for the report."""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats
from controller.backtest.policies.optimal import Optimal
from controller.time import HOUR_S

SHOWN_S = 48 * HOUR_S
SOC_STEPS = 50


@dataclass(frozen=True, eq=False)
class PolicySnapshot:
    week: Floats  # (7, 96) the chance of leaving in each quarter hour
    edges: Floats  # (T + 1,)
    import_per_kwh: Floats  # (T,) as the planner saw them
    estimated: Floats  # (T,) 1 where a price was not yet published
    power_kw: Floats  # (SOC_STEPS, T) from empty to full


def take_snapshot(optimal: Optimal) -> PolicySnapshot | None:
    if optimal.at_plug_in is None:
        return None
    situation, policy = optimal.at_plug_in
    edges = np.append(situation.now, situation.prices.edges[1:])
    edges = edges[edges <= situation.now + SHOWN_S]
    middles = (edges[1:] + edges[:-1]) / 2
    socs = ((np.arange(SOC_STEPS) + 0.5) * 100 / SOC_STEPS).tolist()
    return PolicySnapshot(
        week=situation.habits.week(),
        edges=edges,
        import_per_kwh=situation.prices.import_per_kwh[: len(middles)],
        estimated=situation.prices.estimated[: len(middles)].astype(float),
        power_kw=np.array(
            [policy.powers_kw(middles, soc, situation.levels_kw[-1]) for soc in socs]
        ),
    )
