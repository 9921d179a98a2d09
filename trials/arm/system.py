"""Debian's arm64 Python with the aarch64 wheels, in a folder, run through QEMU."""

import platform
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from trials.harness.report import progress

CHECKOUT = Path(__file__).resolve().parents[2]
QEMU = "qemu-aarch64-static"
PROCESSOR = "cortex-a53"
DEBIAN_PACKAGES = "python3,libstdc++6,tzdata"
TEST_PACKAGES = ("pytest", "hypothesis")
GLIBC_MINORS = range(17, 37)  # up to Bookworm's
# LLVM reads this file to choose its instructions, and QEMU would show it this computer's.
CPUINFO = """\
processor\t: 0
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd03
CPU revision\t: 4
"""


def aarch64_options(python: str) -> list[str]:
    """Makes pip choose the wheels that it would choose on a Pi."""
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in GLIBC_MINORS)]
    platforms = [f"--platform={tag}_aarch64" for tag in tags]
    return [*platforms, f"--python-version={python}", "--only-binary=:all:"]


class ArmSystem:
    """Builds whatever `folder` lacks. The code that it runs is the checkout's."""

    def __init__(self, folder: Path) -> None:
        self._root, self._site = folder / "root", folder / "site"
        self.python, self.program = folder / "python", folder / "chargetide"
        folder.mkdir(parents=True, exist_ok=True)
        if not (self._root / "proc/cpuinfo").exists():
            self._extract_debian()
        self._interpreter = (self._root / "usr/bin/python3").resolve()
        self._install_wheels()
        self._write_launchers()

    def _extract_debian(self) -> None:
        progress("extracting Debian's arm64 Python")
        shutil.rmtree(self._root, ignore_errors=True)  # an attempt that was cut short
        patterns = ("sources.list", "sources.list.d/*.list", "sources.list.d/*.sources")
        sources = [file for pattern in patterns for file in Path("/etc/apt").glob(pattern)]
        suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
        options = ["--variant=extract", "--architectures=arm64", f"--include={DEBIAN_PACKAGES}"]
        subprocess.run(["mmdebstrap", "--quiet", *options, suite, self._root, *sources], check=True)
        (self._root / "proc").mkdir(exist_ok=True)
        (self._root / "proc/cpuinfo").write_text(CPUINFO)

    def _install_wheels(self) -> None:
        pins, installed = CHECKOUT / "constraints.txt", self._site / "constraints.txt"
        if installed.exists() and installed.read_text() == pins.read_text():
            return
        progress("installing the aarch64 wheels")
        shutil.rmtree(self._site, ignore_errors=True)
        options = aarch64_options(self._interpreter.name.removeprefix("python"))
        options += ["--quiet", f"--constraint={pins}", f"--target={self._site}"]
        pip = [sys.executable, "-m", "pip", "install", *options]
        subprocess.run([*pip, CHECKOUT, *TEST_PACKAGES], check=True)
        for package in ("controller", "hw"):  # it was installed for its dependencies and launcher
            shutil.rmtree(self._site / package)
        shutil.copy(pins, installed)

    def _write_launchers(self) -> None:
        """Python takes its launcher for `sys.executable`, so its children are emulated too."""
        settings = [f"PYTHONHOME={self._root / 'usr'}", f"PYTHONPATH={CHECKOUT}:{self._site}"]
        settings.append("PYTHONDONTWRITEBYTECODE=")  # compiling it on each start is slow here
        qemu = [QEMU, "-cpu", PROCESSOR, "-L", str(self._root), "-0", str(self.python)]
        _write_script(self.python, "env", *settings, *qemu, self._interpreter)
        _write_script(self.program, self.python, self._site / "bin/chargetide")


def _write_script(path: Path, *command: str | Path) -> None:
    path.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    path.chmod(0o755)
