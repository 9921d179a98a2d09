"""A clean Debian system that boots under systemd-nspawn, and a terminal on it."""

import contextlib
import os
import re
import select
import signal
import socket
import subprocess
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from trials.harness.process import wait_for

PACKAGES = (
    "systemd,systemd-sysv,dbus,python3,sudo,ca-certificates,tzdata"  # Raspberry Pi OS has all
)
USER = "pi"
CLONE = f"home/{USER}/chargetide"
ESCAPES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\r")


def bootstrap(base: Path) -> None:
    options = ["--variant=minbase", f"--include={PACKAGES}"]
    subprocess.run(["debootstrap", *options, "bookworm", base], check=True, capture_output=True)


class Debian:
    def __init__(self, init_pid: int) -> None:
        path = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
        self.enter = ["nsenter", f"--target={init_pid}", "--all", "env", "-i", path, "LANG=C.UTF-8"]

    def run(self, command: str) -> subprocess.CompletedProcess[str]:
        """As root."""
        return subprocess.run(
            [*self.enter, "sh", "-c", command], input="", capture_output=True, text=True
        )


@contextlib.contextmanager
def booted(root: Path, zone: str, devices: Mapping[str, str]) -> Iterator[Debian]:
    """It shares this computer's network. `devices` maps paths there to devices here."""
    (root / "etc/localtime").unlink()
    (root / "etc/localtime").symlink_to(f"/usr/share/zoneinfo/{zone}")
    (root / "etc/timezone").write_text(f"{zone}\n")
    (root / "etc/hosts").write_text(f"127.0.0.1 localhost {socket.gethostname()}\n")
    options = ["--quiet", "--register=no", "--keep-unit", "--console=pipe", "--timezone=off"]
    options += [f"--bind={here}:{there}" for there, here in devices.items()]
    nspawn = subprocess.Popen(
        ["systemd-nspawn", *options, "--boot", f"--directory={root}"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )

    def init_pid() -> int | None:
        with contextlib.suppress(OSError):
            for pid in Path(f"/proc/{nspawn.pid}/task/{nspawn.pid}/children").read_text().split():
                if Path(f"/proc/{pid}/comm").read_text() == "systemd\n":
                    return int(pid)
        return None

    try:
        system = Debian(wait_for("systemd", init_pid, 60))
        wait_for("the boot", lambda: system.run("systemctl is-system-running --wait").stdout, 60)
        system.run(
            f"useradd --shell /bin/bash {USER}; chown -R {USER}: /home/{USER}; "
            f"chmod 700 /home/{USER}; echo '{USER} ALL=NOPASSWD: ALL' >/etc/sudoers.d/{USER}"
        ).check_returncode()
        yield system
    finally:
        nspawn.send_signal(signal.SIGTERM)  # which shuts it down in good order
        nspawn.wait()


class Terminal:
    """One command, typed by the ordinary user in the clone."""

    def __init__(self, system: Debian, command: str) -> None:
        typed = f"stty cols 100 rows 40; cd /{CLONE}; {command}"
        user = ["TERM=xterm", "runuser", "-u", USER, "--"]
        self.process = subprocess.Popen(
            [*system.enter, *user, "script", "--quiet", "--return", "-c", typed, "/dev/null"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self._output, self._read_to = b"", 0

    @property
    def screen(self) -> str:
        return ESCAPES.sub("", self._output.decode(errors="replace"))

    def expect(self, pattern: str, patience_s: float = 900) -> re.Match[str]:
        assert self.process.stdout
        deadline, stream = time.monotonic() + patience_s, self.process.stdout.fileno()
        while not (found := re.compile(pattern).search(self.screen, self._read_to)):
            ready = select.select([stream], [], [], max(deadline - time.monotonic(), 0))[0]
            if not (more := ready and os.read(stream, 65536)):
                raise RuntimeError(f"{pattern!r} did not appear after: {self.screen[-1500:]}")
            self._output += more
        self._read_to = found.end()
        return found

    def answer(self, question: str, text: str, patience_s: float = 120) -> None:
        assert self.process.stdin
        self.expect(re.escape(question) + r"[^\n]*: $", patience_s)
        os.write(self.process.stdin.fileno(), f"{text}\n".encode())
