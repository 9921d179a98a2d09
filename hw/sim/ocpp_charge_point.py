"""An OCPP 1.6J charge point with one connector, after MicroOcpp and the specification.

It has no socket and no thread. Its owner calls `connect`, `receive` and `step`, and sends what
it finds in `outbox`.
"""

import json
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ocpp.messages import MessageType, get_validator

from hw.chargers.levels import Mains
from hw.sim.car import SimulatedCar
from hw.sim.ocpp_habits import OcppHabits
from hw.sim.ocpp_profiles import MAX, MAX_STACK_LEVEL, TX, Json, ProfileStore, seconds

CALL_TIMEOUT_S = 40
MAX_QUEUED_SAMPLES = 10
ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
FREE_VEND = "Cst_FreeVendActive"
RETRIED = ("BootNotification", "StartTransaction", "StopTransaction")
QUESTIONS = ("GetConfiguration", "TriggerMessage")
ACCEPTED, REJECTED = {"status": "Accepted"}, {"status": "Rejected"}


@dataclass
class EmulatedTransaction:
    started: float  # on the injected clock
    id: int | None = None


@dataclass
class QueuedCall:
    action: str
    payload: Json
    transaction: EmulatedTransaction | None = None


class EmulatedChargePoint:
    def __init__(self, car: SimulatedCar, mains: Mains, refuse: Callable[[str], None]) -> None:
        self.habits = OcppHabits()
        self.store = ProfileStore(1000 * mains.kw(1))
        self.outbox: deque[str] = deque()
        self.received: deque[tuple[str, Json]] = deque(maxlen=1000)
        self.commands = self.boots = 0
        self.online = False
        self.operative = True
        self.transaction: EmulatedTransaction | None = None
        self.keys = {
            "HeartbeatInterval": "86400",
            "MeterValuesSampledData": ENERGY,
            "MeterValueSampleInterval": "60",
            "WebSocketPingInterval": "0",
            "LocalAuthorizeOffline": "true",
            "AllowOfflineTxForUnknownId": "false",
            "StopTransactionOnEVSideDisconnect": "true",
            FREE_VEND: "false",
        }
        self._car, self._clock, self._mains, self._refuse = car, car.clock, mains, refuse
        self._queue: deque[QueuedCall] = deque()
        self._waiting: tuple[str, QueuedCall, float] | None = None
        self._calls = 0
        self._clock_offset: float | None = None
        self._reported: dict[int, str] = {}
        self._sampled_at = self._spoke_at = self._clock.monotonic()
        self._energy_kwh, self._metered_at = 0.0, self._clock.monotonic()
        self._registered = self._finishing = self._was_plugged = False
        self._restart_due = self._skipped_limit = False

    def boot(self) -> None:
        self.boots += 1
        self.store.frozen = False
        self.stop_transaction("Reboot")
        self.disconnect()
        self._clock_offset = 0.0 if self.habits.never_boots else None
        self._registered = self._finishing = self._was_plugged = self._restart_due = False
        self._reported = {}
        if car := self._car.on_wallbox:
            car.replug()
        self._follow_plug()

    def connect(self) -> None:
        self.online = True
        if self.habits.never_boots:
            self._registered, self._clock_offset = True, 0.0
        elif self.habits.boots_on_reconnect or not self._registered:
            self._registered, self._reported = False, {}
            self._queue.appendleft(self._boot_notification())

    def disconnect(self) -> None:
        self.online = False
        self.outbox.clear()
        self._give_up_waiting()
        self._queue = deque(call for call in self._queue if call.transaction)

    def stop_transaction(self, reason: str) -> None:
        if self.transaction:
            payload = {"meterStop": self._wh(), "timestamp": self._timestamp(), "reason": reason}
            self._queue.append(QueuedCall("StopTransaction", payload, self.transaction))
            self.transaction, self._finishing = None, True
            self.store.end_transaction()

    def offer_kw(self) -> float:
        if not self.transaction or self.habits.fault or not self.operative:
            return 0.0
        error_s = (self._clock_offset or 0) + self.habits.clock_error_s
        now = None if self._clock_offset is None else self._clock.now() + error_s
        amps = self.store.limit_amps(now, self.transaction.started + error_s, self.habits)
        most_kw = self._car.rating.charge_kw
        return min(self._mains.kw(amps), most_kw) if amps >= self._mains.min_amps else 0.0

    def step(self) -> None:
        now = self._clock.monotonic()
        self._energy_kwh += self._power_kw() * (now - self._metered_at) / 3600
        self._metered_at = now
        if self._restart_due and not self.outbox:
            self.boot()
        self._follow_plug()
        self.store.frozen |= bool(self.habits.stuck_after_fault and self.habits.fault)
        if self.online and self._registered:
            self._report_status()
        interval_s = int(self.keys["MeterValueSampleInterval"]) or math.inf
        if self.transaction and now - self._sampled_at >= max(interval_s, self.habits.min_sample_s):
            self._sampled_at = now
            self._sample("Sample.Periodic")
        if self.online:
            self._send_next(now)

    def receive(self, text: str) -> None:
        match json.loads(text):
            case [2, str(call_id), str(action), dict(payload)]:
                self._answer(call_id, action, payload)
            case [3 | 4 as kind, str(call_id), *rest]:
                if self._waiting and self._waiting[0] == call_id:
                    call, self._waiting = self._waiting[1], None
                    if kind == 4:
                        self._refuse(f"{call.action} got the error {rest[0]}")
                    elif self._valid(MessageType.CallResult, call.action, rest[0]):
                        self._take_result(call, rest[0])
            case _:
                self._refuse(f"unreadable message {text[:60]!r}")

    def _follow_plug(self) -> None:
        plugged = self._car.on_wallbox is not None
        free = not self.habits.needs_remote_start or self.keys[FREE_VEND] == "true"
        if not plugged:
            self.stop_transaction("EVDisconnected")
            self._finishing = False
        elif not self._was_plugged and free:
            self._start_transaction("A0000000")
        self._was_plugged = plugged

    def _start_transaction(self, tag: str) -> None:
        self.transaction, self._finishing = EmulatedTransaction(self._clock.now()), False
        payload = {"connectorId": 1, "idTag": tag, "meterStart": self._wh()}
        payload["timestamp"] = self._timestamp()
        self._queue.append(QueuedCall("StartTransaction", payload, self.transaction))

    def _status(self) -> str:
        if self.habits.fault:
            return "Faulted"
        if not self.operative:
            return "Unavailable"
        if self.transaction and not self.offer_kw():
            return "SuspendedEVSE"
        if self.transaction:
            return "Charging" if self._power_kw() else "SuspendedEV"
        if self._car.on_wallbox:
            return "Finishing" if self._finishing else "Preparing"
        return "Available"

    def _report_status(self) -> None:
        # Connector 0 is the whole station, which is Available even with a car in.
        for connector, status in ((1, self._status()), (0, "Available")):
            if self._reported.get(connector) != status:
                self._reported[connector] = status
                error = (connector and self.habits.fault) or "NoError"
                payload = {"connectorId": connector, "status": status, "errorCode": error}
                payload["timestamp"] = self._timestamp()
                self._queue.append(QueuedCall("StatusNotification", payload))

    def _power_kw(self) -> float:
        car = self._car.on_wallbox
        return car.power_kw if car else 0.0

    def _wh(self) -> int:
        return round(1000 * self._energy_kwh)

    def _timestamp(self) -> str:
        now = self._clock.now() + (self._clock_offset or 0) + self.habits.clock_error_s
        return datetime.fromtimestamp(now, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"

    def _sample(self, context: str) -> None:
        habits, kw = self.habits, self._power_kw()
        queued = sum(call.action == "MeterValues" for call in self._queue)
        if habits.no_meter or queued >= MAX_QUEUED_SAMPLES:
            return
        scale, prefix = (1, "k") if habits.kilo_units else (1000, "")
        phases = [f"L{number + 1}" for number in range(self._mains.phases)]
        rows: list[tuple[str, str | None, float, str]]
        rows = [(ENERGY, None, self._energy_kwh * scale, f"{prefix}Wh")]
        shares: list[Any] = phases if habits.power_by_phase else [None]
        if kw or not habits.no_idle_power:
            rows += [(POWER, phase, kw * scale / len(shares), f"{prefix}W") for phase in shares]
            rows += [(CURRENT, phase, kw / self._mains.kw(1), "A") for phase in phases]
        values = [
            {"measurand": name, "value": f"{value:.3f}", "unit": unit, "context": context}
            | ({"phase": phase} if phase else {})
            for name, phase, value, unit in rows
            if name in self.keys["MeterValuesSampledData"].split(",")
        ]
        sample = {"timestamp": self._timestamp(), "sampledValue": values}
        payload = {"connectorId": 1, "meterValue": [sample]}
        self._queue.append(QueuedCall("MeterValues", payload, self.transaction))

    def _boot_notification(self) -> QueuedCall:
        vendor = "" if self.habits.empty_vendor else "chargetide"
        payload = {"chargePointVendor": vendor, "chargePointModel": "Emulator"}
        return QueuedCall("BootNotification", payload | {"firmwareVersion": "1"})

    def _send_next(self, now: float) -> None:
        if self._waiting and now - self._waiting[2] >= CALL_TIMEOUT_S * self._clock.speed:
            self._give_up_waiting()
        if not self._queue and now - self._spoke_at >= int(self.keys["HeartbeatInterval"]):
            self._queue.append(QueuedCall("Heartbeat", {}))
        if self._waiting or not self._queue:
            return
        call = self._queue.popleft()
        if call.transaction and call.action != "StartTransaction":
            call.payload["transactionId"] = call.transaction.id
        self._calls += 1
        self._waiting, self._spoke_at = (str(self._calls), call, now), now
        self.outbox.append(json.dumps([2, str(self._calls), call.action, call.payload]))

    def _give_up_waiting(self) -> None:
        if self._waiting and self._waiting[1].action in RETRIED:
            self._queue.appendleft(self._waiting[1])
        self._waiting = None

    def _take_result(self, call: QueuedCall, result: Json) -> None:
        if "currentTime" in result:
            offset = seconds(result["currentTime"]) - self._clock.now()
            # The time that the message took is no error of the clock, however fast that runs.
            self._clock_offset = offset if abs(offset) > 60 * self._clock.speed else 0.0
        if call.action == "BootNotification":
            self._registered = result["status"] == "Accepted"
            self.keys["HeartbeatInterval"] = str(result["interval"])
            measurands = self.keys["MeterValuesSampledData"].split(",")
            self._restart_due |= len(measurands) > (self.habits.most_measurands or math.inf)
        elif call.action == "StartTransaction" and call.transaction:
            call.transaction.id = result["transactionId"]
            if result["idTagInfo"]["status"] != "Accepted":
                self.stop_transaction("DeAuthorized")

    def _valid(self, kind: int, action: str, payload: Json) -> bool:
        for error in get_validator(kind, action, "1.6").iter_errors(payload):
            if error.validator != "multipleOf":  # which binary fractions never are
                self._refuse(f"{action} breaks its schema: {error.message}")
                return False
        return True

    def _answer(self, call_id: str, action: str, payload: Json) -> None:
        habits = self.habits
        self.received.append((action, payload))
        self.commands += action not in QUESTIONS
        handler: Callable[[Json], Json | None] | None = {
            "GetConfiguration": self._get_configuration,
            "ChangeConfiguration": self._change_configuration,
            "ChangeAvailability": self._change_availability,
            "TriggerMessage": self._trigger,
            "RemoteStartTransaction": self._remote_start,
            "SetChargingProfile": self._set_profile,
            "ClearChargingProfile": self._clear_profile,
            "Reset": self._reset,
        }.get(action)
        lacking = habits.no_smart_charging and action.endswith("ChargingProfile")
        if action in habits.unanswered:
            return
        if handler is None or lacking or action in habits.unsupported:
            self.outbox.append(json.dumps([4, call_id, "NotImplemented", "", {}]))
        elif not self._valid(MessageType.Call, action, payload):
            self.outbox.append(json.dumps([4, call_id, "FormationViolation", "", {}]))
        elif (result := handler(payload)) is not None:
            text = json.dumps([3, call_id, result])
            if habits.invalid_json and action == "GetConfiguration":
                text, self._restart_due = text.replace("}]", "},]"), True
            self.outbox.append(text)

    def _get_configuration(self, request: Json) -> Json:
        habits = self.habits
        features = "Core,RemoteTrigger" + ("" if habits.no_smart_charging else ",SmartCharging")
        unit = "Power" if habits.watts_only else "Current"
        fixed = {
            "NumberOfConnectors": "1",
            "SupportedFeatureProfiles": features,
            "ChargeProfileMaxStackLevel": str(MAX_STACK_LEVEL),
            "ChargingScheduleMaxPeriods": str(habits.max_periods),
            "ChargingScheduleAllowedChargingRateUnit": None if habits.hides_unit else unit,
            "PlugAndChargeIdentifier": habits.known_tag,
        }
        keys = [
            {"key": key.lower() if habits.lower_case_keys else key, "value": value}
            | {"readonly": key in fixed}
            for key, value in (self._writable() | fixed).items()
            if value is not None and key in (request.get("key") or [key])
        ]
        return {"configurationKey": keys}

    def _writable(self) -> dict[str, str]:
        return {k: v for k, v in self.keys.items() if k != FREE_VEND or self.habits.free_vend_key}

    def _change_configuration(self, request: Json) -> Json:
        names = {k.lower() if self.habits.lower_case_keys else k: k for k in self._writable()}
        key, value = names.get(request["key"]), request["value"]
        if key is None:
            return {"status": "NotSupported"}
        if key.endswith("Interval") and not value.isdecimal():
            return REJECTED
        if key == "MeterValuesSampledData":
            if set(value.split(",")) & set(self.habits.refused_measurands):
                return REJECTED
            self._restart_due |= len(value.split(",")) > (self.habits.most_measurands or math.inf)
        self.keys[key] = value
        return ACCEPTED

    def _change_availability(self, request: Json) -> Json:
        self.operative = request["type"] == "Operative"
        self._restart_due |= self.habits.breaks_on_availability
        return ACCEPTED

    def _trigger(self, request: Json) -> Json:
        match request["requestedMessage"]:
            case "StatusNotification":
                self._reported.pop(request.get("connectorId", 1), None)
            case "MeterValues" if not self.habits.min_sample_s:
                self._sample("Trigger")
            case "BootNotification":
                self._queue.append(self._boot_notification())
            case "Heartbeat":
                self._queue.append(QueuedCall("Heartbeat", {}))
            case _:
                return {"status": "NotImplemented"}
        return ACCEPTED

    def _remote_start(self, request: Json) -> Json:
        stuck = self._finishing and self.habits.stays_finishing
        unknown = self.habits.known_tag not in (None, request["idTag"])
        if self.transaction or stuck or unknown or not self._car.on_wallbox:
            return REJECTED
        self._start_transaction(request["idTag"])
        return ACCEPTED

    def _set_profile(self, request: Json) -> Json | None:
        profile, habits = request["csChargingProfiles"], self.habits
        purpose = profile["chargingProfilePurpose"]
        if purpose == (MAX if request["connectorId"] else TX):
            self._refuse(f"a {purpose} on connector {request['connectorId']}")
            return REJECTED
        running = self.transaction and self.transaction.id
        if purpose == TX and (not running or profile.get("transactionId", running) != running):
            return REJECTED
        if self.store.refuses(profile, habits):
            return REJECTED
        if habits.silent_on_absolute and profile["chargingProfileKind"] == "Absolute":
            return None
        resumes = profile["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"] > 0
        skips = habits.ignores_first_limit and resumes and self._status() == "SuspendedEVSE"
        self._skipped_limit = skips and not self._skipped_limit
        if not self._skipped_limit:
            self.store.store(profile)
        return ACCEPTED

    def _clear_profile(self, request: Json) -> Json:
        return ACCEPTED if self.store.clear(request) else {"status": "Unknown"}

    def _reset(self, _: Json) -> Json:
        self._restart_due = True
        return ACCEPTED
