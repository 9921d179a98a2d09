"""What the wallbox has told us, and our answers to its calls. There is no I/O here."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallError, CallResult, unpack

from hw.chargers.levels import Mains
from hw.chargers.ocpp.box_clock import BoxClock
from hw.chargers.ocpp.fields import Payload, as_objects, as_text, as_time, as_whole, timestamp
from hw.chargers.ocpp.meter import BoxMeter, MeterSample
from hw.clock import Clock
from hw.links.pacing import patience_s

CONNECTOR = 1
HEARTBEAT_S = 60
SAMPLE_LIFE_S = 180
IDLE_KW = 0.5  # under the least that a car charges at
IN_TRANSACTION = ("Charging", "SuspendedEV", "SuspendedEVSE")
PLUGGED = (*IN_TRANSACTION, "Preparing", "Finishing")
UNPLUGGED = ("Available", "Reserved")
OUT_OF_ORDER = ("Faulted", "Unavailable")
STATUSES = {status.lower(): status for status in (*PLUGGED, *UNPLUGGED, *OUT_OF_ORDER)}
AUTHORIZED = {"idTagInfo": {"status": "Accepted"}}
ONLY_ACKNOWLEDGED = (
    "DiagnosticsStatusNotification",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "SecurityEventNotification",
    "SignedFirmwareStatusNotification",
)


@dataclass
class OcppTransaction:
    id: int
    started: float | None = None  # in the box's time
    tag: str = ""
    confirmed: bool = True  # the box has named it on this connection
    faulted: bool = False


class ChargePoint:
    def __init__(self, clock: Clock, mains: Mains, on_news: Callable[[], None]) -> None:
        self.connected = self.has_spoken = False
        self.epoch = 0  # rises with each connection, disconnection and boot
        self.boots = 0
        self.unreadable = 0
        self.heard_at = 0.0
        self.identity: str | None = None
        self.status: str | None = None
        self.status_since = 0.0
        self.status_reports = self.meter_reports = 0  # in this epoch
        self.transaction: OcppTransaction | None = None
        self.just_stopped = False  # a transaction has ended, and the status is yet to follow
        self.replies: deque[CallResult | CallError] = deque(maxlen=8)
        self.clock = BoxClock(clock)
        self._meter = BoxMeter(mains)
        self._clock, self._on_news = clock, on_news
        self._faults: dict[int, str | None] = {}
        self._named_connector: set[str] = set()  # the actions that have come for connector 1
        self._last_id = 0
        self._stopped_id: int | None = None

    @property
    def plugged(self) -> bool | None:
        if self.status is None:
            return True if self.is_drawing or self._confirmed else None
        return None if self.status in OUT_OF_ORDER else self.status in PLUGGED

    @property
    def in_transaction(self) -> bool:
        by_status = self.status in IN_TRANSACTION and not self.just_stopped
        return by_status or self.transaction is not None

    @property
    def fault(self) -> str | None:
        return self._faults.get(CONNECTOR) or self._faults.get(0)

    @property
    def sample(self) -> MeterSample | None:
        sample, life_s = self._meter.sample, patience_s(SAMPLE_LIFE_S, self._clock)
        return sample if sample and self._clock.monotonic() - sample.at <= life_s else None

    @property
    def is_drawing(self) -> bool | None:
        if sample := self.sample:
            return sample.kw > IDLE_KW
        return None if self.status is None else self.status == "Charging"

    @property
    def _confirmed(self) -> bool:
        return self.transaction is not None and self.transaction.confirmed

    def forget_power_above(self, kw: float) -> None:
        if self.sample and self.sample.kw > kw:
            self._meter.forget()

    def on_connect(self) -> None:
        self.connected, self.has_spoken = True, False
        self.heard_at = self._clock.monotonic()
        self._begin_epoch()

    def on_disconnect(self) -> None:
        self.connected = False
        self._begin_epoch()

    def on_message(self, frame: str | bytes) -> str | None:
        """Returns the answer to send, if there is one."""
        self.heard_at = self._clock.monotonic()
        try:
            message = unpack(frame)
        except (OCPPError, ValueError, RecursionError):
            message = None
        if message is None or not isinstance(message.unique_id, str | int):
            self.unreadable += 1
            return None
        if not isinstance(message, Call):
            self.replies.append(message)
            return None
        self.has_spoken = True
        payload = message.payload if isinstance(message.payload, dict) else {}
        result = self._answer(as_text(message.action), payload)
        if result is None:
            return str(CallError(message.unique_id, "NotImplemented", "", {}).to_json())
        return str(CallResult(message.unique_id, result).to_json())

    def _begin_epoch(self) -> None:
        # The status stands, since a box need only report one that changed while it was offline.
        self.epoch += 1
        self.status_reports = self.meter_reports = 0
        self._meter.forget()
        self.clock.forget_order()
        if self.transaction:
            self.transaction.confirmed = False
        self._on_news()

    def _answer(self, action: str, payload: Payload) -> Payload | None:
        match action:
            case "BootNotification":
                self._take_boot(payload)
                return self._tell_time() | {"status": "Accepted", "interval": HEARTBEAT_S}
            case "Heartbeat":
                return self._tell_time()
            case "Authorize":
                return AUTHORIZED
            case "StartTransaction":
                return {"transactionId": self._take_start(payload), **AUTHORIZED}
            case "StopTransaction":
                self._take_stop(payload)
                return AUTHORIZED
            case "StatusNotification":
                self._take_status(payload)
                return {}
            case "MeterValues":
                self._take_meter_values(payload)
                return {}
            case "DataTransfer":
                return {"status": "UnknownVendorId"}
        return {} if action in ONLY_ACKNOWLEDGED else None

    def _tell_time(self) -> Payload:
        self.clock.forget_order()
        return {"currentTime": timestamp(self._clock.now())}

    def _take_boot(self, payload: Payload) -> None:
        names = ("chargePointVendor", "chargePointModel", "firmwareVersion")
        self.identity = " ".join(filter(None, (as_text(payload.get(name)) for name in names)))
        self.boots += 1
        self._faults.pop(0, None)
        self._begin_epoch()

    def _is_ours(self, action: str, connector: int | None) -> bool:
        """Connector 0 is the whole station. It stands in only where connector 1 is never named."""
        if connector in (CONNECTOR, None):
            self._named_connector.add(action)
            return True
        return connector == 0 and action not in self._named_connector

    def _take_start(self, payload: Payload) -> int:
        stamp, known = as_time(payload.get("timestamp")), self.transaction
        ours = as_whole(payload.get("connectorId")) in (None, 0, CONNECTOR)
        if ours and known and stamp is not None and known.started == stamp:
            known.confirmed = True
            return known.id  # it is sent again if our answer was lost
        # Made from the time, so that a new process repeats none.
        self._last_id = max(int(self._clock.now()), self._last_id + 1) % 2**31 or 1
        if ours:
            self.just_stopped = False
            self.clock.observe(stamp)
            started = self._clock.now() + self.clock.offset_s if stamp is None else stamp
            self.transaction = OcppTransaction(
                self._last_id, started, as_text(payload.get("idTag"))
            )
            self._on_news()
        return self._last_id

    def _take_stop(self, payload: Payload) -> None:
        stopped = as_whole(payload.get("transactionId"))
        self._stopped_id = stopped
        if self.transaction and stopped in (None, self.transaction.id):
            self.transaction = None
            self._meter.forget()
        self.just_stopped = self.transaction is None and self.status in IN_TRANSACTION
        self._on_news()

    def _take_status(self, payload: Payload) -> None:
        connector = as_whole(payload.get("connectorId"))
        status = STATUSES.get(as_text(payload.get("status")).lower())
        if status is None:
            return
        if connector in (0, CONNECTOR, None):
            self._faults[0 if connector == 0 else CONNECTOR] = _fault(status, payload)
        # From the station as a whole, Available says nothing of the plug.
        of_station = connector == 0 and status not in PLUGGED and self.status is None
        if of_station or not self._is_ours("StatusNotification", connector):
            return
        self.clock.observe(as_time(payload.get("timestamp")))
        self.status_reports += 1
        self.just_stopped = False
        before, self.status = self.status, status
        # Preparing may overtake the StartTransaction that it precedes, or be overtaken by it.
        over = status == "Preparing" and (not self._confirmed or before in IN_TRANSACTION)
        if over or status in (*UNPLUGGED, "Finishing"):
            self.transaction = None
        elif self.transaction and status == "Faulted":
            self.transaction.faulted = True
        if status != before:
            self.status_since = self._clock.monotonic()
            if self.is_drawing != (status == "Charging"):
                self._meter.forget()
            self._on_news()

    def _take_meter_values(self, payload: Payload) -> None:
        if not self._is_ours("MeterValues", as_whole(payload.get("connectorId"))):
            return
        self.meter_reports += 1
        entries = [
            (as_time(entry.get("timestamp")), as_objects(entry.get("sampledValue")))
            for entry in as_objects(payload.get("meterValue"))
        ]
        is_current = not entries
        for stamp, values in sorted(entries, key=lambda entry: entry[0] or 0):
            triggered = any(value.get("context") == "Trigger" for value in values)
            if is_current := self.clock.observe(stamp, triggered):
                self._meter.take(values, stamp or self._clock.now(), self._clock.monotonic())
        if is_current:
            self._adopt(as_whole(payload.get("transactionId")))

    def _adopt(self, running_id: int | None) -> None:
        """A transaction may have begun under another process, or another central system."""
        if running_id is None or running_id <= 0 or running_id == self._stopped_id:
            return
        if self.transaction and self.transaction.id == running_id:
            self.transaction.confirmed = True
        elif self.status in (*IN_TRANSACTION, None):
            self.transaction, self.just_stopped = OcppTransaction(running_id), False


def _fault(status: str, payload: Payload) -> str | None:
    if status == "Unavailable":
        return "the wallbox is set to be unavailable"
    details = (as_text(payload.get(name)) for name in ("errorCode", "info", "vendorErrorCode"))
    return " ".join(["wallbox fault", *filter(None, details)]) if status == "Faulted" else None
