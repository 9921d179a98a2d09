"""What survives a power cut: one SQLite file in the state folder."""

from controller.service.store.archive import seed_history
from controller.service.store.database import Store
from controller.service.store.lock import exclusive

__all__ = ["Store", "exclusive", "seed_history"]
