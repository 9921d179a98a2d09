"""Runs the real daemon against a real Home Assistant, and reports what worked."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import JsonOption
from controller.config import load_config
from controller.service.devices import open_configured
from controller.service.store import seed_history
from controller.time import HOUR_S, iso
from hw.clock import SystemClock
from hw.devices import DeviceError, Reading
from hw.links.home_assistant import HomeAssistantLink
from hw.sim.broker import Mosquitto
from hw.sim.car import SimulatedCar
from hw.wiring import Rating
from trials.footprint import MAX_MEMORY_MB
from trials.harness.operator import Operator
from trials.harness.process import PROGRAM, Running, running, wait_for, write_config
from trials.harness.report import Report, progress
from trials.harness.synthetic import past_history
from trials.home_assistant.devices import SOC, SWITCH, MqttCarAndWallbox
from trials.home_assistant.server import PRICE_NOW, PRICES, RealHomeAssistant

ISOLATED = "CHARGETIDE_TRIAL_ISOLATED"
EXPENSIVE, CHEAP = 2.9, -0.5
TOP_KW = 7.36
PATIENCE_S = 90


@dataclass
class HomeAssistantTrial:
    home: RealHomeAssistant
    devices: MqttCarAndWallbox
    operator: Operator
    config: Path
    daemon: Running
    report: Report

    def expect(self, name: str, holds: Callable[[], object]) -> None:
        def looked() -> object:
            time.sleep(0.2)
            return holds()

        progress(name)
        try:
            wait_for(name, looked, PATIENCE_S)
        except TimeoutError:
            self.report.require(name, False, f"the status is {self.daemon.status()}")
        else:
            self.report.require(name, True, "")

    def flows(self, kw: float) -> bool:
        shown = self.daemon.status().get("power_kw")
        return shown is not None and abs(shown - kw) + abs(self.devices.car.power_kw - kw) < 0.1

    def shows(self, entity: str, state: str) -> bool:
        return self.home.states().get(entity) == state

    def set_price(self, per_kwh: float) -> None:
        self.home.act(PRICE_NOW, "set_value", value=per_kwh)

    def follow_prices(self) -> None:
        status = self.daemon.status
        self.expect("it reads the car", lambda: status()["soc"] == 80 and status()["plugged"])
        self.expect("it takes the prices", lambda: status()["price_per_kwh"] == EXPENSIVE)
        self.expect("it pauses while power is expensive", lambda: self.flows(0))
        self.set_price(CHEAP)
        self.expect("it charges when power turns cheap", lambda: self.flows(TOP_KW))
        end = iso(time.time() + HOUR_S)
        self.operator.ask("grid", {"id": "limit", "type": "limit", "max_kw": 3.7, "end": end})
        self.expect("it lowers the current under a grid limit", lambda: self.flows(3.68))
        self.operator.ask("grid", {"id": "lifted", "type": "cancel", "target": "limit"})
        self.expect("it raises the current again", lambda: self.flows(TOP_KW))
        self.set_price(EXPENSIVE)
        self.expect("it pauses again", lambda: self.flows(0))
        self.home.act(SWITCH, "turn_on")
        wait_for("the wallbox", lambda: self.devices.on)
        self.expect("it undoes another program's switching", lambda: not self.devices.on)

    def use_controls(self) -> None:
        act, status = self.home.act, self.daemon.status

        def commands() -> set[str]:
            return {command["type"] for command in status()["commands"]}

        self.expect(
            "discovery shows its state", lambda: self.shows("sensor.chargetide_price", "2.9")
        )
        ours = [state for name, state in self.home.states().items() if ".chargetide_" in name]
        self.report.note("entities from discovery", len(ours))
        self.report.require("none is unavailable", "unavailable" not in ours, str(ours))
        act("switch.chargetide_charge_now", "turn_on")
        self.expect("Charge now charges", lambda: self.flows(TOP_KW))
        self.expect("and shows it", lambda: self.shows("switch.chargetide_charge_now", "on"))
        act("switch.chargetide_charge_now", "turn_off")
        self.expect("Charge now is cancelled", lambda: self.flows(0) and not commands())
        for entity, value in (("ready_by", "70@07:00"), ("pause_until", "06:00")):
            act(f"text.chargetide_{entity}", "set_value", value=value)
            shown = partial(self.shows, f"text.chargetide_{entity}", value)
            self.expect(f"{entity} is set and shown", shown)
        act("button.chargetide_back_to_the_plan", "press")
        self.expect("Back to the plan cancels both", lambda: not commands())
        self.announce_journeys()
        act("select.chargetide_caution", "select_option", option="careful")
        self.expect("Caution is set", lambda: status()["caution"] == "careful")

    def announce_journeys(self) -> None:
        journey, sensor = "text.chargetide_journey", "sensor.chargetide_next_journey"
        states, status = self.home.states, self.daemon.status
        self.expect(
            "Range is shown",
            lambda: float(states()["sensor.chargetide_range"]) == status()["range_km"],
        )
        self.expect(
            "no fallback", lambda: self.shows("sensor.chargetide_fallback_start", "unknown")
        )
        for typed, shown in (("120 km Sat 9:30!", "120@sat "), ("60@07:00", "60@")):
            self.home.act(journey, "set_value", value=typed)
            self.expect(
                f"{typed} is shown", partial(lambda s: states()[journey].startswith(s), shown)
            )
            self.expect(f"{typed} is the next journey", lambda: states()[sensor].startswith("20"))
            self.home.act(journey, "set_value", value="")
            self.expect(f"{typed} is cancelled", lambda: self.shows(sensor, "unknown"))

    def check(self) -> None:
        command = [str(PROGRAM), "check", "--json", "--config", str(self.config)]
        rows = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)[
            "checks"
        ]
        passed = {row["name"] for row in rows if row["status"] == "ok"}
        found = {"prices", "car", "car plug", "odometer", "location", "switch", "current", "power"}
        self.report.require(
            "check passes, and finds the car's entities", found <= passed, str(rows)
        )

    def see_a_repeated_report(self) -> None:
        link = HomeAssistantLink(load_config(self.config).home_assistant, SystemClock())
        name = "sensor.repeated"
        with contextlib.closing(link):
            self.home.request(f"/api/states/{name}", {"state": "1"})
            (first,) = link.read(name)
            time.sleep(1)
            self.home.request(f"/api/states/{name}", {"state": "1"})
            self.expect(
                "a report that changes nothing is seen",
                lambda: link.read(name)[0].reported > first.reported + 1,
            )

    def restart(self) -> None:
        vehicle, _ = open_configured(load_config(self.config), SystemClock(), read_only=True)

        def soc_time() -> float | None:
            with contextlib.suppress(DeviceError):
                if (age_s := vehicle.read(Reading()).soc_age_s) is not None:
                    return time.time() - age_s
            return None

        with contextlib.closing(vehicle):
            before = wait_for("the state of charge", soc_time)
            self.home.stop()
            self.expect(
                "an outage is reported", lambda: "charger" in self.daemon.status()["alerts"]
            )
            self.home.start()
            self.home.wait_until_up()
            after = wait_for("the state of charge", soc_time)
        self.report.below("the restart moves a reading's time by, s", abs(after - before), 5)
        self.expect("the alerts end after the restart", lambda: not self.daemon.status()["alerts"])
        self.set_price(CHEAP)
        self.expect("new prices start a charge after it", lambda: self.flows(TOP_KW))
        self.expect("discovery is back", lambda: self.shows("sensor.chargetide_price", "-0.5"))

    def stop(self) -> None:
        self.set_price(EXPENSIVE)
        wait_for("a pause", lambda: self.flows(0))
        self.report.below("peak memory, MB", self.daemon.megabytes("VmHWM"), MAX_MEMORY_MB)
        self.daemon.process.terminate()
        self.daemon.process.wait()
        wait_for("the charger to be released", lambda: self.devices.on)
        log = self.daemon.log.read_text()
        clean = self.home.token not in log and "Traceback" not in log
        self.report.require("the log has no token and no traceback", clean, "see the log")
        lines = self.home.log.read_text().splitlines()
        ours = ("websocket_api", "mqtt", "template")
        self.report.none(
            "warnings from Home Assistant about us",
            [line for line in lines if any(word in line.partition("]")[0] for word in ours)],
        )


def run(python: Path, folder: Path, report: Report) -> None:
    car = SimulatedCar(Rating(TOP_KW, 0, 60, 0.9, 0.9), SystemClock(), soc=80)
    with (
        Mosquitto() as broker,
        Operator(broker.settings) as operator,
        MqttCarAndWallbox(car, broker.settings) as devices,
        RealHomeAssistant(python, folder / "home-assistant") as home,
    ):
        progress("starting Home Assistant")
        home.wait_until_up()
        home.set_up(broker.port)
        report.note("Home Assistant", home.request("/api/config")["version"])
        devices.announce()
        wait_for("the car's entities", lambda: home.states().get(SOC) == "80")
        home.act(PRICE_NOW, "set_value", value=EXPENSIVE)
        (folder / "token").write_text(home.token)
        config = write_config(
            folder,
            **devices.config,
            battery={"capacity_kwh": 60, "charge_kw": TOP_KW},
            home_assistant={"url": home.url, "token_file": "token"},
            prices={"entity": PRICES},
            mqtt=broker.settings.model_dump(exclude_unset=True),
            web={"port": 0},
        )
        seed_history(load_config(config).state_dir, past_history(time.time(), 365))
        progress("starting chargetide")
        with running(config) as daemon:
            daemon.wait_for_plan()
            trial = HomeAssistantTrial(home, devices, operator, config, daemon, report)
            trial.follow_prices()
            trial.use_controls()
            trial.check()
            trial.see_a_repeated_report()
            trial.restart()
            trial.stop()


def main(
    python: Annotated[
        Path, typer.Argument(exists=True, help="The Python that has Home Assistant.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Start a real Home Assistant, with no network but loopback, and run chargetide through it."""
    if os.environ.get(ISOLATED) != "1":
        isolated = ["unshare", "--net", "--map-root-user", sys.executable, "-m", __package__]
        os.execvpe("unshare", [*isolated, *sys.argv[1:]], os.environ | {ISOLATED: "1"})
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("this trial runs only in a network namespace with nothing but loopback")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    report = Report()
    with tempfile.TemporaryDirectory() as folder:
        run(python.absolute(), Path(folder), report)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
