"""Synthetic logs, and a synthetic feeder in SimBench's format, for a fleet study."""

from datetime import timedelta
from functools import cache

import numpy as np

from controller.fleet.study.fleet import fleet_over
from tests.support.replaying import MONDAY, car, hourly, plug_household, wavy_prices

FIRST_DAY = MONDAY + timedelta(days=30)

# 50 kVA, then 100 m of 0.2 ohm/km to two homes of 5 kW each. A switch joins Bus 1 and Bus 1_1.
FEEDER = {
    "Node": """id;vmSetp;vmR;vmMin
MV;1.0;20;0.9
Bus 1;NULL;0.4;0.9
Bus 1_1;NULL;0.4;0.9
Bus 2;NULL;0.4;0.9""",
    "Switch": "id;nodeA;nodeB;cond\nS;Bus 1;Bus 1_1;1",
    "Line": "id;nodeA;nodeB;type;length\nL;Bus 1_1;Bus 2;cable;0.1",
    "LineType": "id;r;x;b;iMax\ncable;0.2;0;0;200",
    "Transformer": "id;nodeHV;nodeLV;type;tappos\nT;MV;Bus 1;small;0",
    "TransformerType": """id;sR;vmHV;vmLV;vmImp;pCu;pFe;iNoLoad;tapside;dVm;tapNeutr
small;0.05;20;0.4;4;0.5;0;0;HV;2.5;0""",
    "Load": "id;node;profile;pLoad;qLoad\nA;Bus 2;H0-A;0.005;0\nB;Bus 2;H0-A;0.005;0",
    "LoadProfile": "time;H0-A_pload;H0-A_qload\n01.01.2016 00:00;1;0",
}


def write_feeder(folder, **changed):
    folder.mkdir(exist_ok=True)
    for name, text in (FEEDER | changed).items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def shift_worker(leaves, kwh, days=40):
    """Away for nine hours a day, from about the hour `leaves`."""
    rng = np.random.default_rng(int(100 * leaves))
    out = 24 * np.arange(days + 1) + leaves + rng.normal(0, 0.4, days + 1)
    back = out + 9 + rng.normal(0, 0.4, days + 1)
    return list(zip(back[:-1], out[1:], kwh * rng.uniform(0.7, 1.3, days), strict=True))


@cache
def homes():
    """Those who leave earlier drive further."""
    config = car(charger={"current_steps": True}, charge_kw=7.36)
    habits = zip(np.linspace(5, 10, 8), np.linspace(11, 4, 8), strict=True)
    return [plug_household(shift_worker(*habit), config) for habit in habits]


@cache
def small_fleet(days=2):
    return fleet_over(homes(), hourly(wavy_prices(36)), FIRST_DAY, days, seed=1)
