import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.cli import PROGRAM

FOLDER = Path(__file__).resolve().parents[2] / "systemd"
UNIT = (FOLDER / "chargetide.service").read_text()


def run(tool, *arguments):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not on the PATH")
    done = subprocess.run([tool, *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_systemd_finds_nothing_wrong(tmp_path):
    unit = tmp_path / "chargetide.service"
    unit.write_text(UNIT.replace("/opt/chargetide/current/bin/chargetide", PROGRAM))
    assert run("systemd-analyze", "verify", unit) == (0, "")


def test_its_exposure_is_at_most_2():
    unit = FOLDER / "chargetide.service"
    code, text = run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
    assert code == 0, text


def test_no_hardening_shuts_out_numba_or_the_devices():
    keys = set(re.findall(r"^(\w+)=", UNIT, re.MULTILINE))
    assert not keys & {"MemoryDenyWriteExecute", "PrivateDevices", "PrivateUsers", "ProcSubset"}


def test_the_scripts_pass_shellcheck():
    assert run("shellcheck", FOLDER / "install.sh", FOLDER / "chargetide") == (0, "")
