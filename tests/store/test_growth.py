import contextlib

from controller.control.commands.audit import AuditEntry
from controller.control.history.saved_state import Changes
from controller.demo.synthetic_prices import synthetic_prices
from controller.habits.history import Charge, History, Session, Trip, Uptime
from controller.service.store import Store
from controller.service.store.serialization import MAX_REFUSALS
from controller.service.store.tables import HISTORY
from controller.time import DAY_S
from tests.store.filled import NOW, opened
from trials.harness.synthetic import ZONE


def era(number):
    """More of everything than is kept, except audit entries."""
    start = NOW + number * 130 * DAY_S
    times = [(start + 100.5 * n, start + 100.5 * n + 50) for n in range(10_100)]
    history = History(
        [Trip(*span, 1.5, 0.3) for span in times],
        [Session(*span, 1.5) for span in times],
        [Uptime(*span) for span in times],
        [Charge(*span, 50.5, 7.4, 7.1) for span in times],
    )
    return Changes(history=[history], prices=[synthetic_prices(start, 130, ZONE, seed=0)])


def test_the_file_stops_growing_and_keeps_the_newest(config):
    sizes = []
    with contextlib.closing(Store(config)) as store:
        for number in range(3):
            changes = era(number)
            assert store.save(changes)
            sizes.append((config.state_dir / "chargetide.db").stat().st_size)
        history = store.history()
    assert sizes[2] <= sizes[1] * 1.01
    for table in HISTORY:
        newest = getattr(changes.history[0], table.field)[-table.max_rows :]
        assert getattr(history, table.field) == newest


def test_a_flood_of_refusals_does_not_push_out_accepted_commands(config):
    with contextlib.closing(Store(config)) as store:
        store.save(Changes(audit=[AuditEntry(NOW, "grid", "good", "accepted")]))
        for _ in range(11):
            store.save(Changes(audit=[AuditEntry(NOW, "grid", "bad", "refused")] * MAX_REFUSALS))
    assert [entry.id for entry in opened(config)[1].accepted] == ["good"]


def test_a_start_with_nothing_new_writes_nothing(config, file):
    opened(config)
    before = file.stat().st_mtime_ns, file.read_bytes()
    opened(config)
    assert (file.stat().st_mtime_ns, file.read_bytes()) == before


def test_a_record_that_cannot_be_stored_blocks_nothing_and_is_not_damage(config):
    odd = Changes(
        audit=[AuditEntry(NOW, "grid", "a", "accepted", "unknown key \ud800")],
        history=[History(trips=[Trip(NOW, NOW - 5), Trip(NOW + 1, NOW + 5)])],
    )
    with contextlib.closing(Store(config)) as store:
        assert store.save(odd)
    store, saved, history = opened(config)
    assert store.repair is None
    assert saved.accepted[0].reason == r"unknown key \ud800"
    assert history.trips == [Trip(NOW + 1, NOW + 5)]
