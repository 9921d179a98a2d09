"""The ELM327 driver: finds the adapter, keeps it set up, and passes requests to the car.

Timeouts are in real seconds, as they belong to the wire. On a bench's faster clock they shrink,
but never below what a busy computer needs for a round trip.
"""

import re
from contextlib import suppress

from hw.devices import DeviceError
from hw.links.serial import SerialLink
from hw.vehicles.obd.read_only_port import ReadOnlyPort
from hw.vehicles.obd.replies import RESET, Reply, parse_reply, split_lines

BAUDS = (38400, 9600, 230400, 115200, 57600, 19200)
SEARCH_EVERY = 4  # an adapter that was found once most likely comes back at the same rate
PROBE_TIMEOUT_S = 0.5
SLOW_PROBE_FACTOR = 3  # for adapters on Bluetooth or WiFi
SETTLE_S = 0.05
MAX_LATE_REPLIES = 8
COMMAND_TIMEOUT_S = 3.0  # a reset takes about one
REQUEST_TIMEOUT_S = 8.0  # a genuine chip waits five more for an answer that is pending
ROUND_TRIP_S = 1.0
USUAL_WAIT = ("ATAT1", "ATST96")
LONGEST_WAIT = ("ATAT0", "ATSTFF")
VOLTS = re.compile(r"(\d{1,2}\.\d{1,2}) ?V?")
STANDARD_SENDERS = {3: ("7E8", "7F8"), 8: ("18DAF100", "1FFFFF00")}  # filter and mask, by digits


class AdapterSilentError(DeviceError):
    """The port is there, but nothing answers on it."""


class AdapterResetError(DeviceError):
    """The adapter has lost its settings."""


class Elm327:
    def __init__(
        self, port: str, baud: int | None = None, listen_only: bool = False, speed: float = 1
    ) -> None:
        self.baud = baud or BAUDS[0]
        self.banner = ""
        self.refused: set[str] = set()  # commands that this adapter does not know
        self._name = port
        self._speed = speed
        self._port = ReadOnlyPort(SerialLink(port, self.baud), listen_only)
        self._bauds = (baud,) if baud else BAUDS
        self._searches = 0
        self._ready = False
        self._echo_is_off = False
        self._protocol: str | None = None
        self._address: tuple[str, str | None] | None = None
        self._filtered = False
        self._on_bus = False

    def voltage(self) -> float | None:
        """The supply at the OBD port, if the adapter gives it. It costs no traffic on the bus."""
        try:
            return self._read_voltage()
        except AdapterResetError:
            return self._read_voltage()

    def request(self, header: str, reply_id: str | None, request: str) -> Reply:
        """Ask the unit at `header`. With no `reply_id`, every standard unit may answer."""
        try:
            return self._request(header, reply_id, request)
        except AdapterResetError:
            return self._request(header, reply_id, request)

    def leave_bus(self) -> None:
        """Close the protocol, so that the adapter takes no part in the car's traffic."""
        if self._ready and self._on_bus:
            self._on_bus = False
            with suppress(AdapterResetError):
                self._set("ATPC")

    def close(self) -> None:
        self._ready = False
        self._port.close()

    def _read_voltage(self) -> float | None:
        self._prepare()
        found = [VOLTS.fullmatch(line) for line in self._exchange("ATRV")]
        return next((float(match[1]) for match in found if match), None)

    def _request(self, header: str, reply_id: str | None, request: str) -> Reply:
        self._prepare()
        self._select(header, reply_id)
        self._on_bus = True
        reply = parse_reply(self._exchange(request), request, len(header))
        if reply.ask_again:  # clones give up on a slow unit, so allow it all the time they can
            self._set(*LONGEST_WAIT)
            reply = parse_reply(self._exchange(request), request, len(header))
            self._set(*USUAL_WAIT)
        return reply

    def _prepare(self) -> None:
        if self._ready:
            return
        self._find_baud()
        self._echo_is_off = self._filtered = self._on_bus = False
        self._protocol = self._address = None
        self.refused.clear()
        banner = self._exchange("ATZ")
        self.banner = next((line for line in reversed(banner) if line != "ATZ"), "no banner")
        self._set("ATE0")
        headers = self._exchange("ATH1")
        if "OK" not in headers:
            raise DeviceError(f"the adapter on {self._name} cannot show who answers (ATH1)")
        self._echo_is_off = "ATH1" not in headers
        self._set("ATL0", "ATS0", "ATCAF1", *USUAL_WAIT)
        self._ready = True

    def _find_baud(self) -> None:
        self._searches += 1
        search = not self.banner or self._searches % SEARCH_EVERY == 0
        others = [baud for baud in self._bauds if search and baud != self.baud]
        # The likeliest rate goes twice: a busy or sleeping adapter drops the first command.
        slow_s = PROBE_TIMEOUT_S * SLOW_PROBE_FACTOR
        for attempt, baud in enumerate((self.baud, self.baud, *others)):
            self._port.restart(baud)
            self._port.send("ATI")
            answer = self._port.receive(slow_s if search and attempt == 1 else PROBE_TIMEOUT_S)
            if answer is not None and re.search(rb"(?i)ELM|OBD|STN|STOPPED|\?\r", answer):
                self.baud, self._searches = baud, 0
                # That may have been a late reply to an earlier command, with more to come.
                self._drain(slow_s if attempt else SETTLE_S)
                return
        raise AdapterSilentError(f"no ELM327 answers on {self._name}; is it in the car's port?")

    def _drain(self, quiet_s: float) -> None:
        for _ in range(MAX_LATE_REPLIES):
            if self._port.receive(quiet_s) is None:
                return

    def _select(self, header: str, reply_id: str | None) -> None:
        if self._address == (header, reply_id):
            return
        self._address = None
        protocol = "ATSP6" if len(header) == 3 else "ATSP7"
        if protocol != self._protocol:
            self._require(self._set(protocol), "use CAN at 500 kbit/s")
            self._protocol = protocol
        self._require(self._set_header(header), f"send to {header}")
        self._set_filter(reply_id, len(header))
        # Automatic flow control goes to the wrong id for many units, but is all some clones have.
        if not (reply_id and self._set(f"ATFCSH{header}", "ATFCSD300000") and self._set("ATFCSM1")):
            self._set("ATFCSM0")
        self._address = (header, reply_id)

    def _set_header(self, header: str) -> bool:
        if len(header) == 3:
            return self._set(f"ATSH{header}")
        priority, rest = header[:2], header[2:]
        if self._set(f"ATCP{priority}"):
            return self._set(f"ATSH{rest}")
        return self._set(f"ATSH{header}") or (priority == "18" and self._set(f"ATSH{rest}"))

    def _set_filter(self, reply_id: str | None, id_digits: int) -> None:
        if reply_id:
            self._filtered = True
            if not self._set(f"ATCRA{reply_id}"):
                self._set(f"ATCF{reply_id}", "ATCM7FF" if id_digits == 3 else "ATCM1FFFFFFF")
        elif self._filtered:
            self._filtered = False
            pattern, mask = STANDARD_SENDERS[id_digits]
            if not self._set(f"ATCF{pattern}", f"ATCM{mask}"):
                self._set("ATAR")

    def _require(self, accepted: bool, ability: str) -> None:
        if not accepted:
            self._ready = False
            raise DeviceError(f"the adapter on {self._name} cannot {ability}; try another make")

    def _set(self, *commands: str) -> bool:
        """Whether the adapter took them all."""
        for command in commands:
            lines = self._exchange(command)
            if "?" in lines:
                self.refused.add(command)
            elif "OK" in lines:
                self.refused.discard(command)
            else:
                self._ready = False
                raise AdapterResetError(f"the adapter on {self._name} garbled {command}")
        return self.refused.isdisjoint(commands)

    def _exchange(self, command: str) -> list[str]:
        """Any failure leaves the adapter's state unknown, so the next call sets it up anew."""
        was_ready, self._ready = self._ready, False
        if was_ready and self._port.receive(0) is not None:
            raise AdapterResetError(f"the adapter on {self._name} restarted by itself")
        self._port.send(command)
        timeout_s = COMMAND_TIMEOUT_S if command.startswith("AT") else REQUEST_TIMEOUT_S
        raw = self._port.receive(max(timeout_s / self._speed, min(timeout_s, ROUND_TRIP_S)))
        if raw is None:
            raise AdapterSilentError(f"the adapter on {self._name} did not answer {command}")
        lines = split_lines(raw)
        echoed = self._echo_is_off and command in lines  # the one sign of a silent brown-out
        if command != "ATZ" and (echoed or any(map(RESET.search, lines))):
            raise AdapterResetError(f"the adapter on {self._name} keeps restarting")
        self._ready = was_ready
        return lines
