"""A synthetic store with every table and every state key in use."""

import contextlib
from dataclasses import replace

from controller.control.commands.active import ActiveCommand, ActiveCommands
from controller.control.commands.audit import AuditEntry, EndedCommand, Response
from controller.control.history.saved_state import Changes, Snapshot
from controller.control.history.savings import Day, Deferred
from controller.demo.synthetic_prices import synthetic_prices
from controller.habits.history import Announcement, Charge, History, Session
from controller.habits.learning import learn
from controller.habits.surplus import HouseQuarter
from controller.service.store import Store
from controller.time import DAY_S, HOUR_S, iso
from trials.harness.synthetic import ZONE, past_history

NOW = 1_767_600_000.0
LATER = NOW + 2 * HOUR_S
COMMANDS = ActiveCommands(
    (
        ActiveCommand("grid", "g1", "limit", end=LATER, max_kw=4.2, max_export_kw=0.0),
        ActiveCommand("grid", "g2", "dispatch", start=LATER, end=LATER + HOUR_S, kw=-3.7),
        ActiveCommand("grid", "g3", "price_offset", start=NOW, end=LATER, per_kwh=-0.05),
        ActiveCommand("driver", "d1", "charge_now", end=LATER),
        ActiveCommand(
            "driver", "d2", "ready_by", soc=80, due=LATER, time_of_day="11:00", days=("mon",)
        ),
        ActiveCommand("driver", "d3", "pause", end=LATER),
        ActiveCommand("driver", "d4", "caution", level="careful"),
    )
)
SNAPSHOT = Snapshot(
    time=NOW,
    soc=54.5,
    session=Session(NOW - HOUR_S, NOW, 9.5, True, False),
    left_soc=70.0,
    starts=2,
    settled=NOW - HOUR_S,
    lead=Deferred(3.5, 0.25),
    responses={"g1": Response(600, 540, 0.7, 0.1, 4.2)},
)


def fill(config, days):
    history = past_history(NOW, days)
    charges = [
        Charge(session.start, session.start + 900, 50, 7.4, 7.1) for session in history.sessions
    ]
    announcements = [Announcement(s.end, s.end, 120, s.start) for s in history.sessions[::3]]
    midnights = [NOW - day * DAY_S for day in range(days, 0, -1)]
    audit = [
        AuditEntry(t, "grid", f"old{t:.0f}", "accepted", "accepted", "{}", "ab") for t in midnights
    ]
    audit += [
        AuditEntry(NOW, "driver", None, "refused", "it is not JSON"),
        AuditEntry(
            NOW, "grid", "g0", "ended", "its time ran out", "", "", 3600, 1800, 1.5, 0.25, 4.2
        ),
    ]
    changes = Changes(
        snapshot=SNAPSHOT,
        commands=COMMANDS,
        reports=(
            EndedCommand("g0", NOW, "its time ran out", None, 3600, Response(3600, 1800, 1.5)),
        ),
        habits=learn(History(), NOW, config),
        prices=[synthetic_prices(NOW, 1 + days // 40, ZONE, seed=0)],
        history=[replace(history, charges=charges, announcements=announcements)],
        days=[Day(iso(t)[:10], 10, 1.5, 10.5, 2.25, 0.75, 4.5, 2) for t in midnights],
        audit=audit,
        house=[
            HouseQuarter(NOW - 900 * (n + 1), NOW - 900 * n, -0.4, 1.5 if n % 2 else None)
            for n in range(days)
        ],
    )
    with contextlib.closing(Store(config)) as store:
        assert store.save(changes), store.failure
    return config.state_dir / "chargetide.db"


def opened(config):
    """The store after a start, with what it then held."""
    with contextlib.closing(Store(config)) as store:
        return store, store.load(), store.history()
