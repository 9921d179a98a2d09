"""The back end's entry. The libraries are imported only when a charger is opened."""

from hw.chargers import levels
from hw.devices import Charger, SetupError
from hw.wiring import Wiring

capabilities = levels.wallbox


def open_charger(wiring: Wiring) -> Charger:
    try:
        from hw.chargers.ocpp.charger import OcppCharger
    except ModuleNotFoundError as error:
        raise SetupError(f"OCPP needs {error.name}: install the `ocpp` extra") from None
    return OcppCharger(wiring)
