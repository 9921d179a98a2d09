"""Types the README's install command into a clean Debian system, and answers its questions.

Real: Debian, systemd as PID 1, the unit and its sandbox, apt, pip, the clock and Chromium.
Emulated on loopback: the wallbox, the price source, ntfy, and the car's adapter or Home Assistant.
"""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import threading
import time
import urllib.request
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from selenium import webdriver

from controller.cli.output import JsonOption
from hw.clock import SystemClock
from hw.sim.broker import LOOPBACK, free_port
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator
from hw.sim.home_assistant import HomeAssistantEmulator
from hw.sim.ocpp import OcppEmulator
from hw.sim.wire import Wire
from hw.wiring import Rating
from trials.first_install.debian import CLONE, USER, Debian, Terminal, booted, bootstrap
from trials.first_install.stand_ins import ZONE, StandIns
from trials.harness.process import wait_for
from trials.harness.report import Report, progress

CHECKOUT = Path(__file__).resolve().parents[2]
INSTALL = "sudo systemd/install.sh"
ADAPTER = "/dev/serial/by-id/usb-Synthetic_ELM327-if00-port0"
DIALOUT = 20  # Debian's group for serial ports
PHONE = {"width": 360, "height": 780, "deviceScaleFactor": 2, "mobile": True}
CHROMIUM_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --no-proxy-server "
    "--no-sandbox"  # the trial runs as root
)

Dialogue = list[tuple[str, str]]


class CarOnlyHomeAssistant(HomeAssistantEmulator):
    def _switch(self) -> None:
        """The car is on the OCPP wallbox, and not on this emulator's own."""


def car_at_home(stack: contextlib.ExitStack, car: SimulatedCar) -> Dialogue:
    server = stack.enter_context(CarOnlyHomeAssistant(car))
    return [
        ("Where this computer sits", "home"),
        ("The car", "home-assistant"),
        ("Home Assistant's address", server.config["home_assistant"]["url"]),
        ("access token", server.api.token),
        ("battery level", ""),
    ]


def other_answers(wallbox: OcppEmulator, online: StandIns) -> Dialogue:
    """An empty answer takes the suggestion."""
    return [
        ("usable size", "64"),
        ("The most kW", ""),
        ("The charger", "ocpp"),
        ("Where this computer listens", f"{LOOPBACK}:{wallbox.port}"),
        ("The wallbox's id", ""),
        ("Its password", ""),
        ("The tariff", ""),
        ("The time zone", ""),
        ("Where the prices come from", ""),
        ("The currency", ""),
        ("The bidding zone", ""),
        ("A mirror's address", online.url),
        ("Fees", "0,10"),
        ("VAT", "21"),
        ("MQTT broker", ""),
        ("Open the page", f"{LOOPBACK}:{free_port()}"),
        ("Where to send alerts", ""),
        ("The ntfy server", online.url),
        ("The topic", ""),
        ("Its access token", ""),
        ("Send a test", ""),
        ("Did it reach", ""),
    ]


def install(terminal: Terminal, dialogue: Dialogue, wallbox: OcppEmulator, report: Report) -> str:
    """Returns the address in the QR code."""
    started = time.monotonic()
    terminal.expect("Some questions")
    for question, text in dialogue:
        terminal.answer(question, text)
    report.note("questions", len(dialogue))
    report.note("of them answered with Enter alone", sum(not text for _, text in dialogue))
    address = terminal.expect(r"(http://\S+#token=\S+)\n")[1]
    report.require("it shows a QR code", "█▀" in terminal.screen, "there is none")
    password = terminal.expect(r"  password +(\S+)\n")[1]
    terminal.expect("for the wallbox to dial")
    wallbox.set_options(password=password)
    wallbox.reconnect()
    verdict = terminal.expect(r"No check failed|\d+ of \d+ checks failed")[0]
    report.require("the installer's check passes", "No" in verdict, terminal.screen[-2000:])
    terminal.expect("sudo chargetide")
    report.require("the installer succeeds", terminal.process.wait(60) == 0, "it did not")
    report.note("the install took, s", round(time.monotonic() - started))
    return address


def read_api(address: str, name: str) -> Any:
    page, _, token = address.partition("#token=")
    request = urllib.request.Request(
        f"{page}api/{name}", None, {"Authorization": f"Bearer {token}"}
    )
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(request, timeout=30) as reply:
        time.sleep(0.5)  # it is polled
        return json.load(reply)


def judge_plan(address: str, car: SimulatedCar, online: StandIns, report: Report) -> None:
    def charging() -> list[dict[str, Any]]:
        return [slot for slot in read_api(address, "plan")["slots"] if slot["kw"] > 0]

    wait_for("a plan", charging, 300)
    wait_for("the wallbox to pause", lambda: car.power_kw == 0, 600)
    kwh = {True: 0.0, False: 0.0}
    for slot in wait_for("a plan", charging):
        start, end = (datetime.fromisoformat(slot[key]).timestamp() for key in ("start", "end"))
        kwh[online.is_cheap(start)] += slot["kw"] * (end - start) / 3600
    status = read_api(address, "status")
    report.note("the status says", status["summary"])
    report.note("planned in the cheap hours, kWh", kwh[True])
    report.below("planned in the others, kWh", kwh[False], kwh[True] / 10)
    report.require("the pause is the service's", status["set_kw"] == 0, str(status))


def judge_page(address: str, picture: Path, report: Report) -> None:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or "chromium"
    for flag in CHROMIUM_FLAGS.split():
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver") or "chromedriver")
    with webdriver.Chrome(options, service) as phone:
        phone.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PHONE)
        phone.get(address)

        def ask(expression: str) -> Any:
            time.sleep(0.1)
            return phone.execute_script(f"return {expression}")

        wait_for("the page", lambda: ask("document.body.dataset.link") in ("live", "locked"))
        link, runs = (
            ask("document.body.dataset.link"),
            ask("document.querySelector('#runs').innerText"),
        )
        report.require("the QR code's address signs in", link == "live", "it asks for the token")
        report.require("the page lists the planned charge", bool(runs.strip()), "it lists none")
        report.below("the page's width, px", ask("document.documentElement.scrollWidth"), 361)
        phone.save_screenshot(str(picture))


def judge_notification(wallbox: OcppEmulator, online: StandIns, report: Report) -> None:
    report.require("the test notification came", len(online.pushed) > 0, "nothing came")
    test, *others = online.pushed
    report.none("notifications while all was well", [one.text for one in others])
    wallbox.pull_cable()
    pulled, before = time.monotonic(), len(online.pushed)
    news = wait_for("a notification", lambda: online.pushed[before:], 900)[0]
    report.note(
        "from the wallbox's silence to the notification, s", round(time.monotonic() - pulled)
    )
    report.note("it says", f"{news.title}: {news.text}")
    is_right = news.topic == test.topic and "charger" in f"{news.title} {news.text}"
    report.require("it names the charger, on the same topic", is_right, str(news))


def judge_check(system: Debian, report: Report) -> None:
    """Root can do each of these, and the service cannot."""
    config = "/etc/chargetide/config.toml"
    faults = {
        "a token that only root can read": (
            "chmod 600 /etc/chargetide/web_token",
            "chmod 640 /etc/chargetide/web_token",
            "page",
        ),
        "a store that belongs to root": (
            "chown root /var/lib/chargetide/chargetide.db",
            "chown chargetide /var/lib/chargetide/chargetide.db",
            "state folder",
        ),
        "a state folder outside the sandbox": (
            f"install -d -o chargetide /srv/state; sed -i '1a state_dir = \"/srv/state\"' {config}",
            f"sed -i 2d {config}",
            "state folder",
        ),
    }

    def failing() -> list[str]:
        rows = json.loads(system.run("chargetide check --json --wait 20").stdout)["checks"]
        return [row["name"] for row in rows if row["status"] == "failed"]

    system.run("systemctl stop chargetide").check_returncode()
    report.none("checks that fail with the service stopped", failing())
    for name, (cause, undo, row) in faults.items():
        system.run(cause).check_returncode()
        report.require(f"check fails {name}", row in failing(), "it passed")
        system.run(undo).check_returncode()
    system.run(f"sed -i /web_token/d {config}; mkdir -p -m 700 /etc/credstore")
    system.run("umask 077; echo short >/etc/credstore/web_token").check_returncode()
    report.require("check reads the credentials", "page" in failing(), "a short token passed")


def play(root: Path, at_home: bool, out: Path, report: Report) -> None:
    car = SimulatedCar(Rating(7.4, 0, 64, 0.9, 0.9), SystemClock(), soc=55)
    with contextlib.ExitStack() as stack:
        online = stack.enter_context(StandIns())
        threading.Thread(target=online.serve_forever, daemon=True).start()
        stack.callback(online.shutdown)
        wallbox = OcppEmulator(car)
        wallbox.pull_cable()  # until its settings have been typed in
        stack.enter_context(wallbox)
        devices = {}
        if at_home:
            dialogue = car_at_home(stack, car)
        else:
            wire = stack.enter_context(Wire())
            stack.enter_context(Elm327Emulator(car, wire, "kona_niro"))
            devices[ADAPTER] = pty = os.path.realpath(wire.path)
            os.chown(pty, 0, DIALOUT)
            Path(pty).chmod(0o660)
            dialogue = [
                ("this computer sits", "car"),
                ("The car", "kona_niro"),
                ("serial port", ""),
            ]
        system = stack.enter_context(booted(root, ZONE, devices))
        report.note("PID 1", system.run("/proc/1/exe --version").stdout.partition("\n")[0])
        terminal = Terminal(system, INSTALL)

        def save_logs() -> None:
            (out / "terminal.txt").write_text(terminal.screen)
            (out / "journal.txt").write_text(system.run("journalctl --unit chargetide").stdout)

        stack.callback(save_logs)
        stack.callback(terminal.process.kill)  # or it holds up the shutdown
        progress("installing")
        address = install(terminal, dialogue + other_answers(wallbox, online), wallbox, report)
        progress("waiting for the plan")
        judge_plan(address, car, online, report)
        judge_page(address, out / "page.png", report)
        status = system.run("cd /tmp && chargetide status")
        report.require("status needs no --config", status.returncode == 0, status.stderr)
        refusal = system.run(f"cd / && runuser -u {USER} -- chargetide status").stderr
        report.require("without sudo it says to use it", "sudo" in refusal, refusal)
        progress("waiting for a notification")
        judge_notification(wallbox, online, report)
        wallbox.reconnect()
        progress("breaking the set-up")
        judge_check(system, report)
        report.none("harm to the wallbox", list(wallbox.violations))


def main(
    out: Annotated[Path, typer.Option(help="For the terminal, the journal and the page.")],
    base: Annotated[
        Path | None, typer.Option(help="Keeps the clean system for the next run.")
    ] = None,
    at_home: Annotated[bool, typer.Option(help="Read the car through Home Assistant.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Install the last commit. Needs root, the network, debootstrap, nspawn and Chromium."""
    report = Report()
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        base, root = base or Path(scratch, "base"), Path(scratch, f"chargetide-{os.getpid()}")
        try:
            if not base.exists():
                progress("making a clean Debian system")
                bootstrap(base)
            subprocess.run(["cp", "--archive", base, root], check=True)
            subprocess.run(["git", "clone", "-q", "--no-local", CHECKOUT, root / CLONE], check=True)
            play(root, at_home, out, report)
        except (OSError, RuntimeError, ValueError, subprocess.SubprocessError) as error:
            report.require("every step ran", False, str(error))
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
