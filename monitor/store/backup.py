"""Make a consistent copy of a store, even while the daemon writes to it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from monitor.core.errors import UsageError
from monitor.store.database import (
    DATABASE_NAME,
    StoreError,
    check_integrity,
    explained,
    open_for_reading,
    sync_directory,
)


def back_up(store: Path, destination: Path) -> int:
    """Copy the store, and return the size of the copy in bytes.

    The copy is itself a store. If the backup fails, no partial copy is left.
    """
    copy, draft = destination / DATABASE_NAME, destination / "availmon.partial"
    if destination.is_file() or any(destination.glob(f"{DATABASE_NAME}*")):
        raise UsageError(
            f"{destination} already exists and will not be overwritten; name a new directory"
        )
    with explained(store), closing(open_for_reading(store)) as source:
        destination.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(draft, isolation_level=None)) as target:
                try:
                    # Copy in one step. That is one read transaction, so the copy is consistent.
                    source.backup(target)
                except sqlite3.OperationalError as error:
                    raise StoreError(
                        f"cannot copy {store} to {destination} ({error}); check both disks"
                    ) from None
                target.execute("PRAGMA journal_mode = DELETE")
                check_integrity(target, store)
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.rename(copy)
        finally:
            draft.unlink(missing_ok=True)
    sync_directory(destination)
    return copy.stat().st_size
