"""A small disk that can really be filled or made read-only. Only this process sees it."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

UNSHARE = ("unshare", "--map-root-user", "--mount")
SECTOR_BYTES = 512
INSIDE = "CHARGETIDE_TRIAL_OWNS_MOUNTS"


def may_mount() -> bool:
    try:
        return not subprocess.run([*UNSHARE, "true"], capture_output=True).returncode
    except FileNotFoundError:
        return False


def own_mounts() -> None:
    """Starts this program again, in a namespace where it may mount without being root."""
    if INSIDE in os.environ:
        return
    if not may_mount():
        sys.exit("this trial mounts a scratch disk, for which `unshare` must work; try with sudo")
    command = [*UNSHARE, sys.executable, *sys.orig_argv[1:]]
    os.execvpe(UNSHARE[0], command, {**os.environ, INSIDE: "1"})


class Card:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._filler = folder / "filler"

    def fill(self) -> None:
        with contextlib.suppress(OSError), self._filler.open("ab", buffering=0) as file:
            while file.write(bytes(1 << 20)):
                pass

    def free(self) -> None:
        self._filler.unlink(missing_ok=True)

    def set_writable(self, writable: bool) -> None:
        """Linux makes it read-only only while no file on it is open for writing."""
        _mount("-o", f"remount,{'rw' if writable else 'ro'}", self.folder)


@contextlib.contextmanager
def mounted_card(folder: Path) -> Iterator[Card]:
    folder.mkdir()
    _mount("-t", "tmpfs", "-o", "size=48m", "card", folder)
    try:
        yield Card(folder)
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextlib.contextmanager
def counting_card(folder: Path) -> Iterator[Callable[[], int]]:
    """Mounts ext4, as on a Pi, and yields a count of the bytes written to it. It needs root."""
    image = folder.with_suffix(".img")
    options = ("-q", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0")
    subprocess.run(["mkfs.ext4", *options, image, "64M"], check=True, capture_output=True)
    folder.mkdir()
    _mount("-o", "loop,noatime", image, folder)
    device = folder.stat().st_dev
    counters = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")

    def written() -> int:
        subprocess.run(["sync", "--file-system", folder], check=True)
        return int(counters.read_text().split()[6]) * SECTOR_BYTES

    try:
        yield written
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def _mount(*arguments: str | Path) -> None:
    subprocess.run(["mount", "--options-mode=ignore", *arguments], check=True)
