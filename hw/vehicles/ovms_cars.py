"""What OVMS's metrics and commands mean for each kind of car, from its vehicle modules' source."""

from dataclasses import dataclass

from hw.links.ovms import PILOT, PORT_OPEN


@dataclass(frozen=True)
class OvmsCarTraits:
    """The defaults are for a car that is not listed. Most modules set the pilot while charging."""

    cable: str | None = None  # the metric that follows the cable, also in a pause
    pilot_is_guessed: bool = False  # it may also stick, or outlast a charge for a while
    needs_open_port: bool = False  # the module starts no charge unless it thinks the port open
    amp_steps: tuple[int, ...] = ()  # it takes the nearest of these
    stores_limit: bool = False  # each change of current is written to flash
    needs_first_charge: bool = False


TRAITS = {  # by `v.type`
    "NL": OvmsCarTraits(pilot_is_guessed=True),
    "RZ": OvmsCarTraits(needs_first_charge=True),
    "RZ2": OvmsCarTraits(cable=PILOT, needs_first_charge=True),
    "TR": OvmsCarTraits(cable=PILOT),
    "VWEG": OvmsCarTraits(cable=PORT_OPEN, amp_steps=(5, 10, 13, 32), stores_limit=True),
    "VWUP": OvmsCarTraits(pilot_is_guessed=True, needs_open_port=True, stores_limit=True),
}
UNLISTED = OvmsCarTraits()
