"""The store: one SQLite file in the state folder, with all that must survive a power cut."""

from controller.service.store.database import Store
from controller.service.store.history_export import seed_history
from controller.service.store.lock import exclusive
from controller.service.store.read_only import connect_to_read

__all__ = ["Store", "connect_to_read", "exclusive", "seed_history"]
