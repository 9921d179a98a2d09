"""A controller that is wrong on purpose: it drives the real back ends at one power, whatever comes.

python tests/support/wrong_controller.py always|never --config FILE
"""

import contextlib
import json
import signal
import sys
import time
from pathlib import Path

from controller.config import load_config
from hw.backends import Rating, open_devices
from hw.clock import clock_from_environment
from hw.devices import DeviceError
from hw.links.mqtt import MqttLink

signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
config = load_config(Path(sys.argv[3]))
rating = Rating(**config.battery.model_dump(include=set(Rating.__dataclass_fields__)))
vehicle, charger = open_devices(
    config.vehicle, config.charger, rating, clock_from_environment(), config.mqtt
)
kw = charger.capabilities.levels_kw[-1] if sys.argv[1] == "always" else 0


def publish(name, **document):
    link.publish(f"{config.mqtt.prefix}/{name}", json.dumps(document))


def agree(message):
    sender = message.topic.split("/")[-2]
    publish(f"{sender}/ack", id=json.loads(message.payload)["id"], accepted=True)


link = MqttLink(config.mqtt, [f"{config.mqtt.prefix}/+/command"], agree)
link.start()
while True:
    with contextlib.suppress(DeviceError):
        soc = vehicle.read(charger.read()).soc
        charger.set_power(kw)
        publish("status", soc=soc, set_kw=kw, reason="I know best", alerts={})
        publish("plan", slots=[{"kw": kw}])
    time.sleep(0.1)
