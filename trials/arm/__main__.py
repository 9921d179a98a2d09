"""Compiles the kernels for ARM, proves them, loads them from the cache and runs the daemon."""

import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import JsonOption
from controller.config import load_config
from controller.prices.series import PriceSeries
from controller.service.kernel_cache import CACHE_VARIABLE
from controller.service.store import seed_history
from controller.time import HOUR_S
from hw.clock import SystemClock
from hw.sim.broker import Mosquitto
from hw.sim.car import SimulatedCar
from hw.sim.serial_line import LineEmulator
from hw.sim.wire import Wire
from trials.arm.system import CHECKOUT, PROCESSOR, QEMU, ArmSystem
from trials.harness.operator import Operator
from trials.harness.process import running, wait_for, write_config
from trials.harness.report import Report, progress
from trials.harness.synthetic import past_history

PROOFS = "tests/planning/test_proofs.py"
PATIENCE_S = 900
IDENTIFY = """
import platform, llvmlite.binding
print(platform.machine(), llvmlite.binding.get_host_cpu_name())
"""
LOAD = """
import json, sys
from controller.benchmark.cases import commuter_problem
from controller.benchmark.timing import agreement
from controller.service import kernel_cache
children = []
kernel_cache.run_child = children.append
kernel_cache.warm_up()
compiled = bool(children) or "scipy.linalg" in sys.modules
print(json.dumps(agreement(commuter_problem()) | {"compiled": compiled}))
"""


def call(*command: str | Path) -> str:
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError((done.stdout + done.stderr)[-2000:])
    return done.stdout


def compile_kernels(arm: ArmSystem, report: Report) -> None:
    found = call(arm.python, "-c", IDENTIFY).split()
    report.require(f"it compiles for a {PROCESSOR}", found == ["aarch64", PROCESSOR], str(found))
    progress("compiling")
    before_s = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    call(arm.python, "-c", "from controller.service.kernel_cache import warm_up; warm_up()")
    taken_s = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before_s
    report.note("CPU time of the emulated compile, s", round(taken_s))


def load_kernels(arm: ArmSystem, report: Report) -> None:
    progress("loading from the cache")
    found = json.loads(call(arm.python, "-c", LOAD))
    report.require("the kernels load without compiling", not found["compiled"], "they compiled")
    report.below("choices unlike NumPy's, %", 100 * (1 - found["same_choices"]), 1)
    report.below("largest gap to NumPy's cost, millionths", 1e6 * found["largest_cost_gap"], 1000)


def prove(arm: ArmSystem, report: Report) -> None:
    progress("running the proofs")
    output = call(arm.python, "-m", "pytest", "--quiet", "-p", "no:cacheprovider", PROOFS)
    summary = output.splitlines()[-1]
    passed = re.match(r"(\d+) passed", summary)
    report.require("no proof is skipped", "skipped" not in summary, summary)
    report.note("proofs passed", int(passed[1]) if passed else summary)


def follow_prices(arm: ArmSystem, folder: Path, report: Report) -> None:
    """The device and the broker run natively. Only the daemon and its children are emulated."""
    progress("running the daemon")
    with Mosquitto() as broker, Operator(broker.settings) as operator, Wire() as wire:
        port = {"backend": "serial", "port": wire.path}
        path = write_config(
            folder,
            vehicle=port,
            charger=port | {"min_on_s": 0, "min_off_s": 0},
            mqtt=broker.settings.model_dump(exclude_unset=True) | {"share_flexibility": True},
        )
        config = load_config(path)
        seed_history(config.state_dir, past_history(time.time(), 60))
        car = SimulatedCar(config.battery.rating, SystemClock(), soc=80)
        with (
            LineEmulator(car, wire, checksum=False) as device,
            running(path, program=arm.program) as controller,
        ):

            def follows(per_kwh: float, kw: float, reason: str) -> None:
                def done() -> bool:
                    time.sleep(0.5)
                    status = controller.status()
                    seen = status.get("price_per_kwh"), device.set_kw, status.get("reason_code")
                    return seen == (per_kwh, kw, reason)

                operator.prices(_prices(per_kwh))
                wait_for(f"{kw:g} kW at a price of {per_kwh:g}", done, PATIENCE_S)
                report.note(f"at a price of {per_kwh:g} the device is set to, kW", kw)

            follows(2.9, 0, "waiting")
            wait_for("a refit", controller.has_learnt, PATIENCE_S)
            follows(-0.5, config.battery.charge_kw, "charging")
            follows(2.8, 0, "waiting")
            controller.process.terminate()
            code = controller.process.wait(PATIENCE_S)
            report.require("it stops cleanly", code == 0, controller.log.read_text()[-2000:])
            wait_for("the release", lambda: device.set_kw == config.battery.charge_kw)
            lines = controller.log.read_text().splitlines()
            report.none("errors in its log", [line for line in lines if "Traceback" in line])


def _prices(now_per_kwh: float) -> PriceSeries:
    """One price for three hours, and an ordinary one after them."""
    starts = [(time.time() // HOUR_S + hour) * HOUR_S for hour in range(48)]
    prices = [now_per_kwh] * 3 + [0.2] * 45
    return PriceSeries.of((t, t + HOUR_S, price) for t, price in zip(starts, prices, strict=True))


def main(
    root: Annotated[Path, typer.Option(help="Kept for the next run.")] = CHECKOUT / "build/arm",
    as_json: JsonOption = False,
) -> None:
    """Run on an emulated Cortex-A53. That shows correctness, and says nothing of speed."""
    if missing := [tool for tool in ("mmdebstrap", QEMU, "mosquitto") if not shutil.which(tool)]:
        sys.exit(f"{missing[0]} is missing: apt install mmdebstrap qemu-user-static mosquitto")
    report, arm = Report(), ArmSystem(root.resolve())
    with tempfile.TemporaryDirectory() as scratch:
        os.environ[CACHE_VARIABLE] = f"{scratch}/cache"
        try:
            compile_kernels(arm, report)
            load_kernels(arm, report)
            prove(arm, report)
            follow_prices(arm, Path(scratch), report)
        except (RuntimeError, TimeoutError) as error:
            report.require("every step ran", False, str(error))
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
