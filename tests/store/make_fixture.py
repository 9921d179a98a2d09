"""Writes the fixture of today's format: python -m tests.store.make_fixture"""

import sqlite3
import tempfile
from pathlib import Path

from controller.config import Config
from controller.service.store.schema import MIGRATIONS
from tests.store.filled import fill

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        config = Config(timezone="Europe/Copenhagen", state_dir=folder)
        lines = sqlite3.connect(fill(config, days=4)).iterdump()
        dump = "\n".join(lines).replace(folder, "/var/lib/chargetide")
    version = len(MIGRATIONS)
    with (Path(__file__).with_name("formats") / f"{version}.sql").open("x") as file:
        file.write(f"-- A synthetic store.\nPRAGMA user_version = {version};\n{dump}\n")
