"""Describes the controller to Home Assistant, as one device for MQTT discovery.

It needs no topics of its own: templates turn `status` and `plan` into states, and a control's
value into a driver's command. A template that gives None makes the state unknown.
"""

import hashlib
import json
import re
from typing import Any, get_args

from controller import __version__
from controller.config import Config
from controller.config.sections import Caution, Mqtt
from controller.control.reasons import Reason
from controller.time import WEEKDAYS

Entity = dict[str, Any]

MAX_STATE = 255  # characters
TIME_OF_DAY = "([01]?[0-9]|2[0-3]):[0-5][0-9]"
CHARGING_SLOTS = "value_json.slots | selectattr('kw', 'gt', 0)"
# Neighbouring slots are joined, as Home Assistant does not record attributes beyond 16 kB.
CHARGING_RUNS = (
    "{% set all = namespace(runs=[]) %}"
    f"{{% for slot in {CHARGING_SLOTS} %}}"
    "{% set joins = all.runs and all.runs[-1].end == slot.start %}"
    "{% set start = all.runs[-1].start if joins else slot.start %}"
    "{% set all.runs = (all.runs[:-1] if joins else all.runs)"
    " + [{'start': start, 'end': slot.end, 'soc': slot.soc}] %}"
    "{% endfor %}{{ {'runs': all.runs} | tojson }}"
)
NEXT_JOURNEY = (
    "{% set command = value_json.commands | selectattr('type', 'eq', 'journey')"
    " | sort(attribute='details.time') | first | default(None) %}"
)
# A journey is typed as 180@07:00 or 180 sat 9:00, with a final ! to allow going above max_soc.
# Browsers check the pattern too, so it has no flag to ignore case.
WEEKDAY = "|".join(f"{day}|{day.title()}" for day in WEEKDAYS)
JOURNEY_PATTERN = f"^([0-9]+ ?(km)?[@ ]+(({WEEKDAY}) )?{TIME_OF_DAY} ?!?)? ?$"
READ_JOURNEY = (
    "{% set words = value.lower().replace('km', ' ').replace('@', ' ').replace('!', '').split() %}"
    "{% set time = words[-1] if words else None %}"
    "{% if words | count == 3 %}"
    f"{{% set days = ({list(WEEKDAYS)}.index(words[1]) - now().weekday()) % 7 %}}"
    "{% set days = 7 if days == 0 and today_at(time) <= now() else days %}"
    "{% set time = (today_at(time) + timedelta(days=days)).isoformat() %}"
    "{% endif %}"
)


def discovery(settings: Mqtt, config: Config) -> tuple[str, str]:
    """The topic, and the payload to retain there."""
    prefix, device_id = settings.prefix, _device_id(settings.prefix)
    entities = _sensors(config.currency) | _controls() | (_solar_sensors() if config.house else {})
    components = {
        key: {"unique_id": f"{device_id}_{key}"}
        | {
            option: f"{prefix}/{value}" if option.endswith("_topic") else value
            for option, value in entity.items()
        }
        for key, entity in entities.items()
    }
    software = {"sw_version": __version__}
    payload = {
        "device": {"identifiers": [device_id], "name": prefix, "model": "chargetide"} | software,
        "origin": {"name": "chargetide"} | software,
        "availability_topic": f"{prefix}/availability",
        "qos": 1,
        "components": components,
    }
    return f"{settings.discovery_prefix}/device/{device_id}/config", json.dumps(payload)


def _device_id(prefix: str) -> str:
    """An id unique to the prefix, using only the characters allowed in a discovery topic."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", prefix)
    return (
        plain if plain == prefix else f"{plain}_{hashlib.sha256(prefix.encode()).hexdigest()[:6]}"
    )


def _sensors(currency: str) -> dict[str, Entity]:
    power = {"device_class": "power", **_measured("kW")}
    alerts = "value_json.alerts.values() | join(' ') or 'No alert'"
    next_charge = f"{CHARGING_SLOTS} | map(attribute='start') | first | default(None)"
    journey = (
        "{'km': command and command.details.km,"
        " 'calendar': command and command.details.get('calendar')}"
    )
    fallback = "value_json.fallback and value_json.fallback"
    return {
        "status": _sensor("Status", f"value_json.summary[:{MAX_STATE}]", icon="mdi:ev-station"),
        "reason": _sensor(
            "Reason", "value_json.reason_code", device_class="enum", options=list(Reason)
        ),
        "soc": _sensor("Battery", "value_json.soc", device_class="battery", **_measured("%")),
        "range": _sensor(
            "Range", "value_json.range_km", device_class="distance", **_measured("km")
        ),
        "set_kw": _sensor("Setpoint", "value_json.set_kw", **power),
        "power_kw": _sensor("Power", "value_json.power_kw", **power),
        "limit_kw": _sensor("Grid limit", "value_json.limit_kw", **power),
        "price": _sensor(
            "Price", "value_json.price_per_kwh", icon="mdi:cash", **_measured(f"{currency}/kWh")
        ),
        "next_charge": _sensor("Next charge", next_charge, "plan", device_class="timestamp")
        | _attributes("plan", CHARGING_RUNS),
        "next_journey": {"platform": "sensor", "name": "Next journey", "device_class": "timestamp"}
        | _shown(NEXT_JOURNEY, "command and command.details.time", journey),
        "fallback": _sensor("Fallback start", f"{fallback}.start", device_class="timestamp")
        | _attributes("status", f"{{{{ {{'tested': {fallback}.tested}} | tojson }}}}"),
        "alert": _sensor("Alert", f"({alerts})[:{MAX_STATE}]", icon="mdi:alert-outline"),
        "answer": _sensor(
            "Last answer",
            f"value_json.reason[:{MAX_STATE}]",
            "driver/ack",
            entity_category="diagnostic",
        ),
        "plugged": _flag("Plugged in", "value_json.plugged", "plug"),
        "driving": _flag("Driving", "value_json.driving", "moving"),
        "guest": _flag("Another car", "value_json.guest", "plug"),
        "problem": _flag("Problem", "value_json.alerts", "problem")
        | _attributes("status", "{{ value_json.alerts | tojson }}"),
    }


def _solar_sensors() -> dict[str, Entity]:
    """A retained status from before `[house]` was set has no `house`."""
    house = "value_json.get('house', {})"
    share = f"{house}.get('solar_share')"
    energy = {"device_class": "energy", "unit_of_measurement": "kWh", "state_class": "total"}
    return {
        "solar_share": _sensor(
            "Solar share",
            f"{share} and ({share} * 100) | round(1)",
            icon="mdi:solar-power",
            **_measured("%"),
        ),
        "solar_kwh": _sensor("Solar energy", f"{house}.get('solar_kwh')", **energy),
    }


def _controls() -> dict[str, Entity]:
    ready_by = "{'type': 'ready_by', 'soc': value.split('@')[0] | int, 'time': value.split('@')[1]}"
    return {
        "charge_now": _control("switch", "Charge now", "{'type': 'charge_now'}", "value == 'ON'")
        | _shown_command("charge_now", "'ON' if command else 'OFF'")
        | {"icon": "mdi:flash"},
        "ready_by": _control("text", "Ready by", ready_by, "value")
        | _shown_command(
            "ready_by",
            "'%d@%s' % (command.details.soc, command.details.time[11:16]) if command else ''",
        )
        | {"icon": "mdi:clock-check-outline", "pattern": f"^([0-9]{{1,3}}@{TIME_OF_DAY})?$"},
        "journey": _journey_control(),
        "pause": _control("text", "Pause until", "{'type': 'pause', 'end': value}", "value")
        | _shown_command("pause", "command.end[11:16] if command else ''")
        | {"icon": "mdi:pause", "pattern": f"^({TIME_OF_DAY})?$"},
        "caution": _control("select", "Caution", "{'type': 'caution', 'level': value}")
        | _state("value_json.caution", "status")
        | {"icon": "mdi:shield-half-full", "options": get_args(get_args(Caution)[0])},
        "cancel": _control("button", "Back to the plan", "{'type': 'cancel'}")
        | {"icon": "mdi:restore"},
    }


def _journey_control() -> Entity:
    command = (
        "{'type': 'journey', 'km': words[0] | int, 'time': time, 'above_max_soc': '!' in value}"
    )
    day = f"{list(WEEKDAYS)}[as_datetime(command.details.time).weekday()]"
    typed = f"'%.0f@%s %s' % (command.details.km, {day}, command.details.time[11:16])"
    control = _control("text", "Journey", command, "words")
    return (
        control
        | _shown(NEXT_JOURNEY, f"{typed} if command else ''")
        | {"command_template": READ_JOURNEY + control["command_template"]}
        | {"icon": "mdi:map-marker-distance", "pattern": JOURNEY_PATTERN}
    )


def _state(expression: str, topic: str) -> Entity:
    return {"state_topic": topic, "value_template": f"{{{{ {expression} }}}}"}


def _attributes(topic: str, template: str) -> Entity:
    return {"json_attributes_topic": topic, "json_attributes_template": template}


def _measured(unit: str) -> Entity:
    return {"unit_of_measurement": unit, "state_class": "measurement"}


def _sensor(name: str, expression: str, topic: str = "status", **options: Any) -> Entity:
    return {"platform": "sensor", "name": name, **_state(expression, topic), **options}


def _flag(name: str, flag: str, device_class: str) -> Entity:
    state = _state(f"None if {flag} is none else 'ON' if {flag} else 'OFF'", "status")
    return {"platform": "binary_sensor", "name": name, "device_class": device_class, **state}


def _control(platform: str, name: str, command: str, given_if: str | None = None) -> Entity:
    """Sends `command`, or, if `given_if` is false, cancels the command that the entity shows."""
    if given_if:
        # A cancel without a target would end the driver's other commands too.
        cancel = "{'type': 'cancel', 'target': this.attributes.get('command_id') or 'none'}"
        command = f"{command} if {given_if} else {cancel}"
    return {
        "platform": platform,
        "name": name,
        "command_topic": "driver/command",
        "command_template": f"{{{{ dict({command}, id='ha-' ~ now().timestamp()) | tojson }}}}",
    }


def _shown_command(kind: str, expression: str) -> Entity:
    """Shows the newest one-off command of a kind. A weekly one has no end."""
    find = (
        f"{{% set command = value_json.commands | selectattr('type', 'eq', '{kind}')"
        " | selectattr('end') | list | last | default(None) %}"
    )
    return _shown(find, expression)


def _shown(
    find: str, expression: str, attributes: str = "{'command_id': command and command.id}"
) -> Entity:
    """The state and the attributes of the `command` that the template `find` sets."""
    return {
        "state_topic": "status",
        "value_template": f"{find}{{{{ {expression} }}}}",
    } | _attributes("status", f"{find}{{{{ {attributes} | tojson }}}}")
