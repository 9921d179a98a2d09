"""The script's own logic, below a scratch folder, with stand-ins for systemctl, pip and so on."""

import re
import stat
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
SCRIPT = HERE.parents[1] / "systemd/install.sh"
STAND_INS = """
apt-get chown getconf groupadd id install journalctl python3 runuser sleep sync systemctl useradd
userdel
"""
CONFIG = "[battery]\ncapacity_kwh = 60\n"


class System:
    def __init__(self, root):
        self.root = root
        self.config = root / "etc/chargetide/config.toml"
        self.store = root / "var/lib/chargetide/chargetide.db"
        for folder in ("run/systemd/system", "bin"):
            (root / folder).mkdir(parents=True)
        for name in STAND_INS.split():
            (root / "bin" / name).symlink_to(HERE / "stand_in.sh")

    def install(self, *arguments, config=None, **environment):
        if config:
            (self.root / "given.toml").write_text(config)
            arguments = "--config", self.root / "given.toml"
        environment |= {
            "PATH": f"{self.root}/bin:/usr/bin:/bin",
            "CHARGETIDE_ROOT": self.root,
            "PYTHON": "python3",
            "REAL_PYTHON": sys.executable,
        }
        return subprocess.run(
            [SCRIPT, *arguments], env=environment, input="", capture_output=True, text=True
        )

    @property
    def running(self):
        file = self.root / "running"
        return Path(file.read_text().strip()) if file.exists() else None

    @property
    def releases(self):
        return list(self.root.glob("opt/chargetide/releases/*"))


@pytest.fixture
def system(tmp_path):
    return System(tmp_path)


@pytest.fixture
def installed(system):
    result = system.install(config=CONFIG)
    assert result.returncode == 0, result.stderr
    assert [system.running] == system.releases
    system.store.write_text("history")
    return system


def test_an_upgrade_keeps_configuration_and_state_and_removes_the_old_release(installed):
    old = installed.running
    assert installed.install().returncode == 0
    assert installed.releases == [installed.running] != [old]
    assert (installed.config.read_text(), installed.store.read_text()) == (CONFIG, "history")


@pytest.mark.parametrize("failure", ["pip", "config", "compile", "start", "crash"])
def test_a_failed_upgrade_leaves_the_old_release_running_as_it_was(installed, failure):
    old = installed.running
    config = CONFIG + ("capacity = 1" if failure == "config" else "max_soc = 80")
    result = installed.install(config=config, FAIL=failure)
    assert result.returncode != 0 and "upgrade failed" in result.stderr
    assert installed.releases == [installed.running] == [old]
    assert (installed.config.read_text(), installed.store.read_text()) == (CONFIG, "history")


def test_an_upgrade_goes_on_if_the_compile_runs_out_of_memory(installed):
    old = installed.running
    result = installed.install(FAIL="memory")
    assert result.returncode == 0 and "Memory ran out" in result.stdout
    assert installed.releases == [installed.running] != [old]
    assert (installed.root / "compile_rank").read_text() == "1000\n"


@pytest.mark.parametrize(("failure", "words"), [("", "All is well"), ("check", "Fix what")])
def test_it_ends_with_a_check_of_the_running_release_and_keeps_it(system, failure, words):
    result = system.install(config=CONFIG, FAIL=failure)
    assert result.returncode == 0 and [system.running] == system.releases
    assert words in result.stdout.partition(f"checked {system.running}")[2]


def test_files_beside_the_configuration_get_its_folder_s_group(installed):
    assert installed.config.parent.stat().st_mode & stat.S_ISGID


def test_it_installs_every_extra_that_an_answer_can_need():
    project = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]
    extras = re.search("^EXTRAS=(.*)", SCRIPT.read_text(), re.MULTILINE)[1].split(",")
    assert set(extras) == set(project["optional-dependencies"]) - {"dev", "fleet", "grid"}


def test_a_failed_first_install_leaves_no_service(system):
    assert system.install(config=CONFIG, FAIL="start").returncode != 0
    assert not system.running and not system.releases
    assert not list(system.root.glob("etc/systemd/system/*"))


def test_removing_keeps_configuration_and_state_and_purging_does_not(installed):
    assert installed.install("--remove").returncode == 0
    assert not installed.running and not installed.releases
    assert installed.config.exists() and installed.store.exists()
    assert installed.install("--purge").returncode == 0
    assert not list(installed.root.rglob("*chargetide*"))


@pytest.mark.parametrize(
    ("environment", "cause"), [({"BITS": "32"}, "32-bit OS"), ({}, "give --config")]
)
def test_it_refuses_before_it_changes_anything(system, environment, cause):
    result = system.install(**environment)
    assert result.returncode == 2 and cause in result.stderr
    assert not list(system.root.rglob("*chargetide*"))
