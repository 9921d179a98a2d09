import contextlib
import csv
import io

import pytest

from controller.control.commands.audit import AuditEntry
from controller.control.history.saved_state import Changes
from controller.service.store import Store
from tests.store.filled import NOW
from tests.support.cli import chargetide


def audit_csv(config_file):
    return list(csv.DictReader(io.StringIO(chargetide("audit", "-c", config_file).out)))


def test_the_metered_response_is_exported_in_local_time(config_file, file):
    assert audit_csv(config_file)[-1] == {
        "time": "2026-01-05T09:00:00+01:00",
        "source": "grid",
        "id": "g0",
        "event": "ended",
        "reason": "its time ran out",
        "command": "",
        "observed_s": "3600.0",
        "metered_s": "1800.0",
        "imported_kwh": "1.5",
        "exported_kwh": "0.25",
        "peak_kw": "4.2",
    }


@pytest.mark.parametrize(
    ("id", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("@A1", "'@A1"),
        ("a;=1", "a;'=1"),
        ('a,"b"', 'a,"b"'),
        ("O'Neill)", "O'Neill)"),
        ("007", "007"),
        ("blåbær", "blåbær"),
    ],
)
def test_a_senders_text_stays_text(config_file, config, id, cell):
    with contextlib.closing(Store(config)) as store:
        store.save(Changes(audit=[AuditEntry(NOW, "grid", id, "refused", id, id)]))
    (row,) = audit_csv(config_file)
    assert row["id"] == row["reason"] == row["command"] == cell
    assert chargetide("audit", "-c", config_file, "--json").json["entries"][0]["id"] == id
