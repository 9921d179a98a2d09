"""JSON Schemas of the payloads. `python -m controller.service.mqtt.schemas DIR` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from controller.control.commands.messages import DriverCommand, GridCommand
from controller.service.house.meter_message import HousePayload
from controller.service.mqtt import payloads
from controller.service.mqtt.bid_message import BidMessage

PAYLOADS: dict[str, Any] = {
    "grid-command": GridCommand,
    "driver-command": DriverCommand,
    "ack": payloads.AckReport,
    "status": payloads.Status,
    "plan": payloads.PlanReport,
    "flexibility": payloads.Flexibility,
    "bid": BidMessage,
    "report": payloads.GridReport,
    "house": HousePayload,
}


def schemas() -> dict[str, dict[str, Any]]:
    dialect: dict[str, Any] = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    made = {name: dialect | TypeAdapter(model).json_schema() for name, model in PAYLOADS.items()}
    for name in ("grid-command", "driver-command"):
        # Only the outer command needs an id; one inside a quote borrows the quote's.
        made[name]["required"] = ["id"]
        for command in made[name]["$defs"].values():
            command["required"].remove("id")
    return made


if __name__ == "__main__":
    for name, schema in schemas().items():
        (Path(sys.argv[1]) / f"{name}.json").write_text(json.dumps(schema, indent=2) + "\n")
