"""The power and the price of a level in one step."""

from controller.planning.kernel.jit import inlined
from controller.planning.kernel.mdp import Supply


@inlined
def level_kw(supply: Supply, t: int, level: int) -> float:
    return float(supply.step_kw[t, level] if len(supply.step_kw) else supply.levels_kw[level])


@inlined
def level_per_kwh(supply: Supply, t: int, level: int, grid_per_kwh: float) -> float:
    return float(supply.step_per_kwh[t, level]) if len(supply.step_per_kwh) else grid_per_kwh
