"""Reads the wallbox's configuration keys, and changes the few that the controller depends on."""

from collections.abc import Iterator

from hw.chargers.ocpp.calls import NO_ANSWER, QUESTION_S, OcppCalls, OcppReply, OcppRequest
from hw.chargers.ocpp.charge_point import ChargePoint
from hw.chargers.ocpp.fields import as_objects, as_text, as_whole
from hw.chargers.ocpp.meter import CURRENT, ENERGY, POWER
from hw.device_memory import DeviceMemory

MEASURANDS = "MeterValuesSampledData"
SAMPLE_INTERVAL = "MeterValueSampleInterval"
PING_INTERVAL = "WebSocketPingInterval"
UNITS = "ChargingScheduleAllowedChargingRateUnit"
MAX_LEVEL = "ChargeProfileMaxStackLevel"
MAX_PERIODS = "ChargingScheduleMaxPeriods"
FEATURES = "SupportedFeatureProfiles"
CONNECTORS = "NumberOfConnectors"
# So that a car can start with no server, and a session's profile ends when it is unplugged.
SWITCHED_ON = (
    "AllowOfflineTxForUnknownId",
    "LocalAuthorizeOffline",
    "StopTransactionOnEVSideDisconnect",
)
FREE_VEND = ("Cst_FreeVendActive", "AO_FreeVendActive", "FreeVendActive")
ASKED_BY_NAME = (UNITS, MAX_LEVEL, MAX_PERIODS, FEATURES, MEASURANDS, SAMPLE_INTERVAL, *SWITCHED_ON)
# Short, since some boxes accept a long list and then restart in a loop.
MEASURAND_LISTS = ((ENERGY, POWER, CURRENT), (ENERGY, POWER), (POWER,), (ENERGY, CURRENT))
MAX_VALUE = 500


class BoxConfiguration:
    def __init__(self, box: ChargePoint, calls: OcppCalls, memory: DeviceMemory) -> None:
        self._box, self._calls, self._memory = box, calls, memory
        self._keys: dict[str, tuple[str, str, bool]] = {}  # its spelling, value and read-only flag
        self._read_at_boot: int | None = None
        self._by_name = self._changed = False
        self._unanswered: set[str] = set()

    def value(self, key: str) -> str | None:
        return self._keys[key.lower()][1] if key.lower() in self._keys else None

    def number(self, key: str) -> int | None:
        return as_whole(self.value(key))

    def words(self, key: str) -> set[str]:
        return {word.strip("' ").lower() for word in (self.value(key) or "").split(",")} - {""}

    @property
    def units(self) -> tuple[str, ...]:
        """Those worth trying, the likeliest first."""
        words = self.words(UNITS)
        amps, watts = words & {"current", "a"}, words & {"power", "w"}
        return ("A", "W") if bool(amps) == bool(watts) else ("A",) if amps else ("W",)

    @property
    def lacks_smart_charging(self) -> bool:
        return "core" in self.words(FEATURES) and "smartcharging" not in self.words(FEATURES)

    @property
    def free_vend(self) -> bool:
        return any("true" in self.words(key) for key in FREE_VEND)

    def question(self) -> OcppRequest | None:
        if self._read_at_boot == self._box.boots or not self._calls.works("GetConfiguration"):
            return None
        payload = {"key": list(ASKED_BY_NAME)} if self._by_name else {}
        return OcppRequest("GetConfiguration", payload, self._take_keys, QUESTION_S)

    def change(self) -> OcppRequest | None:
        """Each change is tried once, unless it is seen to hold and is later undone."""
        tried = self._tried()
        for key, value in self._wanted() if self._calls.works("ChangeConfiguration") else ():
            name, _, read_only = self._keys.get(key.lower(), (key, "", False))
            if not read_only and (change := f"{key}={value}") not in {*tried, *self._unanswered}:
                return OcppRequest(
                    "ChangeConfiguration",
                    {"key": name, "value": value},
                    lambda reply: self._take_change(change, reply),
                    timeout_s=2 * QUESTION_S,
                )
        if self._changed:
            self._changed, self._read_at_boot = False, None
        return self.question()

    def _wanted(self) -> Iterator[tuple[str, str]]:
        sampled = self.words(MEASURANDS)
        for measurands in MEASURAND_LISTS:
            if {name.lower() for name in measurands} <= sampled:
                break
            yield MEASURANDS, ",".join(measurands)
        for interval_s in (10, 30, 60):
            if 0 < (self.number(SAMPLE_INTERVAL) or 0) <= interval_s:
                break
            yield SAMPLE_INTERVAL, str(interval_s)
        # Without pings the box is slow to notice that the car, and so the server, has left.
        if self.number(PING_INTERVAL) == 0:
            yield PING_INTERVAL, "30"
        for key in (*SWITCHED_ON, *FREE_VEND):
            if "false" in self.words(key) or (not self._keys and key in SWITCHED_ON):
                yield key, "true"

    def _tried(self) -> list[str]:
        tried = self._memory.get("changes_tried")
        return [item for item in tried if isinstance(item, str)] if isinstance(tried, list) else []

    def _take_keys(self, reply: OcppReply) -> None:
        if reply.status == NO_ANSWER:
            return
        entries = as_objects(reply.payload.get("configurationKey"))
        if not entries and not self._by_name:
            self._by_name = True
            return
        self._read_at_boot, self._keys = self._box.boots, {}
        for entry in entries:
            name, value = as_text(entry.get("key")), entry.get("value")
            if isinstance(value, str | int):
                read_only = entry.get("readonly") is True
                self._keys[name.lower()] = name, str(value)[:MAX_VALUE].strip(), read_only
        holding = {f"{key}={value}".lower() for key, (_, value, _) in self._keys.items()}
        if tried := self._tried():
            self._memory.set("changes_tried", [c for c in tried if c.lower() not in holding])

    def _take_change(self, change: str, reply: OcppReply) -> None:
        if reply.status == NO_ANSWER:
            self._unanswered.add(change)
            return
        key = change.partition("=")[0]
        settled = [change]
        if reply.accepted or reply.status == "RebootRequired":
            # Its second choices must not follow it, even where it cannot be read back.
            settled = [f"{key}={other}" for name, other in self._wanted() if name == key] or settled
            self._changed = bool(self._keys)
        self._memory.set("changes_tried", sorted({*self._tried(), *settled}))
