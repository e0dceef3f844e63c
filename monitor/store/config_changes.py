"""Enter a changed configuration in the record."""

from monitor.config import Config
from monitor.store.database import Transaction


def recorded_changes(old: Config | None, new: Config, now: int) -> Transaction:
    return []
