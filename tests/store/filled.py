"""A synthetic store with every table and every state key in use."""

import contextlib
from dataclasses import replace

from controller.control.commands.agenda import Agenda, Order
from controller.control.commands.audit import Entry, Response
from controller.control.records.ledger import Day, Lead
from controller.control.records.memory import Changes, Snapshot
from controller.demo.synthetic import synthetic_prices
from controller.habits.history import Charge, History, Stay
from controller.habits.learning import learn
from controller.instants import DAY_S, HOUR_S, iso
from controller.service.store import Store
from trials.harness.synthetic import ZONE, past_history

NOW = 1_767_600_000.0
LATER = NOW + 2 * HOUR_S
AGENDA = Agenda(
    (
        Order("grid", "g1", "limit", end=LATER, max_kw=4.2, max_export_kw=0.0),
        Order("grid", "g2", "dispatch", start=LATER, end=LATER + HOUR_S, kw=-3.7),
        Order("grid", "g3", "price_offset", start=NOW, end=LATER, per_kwh=-0.05),
        Order("driver", "d1", "charge_now", end=LATER),
        Order("driver", "d2", "ready_by", soc=80, due=LATER, time_of_day="11:00", days=("mon",)),
        Order("driver", "d3", "pause", end=LATER),
        Order("driver", "d4", "caution", level="careful"),
    )
)
SNAPSHOT = Snapshot(
    time=NOW,
    soc=54.5,
    stay=Stay(NOW - HOUR_S, NOW, 9.5, True, False),
    left_soc=70.0,
    starts=2,
    settled=NOW - HOUR_S,
    lead=Lead(3.5, 0.25),
    responses={"g1": Response(600, 540, 0.7, 0.1, 4.2)},
)


def fill(config, days):
    history = past_history(NOW, days)
    charges = [Charge(stay.start, stay.start + 900, 50, 7.4, 7.1) for stay in history.stays]
    midnights = [NOW - day * DAY_S for day in range(days, 0, -1)]
    audit = [Entry(t, "grid", f"old{t:.0f}", "accepted", "accepted", "{}", "ab") for t in midnights]
    audit += [
        Entry(NOW, "driver", None, "refused", "it is not JSON"),
        Entry(NOW, "grid", "g0", "ended", "its time ran out", "", "", 3600, 1800, 1.5, 0.25, 4.2),
    ]
    changes = Changes(
        snapshot=SNAPSHOT,
        agenda=AGENDA,
        habits=learn(History(), NOW, config),
        prices=[synthetic_prices(NOW, 1 + days // 40, ZONE, seed=0)],
        history=[replace(history, charges=charges)],
        days=[Day(iso(t)[:10], 10, 1.5, 10.5, 2.25, 0.75) for t in midnights],
        audit=audit,
    )
    with contextlib.closing(Store(config)) as store:
        assert store.save(changes), store.failure
    return config.state_dir / "chargetide.db"


def opened(config):
    """The store after a start, with what it then held."""
    with contextlib.closing(Store(config)) as store:
        return store, store.load(), store.history()
