import contextlib
import sys
from dataclasses import asdict

from controller.cli.output import ConfigOption, JsonOption, print_json


def command(config_file: ConfigOption, as_json: JsonOption = False) -> None:
    """Print the log of commands as CSV.

    Each grid command comes with the energy metered during it.

    \b
    Example:
      chargetide audit --config config.toml > audit.csv
    """
    from controller.config import load_config
    from controller.files.csv_output import write_csv
    from controller.service.store import connect_to_read
    from controller.service.store.tables import AUDIT
    from controller.time import iso

    config = load_config(config_file, needs_battery=False)
    with contextlib.closing(connect_to_read(config.state_dir)) as db:
        entries = AUDIT.read(db)
    columns = [column for column in AUDIT.columns if column != "digest"]
    records = (asdict(entry) | {"time": iso(entry.time, config.zone)} for entry in entries)
    rows = [[record[column] for column in columns] for record in records]
    if as_json:
        print_json({"entries": [dict(zip(columns, row, strict=True)) for row in rows]})
    else:
        write_csv(sys.stdout, columns, rows)
