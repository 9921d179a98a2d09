"""Turns the main fuse, and a limit on the whole site, into a limit on the car."""

import math
from dataclasses import replace

from controller.control.commands.active import InForce

UNMETERED_SHARE = 2 / 3  # with no meter, the least current is allowed if it takes no more of a cap
NOISE_KW = 0.05  # kept free, as a reading may be this much too low


def within_house(
    in_force: InForce, fuse_kw: float, load_kw: float | None, least_kw: float
) -> InForce:
    """`load_kw` is the house's without the car, or None if the meter is silent."""
    cap_kw, export_cap_kw = min(fuse_kw, in_force.site_max_kw), in_force.site_max_export_kw
    if cap_kw == export_cap_kw == math.inf:
        return in_force
    if load_kw is not None:
        left_kw, export_left_kw = cap_kw - load_kw - NOISE_KW, export_cap_kw + load_kw
    else:
        safe_kw = least_kw if least_kw <= UNMETERED_SHARE * cap_kw else 0.0
        left_kw = cap_kw if cap_kw == math.inf else safe_kw
        export_left_kw = export_cap_kw if export_cap_kw == math.inf else 0.0  # the roof may fill it
    return replace(
        in_force,
        max_kw=min(in_force.max_kw, max(left_kw, 0.0)),
        max_export_kw=min(in_force.max_export_kw, max(export_left_kw, 0.0)),
        by_fuse=cap_kw == fuse_kw and left_kw < in_force.max_kw,
    )
