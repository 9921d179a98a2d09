"""Transports that join the real drivers to the real emulators with no thread and no real wait."""

import contextlib
import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any
from unittest import mock

from paho.mqtt.client import topic_matches_sub

from hw.chargers.ocpp.charger import OcppCharger
from hw.devices import DeviceError
from hw.links.line import LineLink
from hw.links.modbus import ModbusLink
from hw.links.mqtt import Message
from hw.links.serial import SerialLink
from hw.links.topics import DeviceTopics
from hw.sim.emulator import Emulator, SerialEmulator
from hw.sim.home_assistant import HomeAssistantEmulator
from hw.sim.ocpp import OcppEmulator
from hw.sim.ocpp_direct import DirectOcppLink
from hw.sim.quasar import READ, WRITE, QuasarEmulator
from hw.sim.wire import Wire

MAX_UNREAD = 4096  # as in a serial port's driver


class DirectWire(Wire):
    def __init__(self, path: str) -> None:
        self.path, self.connected = path, True
        self.unread = bytearray()

    @property
    def controller_baud(self) -> None:
        return None

    def write(self, data: bytes) -> None:
        if self.connected and len(self.unread) < MAX_UNREAD:
            self.unread += data

    def pull(self) -> None:
        self.connected = False
        self.unread.clear()

    def reconnect(self) -> None:
        self.connected = True


class DirectSerialLink(SerialLink):
    def __init__(self, devices: dict[str, SerialEmulator], port: str, baud: int) -> None:
        super().__init__(port, baud)
        self._device = devices[port]
        assert isinstance(self._device.wire, DirectWire)
        self._wire = self._device.wire

    def open(self) -> None:
        if not self._wire.connected:
            self.close()
            raise DeviceError(f"cannot open {self.port}: it does not exist")

    def write(self, data: bytes) -> None:
        self.open()
        self._device.feed(data)

    def discard_input(self) -> None:
        self._receive(0)
        self._forget()

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes | None:
        self._receive(0)
        return self._take(terminator)

    def _receive(self, timeout_s: float) -> None:
        self.open()
        self._buffer += self._wire.unread
        self._wire.unread.clear()


class DirectLineLink(LineLink):
    def _connect(self) -> None:
        """Reads what its thread would have read by now."""
        while (data := self._serial.read_until(b"\n", 0)) is not None:
            self._accept(data)


class DirectModbusLink(ModbusLink):
    def __init__(self, device: QuasarEmulator, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._client = _ModbusClient(device)


class _ModbusClient:
    def __init__(self, device: QuasarEmulator) -> None:
        self._device = device

    def read_holding_registers(self, first: int, count: int) -> "_ModbusReply":
        return _ModbusReply(self._device.exchange(READ, first, count))

    def write_register(self, register: int, word: int) -> "_ModbusReply":
        signed = int.from_bytes(word.to_bytes(2), signed=True)
        return _ModbusReply(self._device.exchange(WRITE, register, signed))

    def close(self) -> None:
        pass


class _ModbusReply:
    def __init__(self, data: bytes) -> None:
        self._function, self.exception_code = data[:2]
        self.registers = struct.unpack(f">{data[1] // 2}H", data[2:]) if data[0] == READ else ()

    def isError(self) -> bool:
        return self._function >= 0x80


class DirectBroker:
    """Retained messages, wills and order as in MQTT. Messages wait until `deliver`."""

    def __init__(self) -> None:
        self.retained: dict[str, bytes] = {}
        self.running = self.reaches_computer = True
        self.links: list[DirectMqttLink] = []
        self._queue: deque[tuple[DirectMqttLink, Message]] = deque()

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        if retain and payload:
            self.retained[topic] = payload
        elif retain:
            self.retained.pop(topic, None)
        for link in self.links:
            if link.connected and link.hears(topic):
                self._queue.append((link, Message(topic, payload, False)))

    def send_retained(self, link: "DirectMqttLink") -> None:
        for topic, payload in self.retained.items():
            if link.hears(topic):
                self._queue.append((link, Message(topic, payload, True)))

    def set_state(self, running: bool, reaches_computer: bool) -> None:
        self.running, self.reaches_computer = running, reaches_computer
        for link in self.links:
            link.follow_broker()

    def deliver(self) -> None:
        while self._queue:
            link, message = self._queue.popleft()
            if link.connected:
                link.on_message(message)


class DirectMqttLink:
    """Stands in for `MqttLink`."""

    awaits_acknowledgement = keeps_dropping = False
    refused = ()

    def __init__(
        self,
        broker: DirectBroker,
        on_computer: bool,
        _: object,
        topics: Iterable[str],
        on_message: Callable[[Message], None],
        on_change: Callable[[bool], None] = lambda connected: None,
        will: tuple[str, str] | None = None,
    ) -> None:
        self.connected = False
        self.problem: str | None = None
        self.on_message, self._on_change, self._will = on_message, on_change, will
        self._broker, self._on_computer, self._topics = broker, on_computer, list(topics)
        self._heard: dict[str, bool] = {}

    def hears(self, topic: str) -> bool:
        if topic not in self._heard:
            self._heard[topic] = any(
                topic_matches_sub(wanted, topic) if {"+", "#"} & set(wanted) else wanted == topic
                for wanted in self._topics
            )
        return self._heard[topic]

    def start(self) -> None:
        self._broker.links.append(self)
        self.follow_broker()

    def follow_broker(self) -> None:
        broker = self._broker
        reachable = broker.running and (broker.reaches_computer or not self._on_computer)
        self.problem = None if reachable else "cannot connect to the broker"
        if reachable == self.connected:
            return
        self.connected = reachable
        if reachable:
            broker.send_retained(self)
        elif self._will:
            broker.publish(self._will[0], self._will[1].encode(), retain=True)
        self._on_change(reachable)

    def publish(self, topic: str, payload: str | bytes, retain: bool = False, qos: int = 0) -> bool:
        if self.connected:
            data = payload.encode() if isinstance(payload, str) else payload
            self._broker.publish(topic, data, retain)
        return self.connected

    def close(self) -> None:
        self.connected = False
        if self in self._broker.links:
            self._broker.links.remove(self)


@contextlib.contextmanager
def joined_in_process(broker: DirectBroker, devices: list[Emulator]) -> Iterator[None]:
    """Drivers that are opened meanwhile reach `devices`, which may be filled in later."""

    def the(kind: type[Any]) -> Any:
        return next(device for device in devices if isinstance(device, kind))

    def serial(port: str, baud: int) -> SerialLink:
        wired = {d.wire.path: d for d in devices if isinstance(d, SerialEmulator)}
        return DirectSerialLink(wired, port, baud)

    def wait(_: DeviceTopics, condition: Callable[[], object]) -> bool:
        broker.deliver()
        return bool(condition())

    stand_ins = {
        "hw.chargers.openevse.SerialLink": serial,
        "hw.vehicles.obd.elm327.SerialLink": serial,
        "hw.vehicles.serial_line.SerialLink": serial,
        "hw.vehicles.serial_line.LineLink": DirectLineLink,
        "hw.chargers.quasar.ModbusLink": lambda *a: DirectModbusLink(the(QuasarEmulator), *a),
        "hw.chargers.ocpp.backend.open_charger": lambda wiring: OcppCharger(
            wiring, partial(DirectOcppLink, the(OcppEmulator))
        ),
        "hw.links.home_assistant.open_socket": lambda *_: the(
            HomeAssistantEmulator
        ).connect_in_process(),
        "hw.links.topics.DeviceTopics.wait": wait,
        "hw.links.topics.MqttLink": partial(DirectMqttLink, broker, True),
        "controller.service.mqtt.gateway.MqttLink": partial(DirectMqttLink, broker, True),
        "hw.sim.mqtt_device.MqttLink": partial(DirectMqttLink, broker, False),
    }
    with contextlib.ExitStack() as stack:
        for name, stand_in in stand_ins.items():
            stack.enter_context(mock.patch(name, stand_in))
        yield
