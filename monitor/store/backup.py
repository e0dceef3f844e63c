"""Make a consistent copy of a store, even while the daemon writes to it."""

import sqlite3
from pathlib import Path

from monitor.core.errors import UsageError
from monitor.store.database import (
    DATABASE_NAME,
    StoreError,
    copy_database,
    explained,
    sync_directory,
)


def back_up(store: Path, destination: Path) -> int:
    """Copy the store, and return the size of the copy in bytes.

    The copy is itself a store, with the same format. If the backup fails, no partial copy is left.
    """
    copy, draft = destination / DATABASE_NAME, destination / "availmon.partial"
    if destination.is_file() or any(destination.glob(f"{DATABASE_NAME}*")):
        raise UsageError(
            f"{destination} already exists and will not be overwritten; name a new directory"
        )
    with explained(store):
        try:
            copy_database(store, draft)
        except sqlite3.OperationalError as error:
            raise StoreError(
                f"cannot copy {store} to {destination} ({error}); check both disks"
            ) from None
    draft.rename(copy)
    sync_directory(destination)
    return copy.stat().st_size
