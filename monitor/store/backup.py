"""A consistent copy of a store, taken while the daemon writes."""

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
    """The copy is itself a store. It appears whole or not at all. Gives its size in bytes."""
    copy, draft = destination / DATABASE_NAME, destination / "availmon.partial"
    if destination.is_file() or any(destination.glob(f"{DATABASE_NAME}*")):
        raise UsageError(
            f"{destination} exists, and is not to be overwritten; name a new directory"
        )
    with explained(store), closing(open_for_reading(store)) as source:
        destination.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(draft, isolation_level=None)) as target:
                try:
                    # In one step, which is one read transaction and so one instant.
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
