"""Begins a transaction at plug-in, on a wallbox that does not do so by itself.

Without one a box never charges, whatever its profile says.
"""

import math

from hw.chargers.ocpp.calls import OcppReply, OcppRequest
from hw.chargers.ocpp.charge_point import CONNECTOR, ChargePoint
from hw.chargers.ocpp.configuration import BoxConfiguration
from hw.links.pacing import QUICK_ATTEMPTS, RETRY_S, SLOW_RETRY_S, patience_s
from hw.wiring import Wiring

DEFAULT_TAG = "chargetide"
ALFEN_TAG = "PlugAndChargeIdentifier"
OWN_START_S = 5
UNPLUG_S = 120  # whoever has stopped the session may want to take the cable out
START_S = 10


class TransactionStarter:
    def __init__(self, box: ChargePoint, configuration: BoxConfiguration, wiring: Wiring) -> None:
        self._box, self._configuration = box, configuration
        self._clock, self._memory = wiring.clock, wiring.memory("ocpp")
        self._id_tag = wiring.charger.id_tag
        self._attempts = 0
        self._sent_at = self._enabled_at = -math.inf
        self._reply: OcppReply | None = None
        self._started_id: int | None = None
        self._asked_at_plug_in = False

    @property
    def is_starting(self) -> bool:
        """Whether a transaction can be expected in a moment."""
        return self._is_waiting and (
            not self._attempts or (self._attempts == 1 and not self._after(self._sent_at, START_S))
        )

    @property
    def problem(self) -> str | None:
        if not self._is_waiting or self._attempts < QUICK_ATTEMPTS:
            return None
        answer = f" ({self._reply.status})" if self._reply else ""
        if self._box.status == "Finishing":
            return f"the wallbox will not start a new session{answer}; plug in again, or restart it"
        return (
            f"the wallbox does not start a session{answer}; turn on its plug-and-charge mode, "
            "or set charger.id_tag to a tag that it knows"
        )

    def request(self, at_once: bool) -> OcppRequest | None:
        box, now = self._box, self._clock.monotonic()
        # Only when it is needed, since some boxes take this call badly.
        if box.status == "Unavailable" and self._after(self._enabled_at, SLOW_RETRY_S):
            self._enabled_at = now
            return OcppRequest(
                "ChangeAvailability", {"connectorId": CONNECTOR, "type": "Operative"}
            )
        if not self._is_waiting:
            self._note_how_it_started()
            self._attempts, self._sent_at, self._asked_at_plug_in = 0, -math.inf, False
            return None
        preparing = box.status == "Preparing"
        waited = self._after(box.status_since, OWN_START_S if preparing else UNPLUG_S)
        retry_s = RETRY_S if self._attempts < QUICK_ATTEMPTS else SLOW_RETRY_S
        if not (waited or (at_once and preparing)) or not self._after(self._sent_at, retry_s):
            return None
        self._attempts, self._sent_at = self._attempts + 1, now
        self._asked_at_plug_in = preparing and waited
        payload = {"connectorId": CONNECTOR, "idTag": self._tag}
        return OcppRequest(
            "RemoteStartTransaction", payload, self._take_reply, effect=lambda: box.transaction
        )

    @property
    def _tag(self) -> str:
        return self._id_tag or (self._configuration.value(ALFEN_TAG) or DEFAULT_TAG)[:20]

    @property
    def _is_waiting(self) -> bool:
        return self._box.status in ("Preparing", "Finishing") and not self._box.transaction

    def _note_how_it_started(self) -> None:
        transaction = self._box.transaction
        if transaction and transaction.tag and transaction.id != self._started_id:
            self._started_id = transaction.id
            if self._asked_at_plug_in or not self._attempts:
                needed = self._asked_at_plug_in and transaction.tag == self._tag
                self._memory.set("needs_remote_start", needed)

    def _take_reply(self, reply: OcppReply) -> None:
        self._reply = reply

    def _after(self, time: float, seconds: float) -> bool:
        return self._clock.monotonic() - time >= patience_s(seconds, self._clock)
