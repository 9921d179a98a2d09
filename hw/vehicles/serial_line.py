"""A car that reports over the serial line protocol."""

from hw.devices import Reading
from hw.links.line import LineLink
from hw.links.line_format import BAUD
from hw.links.serial import SerialLink
from hw.wiring import Wiring, required


class SerialVehicle:
    def __init__(self, link: LineLink) -> None:
        self.link = link

    def read(self, charger: Reading) -> Reading:
        reading = self.link.reading()
        self.link.raise_if_silent()
        return reading

    def close(self) -> None:
        self.link.close()


def open_vehicle(wiring: Wiring) -> SerialVehicle:
    port = required(wiring.vehicle.port, "vehicle.port", '"/dev/ttyUSB0"')
    return SerialVehicle(line_on(port, wiring))


def line_on(port: str, wiring: Wiring) -> LineLink:
    """The one link to that port, with the settings of each section that uses it."""
    users = [
        section
        for section in (wiring.vehicle, wiring.charger)
        if section.backend == "serial" and (section.port or wiring.vehicle.port) == port
    ]
    baud = next((section.baud for section in users if section.baud), BAUD)
    checksum = any(section.checksum for section in users)
    return wiring.shared(
        ("line", port),
        lambda: LineLink(SerialLink(port, baud), wiring.clock, checksum, wiring.on_news),
    )
