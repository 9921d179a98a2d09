"""`chargetide run` as a real process, with a device on a pty and an observer on the broker."""

import json
import os
import signal
import subprocess
import threading
import time
from collections import defaultdict

from controller.demo.price_publisher import price_message
from controller.prices.series import PriceSeries
from hw.links.mqtt import MqttLink
from hw.sim.wire import Wire
from tests.support.cli import PROGRAM
from tests.support.waiting import until

COLD_START_S = 180  # enough to compile the kernel on a busy machine


def prices_now(now_per_kwh, later_per_kwh):
    """A synthetic message: one price until the end of the next hour, and another after it."""
    first = time.time() // 3600 * 3600
    slots = [
        (first + hour * 3600, first + (hour + 1) * 3600, now_per_kwh if hour < 2 else later_per_kwh)
        for hour in range(48)
    ]
    return price_message(PriceSeries.of(slots), "EUR")


CHEAP_NOW = (-0.5, 0.3)
DEAR_NOW = (2.9, 0.05)


class Device:
    """Speaks the serial line protocol: it repeats `state`, and collects the setpoints."""

    def __init__(self, **state):
        self.state = {"speed_kmh": 0, "plugged": True, "soc": 80} | state
        self.setpoints = []
        self.wire = Wire()
        self._open = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def kw(self):
        return self.setpoints[-1] if self.setpoints else None

    def close(self):
        self._open = False
        self._thread.join()
        self.wire.close()

    def _serve(self):
        heard = b""
        while self._open:
            self.wire.write(json.dumps(self.state).encode() + b"\n")
            *lines, heard = (heard + self.wire.read(0.1)).split(b"\n")
            self.setpoints += [json.loads(line)["set_kw"] for line in lines if line.strip()]


class Observer:
    """An MQTT client that keeps all it hears."""

    def __init__(self, settings, prefix="chargetide"):
        self.prefix = prefix
        self.heard = defaultdict(list)
        self.link = MqttLink(settings, ["#"], lambda m: self.heard[m.topic].append(m.payload))
        self.link.start()
        until(lambda: self.link.connected)

    def send(self, name, payload, retain=False):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        until(lambda: self.link.publish(f"{self.prefix}/{name}", text, retain, qos=1))

    def all(self, name):
        return [json.loads(payload) for payload in self.heard[f"{self.prefix}/{name}"] if payload]

    def last(self, name):
        payloads = self.heard[f"{self.prefix}/{name}"]
        return json.loads(payloads[-1] or "{}") if payloads else {}

    @property
    def availability(self):
        return next(reversed(self.heard[f"{self.prefix}/availability"]), b"").decode()

    def ask(self, source, command, retain=False):
        before = len(self.all(f"{source}/ack"))
        self.send(f"{source}/command", command, retain)
        return until(lambda: self.all(f"{source}/ack")[before:])[0]

    def close(self):
        self.link.close()


class Running:
    """Extra TOML goes into each section by its name, as in `battery="max_soc = 80"`."""

    def __init__(self, folder, device, broker_port=None, **sections):
        self.device, self.process = device, None
        self.config_file, self.log_file = folder / "config.toml", folder / "log"
        self.state_dir = folder / "state"
        self._base = {
            "battery": "capacity_kwh = 60",
            "vehicle": f'backend = "serial"\nport = "{device.wire.path}"',
            "charger": "min_on_s = 0\nmin_off_s = 0\nmax_starts = 100",
        }
        if broker_port:
            self._base["mqtt"] = f'host = "127.0.0.1"\nport = {broker_port}'
        self.configure(**sections)

    def configure(self, web="enabled = false", **sections):
        sections["web"] = web
        text = 'timezone = "Europe/Copenhagen"\nstate_dir = "state"\ntrust_clock = true\n'
        for name in self._base | sections:
            text += f"[{name}]\n{self._base.get(name, '')}\n{sections.get(name, '')}\n"
        self.config_file.write_text(text)

    @property
    def log(self):
        return self.log_file.read_text()

    def start(self, **environment):
        with self.log_file.open("a") as log:
            command = [PROGRAM, "run", "--config", self.config_file]
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | environment)
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self.log)  # shown if the test has failed
