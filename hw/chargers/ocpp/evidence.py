"""Whether the wallbox obeys a limit, judged by its meter first and by its status second."""

from enum import Enum, auto

from hw.chargers.levels import Mains
from hw.chargers.ocpp.charge_point import IDLE_KW, ChargePoint

MARGIN_AMPS = 1.5
MARGIN_SHARE = 0.1  # the mains voltage may be that far from nominal


class Obedience(Enum):
    PROVEN = auto()
    PLAUSIBLE = auto()  # the car takes less than it may, which shows nothing
    EXCEEDS = auto()
    HOLDS_BACK = auto()  # it offers nothing, although it should
    UNKNOWN = auto()


def obedience(box: ChargePoint, amps: int, mains: Mains, since: float) -> Obedience:
    """Only what was measured after `since` counts against the box."""
    sample, suspended = box.sample, box.status == "SuspendedEVSE"
    if not box.is_drawing:
        if amps:
            return Obedience.HOLDS_BACK if suspended else Obedience.PLAUSIBLE
        paused = suspended or box.status == "Charging"
        return Obedience.PROVEN if paused else Obedience.PLAUSIBLE
    if sample is None:
        return Obedience.UNKNOWN if amps else Obedience.EXCEEDS
    if sample.since < since:
        return Obedience.UNKNOWN
    if not amps and sample.kw > IDLE_KW:
        return Obedience.EXCEEDS
    # The power misleads if the phases are set wrong, and a current may be the sum of three.
    measures = [sample.kw / mains.kw(1), *([sample.amps] if sample.amps else [])]
    margin = max(MARGIN_AMPS, MARGIN_SHARE * amps)
    if min(measures) > amps + margin:
        return Obedience.EXCEEDS
    return Obedience.PROVEN if min(measures) >= amps - margin else Obedience.PLAUSIBLE
