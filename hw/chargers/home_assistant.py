"""A wallbox, a smart plug or the car's own charge switch, through Home Assistant's entities.

It pauses with the switch, since a current below the number's minimum is refused. A switch that
belongs to the car travels with it, so it stops a charge only at home on AC.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from hw.chargers import levels
from hw.clock import Clock
from hw.device_settings import ChargerSettings, VehicleEntities
from hw.devices import Capabilities, DeviceError, Reading, SetupError
from hw.links.home_assistant import CommandReply, shared_link
from hw.links.home_assistant_entity import FINISHED, KW, LATE_S, OFFERING, Entity
from hw.links.pacing import patience_s
from hw.text import finite
from hw.vehicles.home_assistant import (
    CarEntities,
    Row,
    entity_row,
    is_a_car,
    plug_row,
    read_car,
)
from hw.wiring import Rating, Wiring, required

RETRIES_S = (60, 120, 300, 900, 1800)  # some clouds allow 200 requests a day
OVERDUE_S = 30  # after the second attempt
OPTIONAL_ATTEMPTS = 3
HELD_S = 900  # an optimistic switch falls back at the integration's next poll
RAISES = 10  # of the current, in a burst
RAISE_EVERY_S = 300  # after that
RAMP_S = 30  # for the power to follow an order
UNPOLLED_METER_S = 90
FLOWING_KW = 0.2
MAX_KW = 1000

SELECTS = ("select", "input_select")
SWITCHES = ("switch", "input_boolean", "light", *SELECTS)
NUMBERS = ("number", "input_number", *SELECTS)
# The options that mean off and on: go-e's force state in two integrations, then Ohme's mode.
SELECT_OPTIONS = (("Don't charge", "Charge"), ("1", "2"), ("paused", "max_charge"), ("off", "on"))


class EntityOrder:
    """An action that is read back, and repeated ever more slowly while it does not hold."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._wanted: str | None = None
        self._attempts = 0
        self._sent_at = -math.inf
        self._reply: CommandReply | None = None
        self._on_its_way = False

    def start_afresh(self) -> None:
        self._attempts = 0

    def pursue(
        self,
        wanted: str,
        holds: Callable[[], bool],
        send: Callable[[], CommandReply],
        optional: bool = False,
    ) -> None:
        """Raises while it is refused or overdue, unless it is `optional`: that is soon given up."""
        waited_s = self._clock.monotonic() - self._sent_at
        # While the order before is on its way, the state describes the past.
        overtaken = wanted != self._wanted and self._on_its_way and waited_s < HELD_S
        if wanted != self._wanted:
            self._wanted, self._attempts, self._on_its_way = wanted, 0, False
        if overtaken or (not holds() and self._is_due(waited_s, optional)):
            self._reply = send()
            self._attempts, self._sent_at, waited_s = self._attempts + 1, self._clock.monotonic(), 0
            self._on_its_way = True
        if holds():
            self._on_its_way = False
            if waited_s >= HELD_S:
                self._attempts = 0
        elif optional:
            return
        elif self._reply and self._reply.error:
            raise DeviceError(f"Home Assistant could not {wanted}: {self._reply.error}")
        elif self._attempts > 2 or (self._attempts == 2 and waited_s >= OVERDUE_S):
            raise DeviceError(f"Home Assistant was told again to {wanted}, to no effect")

    def _is_due(self, waited_s: float, optional: bool) -> bool:
        if not self._attempts:
            return True
        retry_s = RETRIES_S[min(self._attempts, len(RETRIES_S)) - 1]
        given_up = optional and self._attempts >= OPTIONAL_ATTEMPTS
        return not given_up and waited_s >= patience_s(retry_s, self._clock)


@dataclass(frozen=True)
class ChargerEntityStates:
    switch: Entity
    current: Entity
    plug: Entity
    power: Entity
    plugged: bool | None
    in_car: bool  # the switch is known to be the car's
    car: CarEntities | None  # if it is, or may be


class HomeAssistantCharger:
    def __init__(self, wiring: Wiring) -> None:
        self.capabilities = capabilities(wiring.charger, wiring.rating)
        self._named, self._vehicle = wiring.charger.entities, wiring.vehicle
        self._switch = _switch_named(wiring.charger)
        self._sets_current = bool(self._named.current) and wiring.charger.current_steps is not False
        self._mains = levels.Mains.of(wiring.charger, wiring.rating)
        self._top_kw = self.capabilities.levels_kw[-1]
        self._link, self._clock = shared_link(wiring), wiring.clock
        self._switching, self._limiting = EntityOrder(wiring.clock), EntityOrder(wiring.clock)
        self._kw: float | None = None
        self._ordered_at = -math.inf  # on Home Assistant's clock
        self._plugged: bool | None = None
        self._holding_back = False  # we have paused the car or lowered its current
        self._asked: float | None = None  # the current, in the entity's unit
        self._raises_until = -math.inf

    def read(self) -> Reading:
        states = self._states()
        for entity in (states.switch, states.plug):
            if entity.id and not entity.exists:
                raise DeviceError(self._link.missing(entity.id))
        if not any(entity.has_value for entity in (states.switch, states.plug, states.power)):
            raise DeviceError(f"{self._switch} is {states.switch.word} in Home Assistant")
        if states.plug.word == "offline":
            raise DeviceError(f"{states.plug.id} says that the charger is offline")
        plug, in_car = states.plug, states.car if states.in_car else None
        power_kw = states.power.number(KW, -FLOWING_KW, MAX_KW)
        if power_kw is not None:
            power_kw = max(power_kw, 0)
            if self._predates_order(states.power, power_kw > FLOWING_KW, power_kw):
                power_kw = None
        charging = plug.charging
        if charging is not None and self._predates_order(plug, charging):
            charging = None
        return Reading(
            plugged=states.plugged,
            power_kw=power_kw,
            charging=charging,
            dc=self._on_dc(states) if in_car else None,
            at_home=in_car.at_home(self._vehicle) if in_car else None,
            fault=f"{plug.id} is {plug.shown()}" if plug.is_fault else None,
        )

    def set_power(self, kw: float) -> None:
        kw = levels.known_level(self.capabilities, kw)
        states = self._states()
        if not states.switch.exists:
            raise DeviceError(self._link.missing(self._switch))
        if states.plugged is not None and states.plugged != self._plugged:
            self._plugged = states.plugged
            self._switching.start_afresh()
        at_home = states.car.at_home(self._vehicle) if states.car else True
        elsewhere = at_home is False or (states.in_car and self._on_dc(states))
        if states.in_car and (elsewhere or states.plugged is False):
            self._let_go(states)
        elif elsewhere:
            self._apply(states, self._top_kw)
        elif at_home or not states.in_car or kw == self._top_kw:
            self._apply(states, kw)
        else:
            self._decline(states, kw)

    def release(self, max_kw: float | None = None) -> None:
        self._raises_until = -math.inf
        self.set_power(levels.highest_within(self.capabilities, max_kw))

    def diagnose(self) -> list[Row]:
        return list(self._rows(self._states()))

    def close(self) -> None:
        self._link.close()

    def _states(self) -> ChargerEntityStates:
        link, named, car_named = self._link, self._named, self._vehicle.entities
        device = link.device_of(self._switch)
        beside_battery = any(entry.entity == car_named.soc for entry in device)
        in_car = is_a_car(device) or (beside_battery and not named.plugged)
        switch, current, plug, power = link.read(
            self._switch, named.current, named.plugged, named.power
        )
        integration = link.device_of(named.plugged)[0].integration if named.plugged else ""
        plugged, car = plug.plugged(integration), None
        # A template or helper has no device to tell us whose switch it is.
        if in_car or (len(device) == 1 and named.plugged in (None, car_named.plugged)):
            wanted = VehicleEntities() if self._vehicle.backend != "home-assistant" else car_named
            car = read_car(link, wanted, self._switch if in_car else wanted.soc)
        if car and in_car and not named.plugged:
            plugged = car.plugged
        return ChargerEntityStates(switch, current, plug, power, plugged, in_car, car)

    def _on_dc(self, states: ChargerEntityStates) -> bool | None:
        if (states.power.number(KW, 0, MAX_KW) or 0) > max(2 * self._top_kw, 23):
            return True
        return states.car.on_dc if states.car else None

    def _predates_order(self, entity: Entity, flowing: bool, power_kw: float = 0) -> bool:
        """A value that contradicts a new order counts once it has been reported again."""
        if self._kw is None or (flowing == (self._kw > 0) and power_kw <= 1.1 * self._kw + 0.5):
            return False
        now = self._link.now()
        patient = entity.is_polled(now) or now - self._ordered_at < UNPOLLED_METER_S
        return patient and entity.reported < self._ordered_at + RAMP_S

    def _decline(self, states: ChargerEntityStates, kw: float) -> None:
        """The car's switch is not used to hold back a charge that may be at a public charger."""
        assert states.car
        if kw:
            self._turn(states, on=True)
        just_plugged = self._link.now() - states.car.plug.since < LATE_S
        awaited = just_plugged and states.car.location.has_value
        if not awaited and (kw or _is_on(states.switch)):
            raise DeviceError(
                f"{self._switch} is the car's own switch, and the car is not known to be at home; "
                "check location under [vehicle] entities"
            )

    def _let_go(self, states: ChargerEntityStates) -> None:
        """Undoes what we did at home. A charge that the driver stopped elsewhere stays stopped."""
        self._kw = None
        if self._holding_back and states.plugged and states.switch.has_value:
            if self._sets_current and states.current.has_value:
                self._limit(states.current, self._top_kw, urgent=True, optional=True)
            self._turn(states, on=True, optional=True)
            self._holding_back = not _is_on(states.switch)

    def _apply(self, states: ChargerEntityStates, kw: float) -> None:
        resuming = not self._kw
        if kw != self._kw:
            self._kw, self._ordered_at = kw, self._link.now()
        self._holding_back = kw < self._top_kw
        try:
            if kw and self._sets_current and (states.current.has_value or states.plugged):
                self._limit(states.current, kw, urgent=resuming)
        except DeviceError:
            # A charger that will not go as high still charges the car.
            if kw == self._top_kw or self._at_most(states.current, kw):
                self._turn(states, on=True)
            raise
        self._turn(states, on=kw > 0)

    def _turn(self, states: ChargerEntityStates, on: bool, optional: bool = False) -> None:
        switch = states.switch
        # Many switches show whether the car charges, so they stay off for a full or absent car,
        # and some are unavailable while the car is not charging.
        idle = states.plugged is False or states.plug.word in FINISHED | OFFERING
        if switch.word == "unavailable":
            if idle or states.plug.charging is on:
                return
            raise DeviceError(f"{switch.id} is unavailable in Home Assistant")
        if switch.domain in SELECTS:
            send = partial(self._link.act, switch, "select_option", option=_options(switch)[on])
        else:
            send = partial(self._link.act, switch, "turn_on" if on else "turn_off")
        # Unplugging ends a car's pause, and its cloud may show that before it shows the plug.
        may_have_left = states.in_car and states.car and states.car.plug.reported < switch.since
        optional = optional or (idle if on else bool(may_have_left))
        self._switching.pursue(
            f"turn {'on' if on else 'off'} {switch.id}",
            lambda: _is_on(self._link.read(switch.id)[0]) is on,
            send,
            optional,
        )

    def _limit(self, current: Entity, kw: float, urgent: bool, optional: bool = False) -> None:
        if not current.exists:
            raise DeviceError(self._link.missing(current.id))
        if current.word == "unavailable":
            raise DeviceError(f"{current.id} is unavailable in Home Assistant")
        value, now = self._value_for(current, kw), self._clock.monotonic()
        if self._asked is not None and value > self._asked and not urgent:
            if self._raises_until - now > (RAISES - 1) * RAISE_EVERY_S:
                value = self._asked
            else:
                self._raises_until = max(self._raises_until, now) + RAISE_EVERY_S
        self._asked = value
        if current.domain in SELECTS:
            send = partial(self._link.act, current, "select_option", option=_steps(current)[value])
        else:
            send = partial(self._link.act, current, "set_value", value=value)
        self._limiting.pursue(
            f"set {current.id} to {value:g}",
            lambda: finite(self._link.read(current.id)[0].state) == value,
            send,
            optional,
        )

    def _wanted(self, current: Entity, kw: float) -> float:
        """`kw` in the entity's unit."""
        amps = self._mains.amps(kw)
        by_unit = {"A": amps, "": amps, "mA": 1000 * amps, "kW": kw, "W": round(1000 * kw)}
        if current.unit not in by_unit:
            raise DeviceError(f"{current.id} is {current.shown()}; choose a number in A or kW")
        return by_unit[current.unit]

    def _at_most(self, current: Entity, kw: float) -> bool:
        shown = finite(current.state)
        return shown is not None and shown <= self._wanted(current, kw)

    def _value_for(self, current: Entity, kw: float) -> float:
        """The highest that the entity takes without exceeding `kw`."""
        wanted = self._wanted(current, kw)
        if current.domain in SELECTS:
            value = max((step for step in _steps(current) if step <= wanted), default=0)
        else:
            low, high, step = (finite(current.attributes.get(k)) for k in ("min", "max", "step"))
            low, value = low or 0, min(wanted, high or math.inf)
            if step and step > 1e-6:
                value = round(value - (value - low + 1e-9) % step + 1e-9, 6)
            value = value if value >= low else 0
        if value <= 0:
            raise DeviceError(
                f"{current.id} cannot be set as low as {wanted:g}; raise min_amps under [charger]"
            )
        return value

    def _rows(self, states: ChargerEntityStates) -> Iterator[Row]:
        link, switch = self._link, states.switch
        if switch.exists and not switch.has_value and states.plugged is not None:
            yield "switch", True, f"{switch.id} is {switch.word}, as some are when not charging"
        else:
            meaning = {True: "on", False: "off", None: None}[_is_on(switch)]
            yield entity_row(link, "switch", switch, meaning, "a switch that allows charging")
        if states.in_car and states.car and not states.car.location.exists:
            advice = "set location under [vehicle] entities, or no charge is ever deferred"
            yield "switch", False, f"{switch.id} travels with the car; {advice}"
        if self._named.plugged:
            yield plug_row(link, "charger plug", states.plug, states.plugged)
        if self._named.power:
            kw = states.power.number(KW, -FLOWING_KW, MAX_KW)
            meaning = None if kw is None else f"{kw:.1f} kW"
            yield entity_row(link, "power", states.power, meaning, "a sensor in W or kW")
        if self._sets_current:
            yield self._current_row(states.current)

    def _current_row(self, current: Entity) -> Row:
        try:
            if current.has_value:
                self._value_for(current, self.capabilities.levels_kw[1])
                most = self._value_for(current, self._top_kw)
                if most < 0.9 * self._wanted(current, self._top_kw):
                    advice = "lower battery.charge_kw, or check phases under [charger]"
                    return "current", False, f"{current.id} goes up to {most:g} only; {advice}"
        except DeviceError as error:
            return "current", False, str(error)
        return entity_row(self._link, "current", current, current.shown(), "a number in A")


def _options(select: Entity) -> tuple[str, str]:
    offered = select.attributes.get("options")
    for pair in SELECT_OPTIONS:
        if isinstance(offered, list) and all(option in offered for option in pair):
            return pair
    raise DeviceError(f"the options of {select.id} are not known; wrap it in a template switch")


def _is_on(switch: Entity) -> bool | None:
    if switch.domain not in SELECTS:
        return {"on": True, "off": False}.get(switch.word)

    return switch.state != _options(switch)[0] if switch.has_value else None


def _steps(select: Entity) -> dict[float, str]:
    offered = select.attributes.get("options")
    options = offered if isinstance(offered, list) else []
    return {amps: str(option) for option in options if (amps := finite(option))}


def _switch_named(settings: ChargerSettings) -> str:
    switch = required(settings.entities.switch, "charger.entities", '{ switch = "switch.wallbox" }')
    for key, domains in (("switch", SWITCHES), ("current", NUMBERS)):
        entity = getattr(settings.entities, key)
        if entity and entity.partition(".")[0] not in domains:
            raise SetupError(
                f"{entity} cannot be set; {key} under [charger] entities takes one of "
                + ", ".join(domains)
            )
    return switch


def capabilities(settings: ChargerSettings, rating: Rating) -> Capabilities:
    named = settings.entities
    if named.current:
        stepped = levels.wallbox(settings, rating)
    else:
        stepped = levels.switched(
            settings.model_copy(update={"current_steps": None}), rating, False
        )
    return replace(
        stepped,
        metered=named.power is not None,
        stationary=named.plugged is not None,
        pause_hides_plug=named.plugged is None,  # a smart plug cuts the pilot signal too
    )


open_charger = HomeAssistantCharger
