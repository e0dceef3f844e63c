"""Remove the rows of deleted connections from a store that no daemon is using."""

from contextlib import closing
from pathlib import Path

from monitor.store.database import StoreError, has_daemon
from monitor.store.durable_state import DurableState
from monitor.store.reader import snapshot


def finish_deletions(directory: Path, now: int) -> bool:
    """Return False if a daemon has the store. It then does this work itself."""
    if has_daemon(directory):
        return False
    with snapshot(directory, now) as reader:
        config = reader.config
    try:
        # Recovery applies the new entries of the record.
        with closing(DurableState(directory, config, now)) as state:
            state.compact()
    except StoreError:
        if has_daemon(directory):  # it has just started
            return False
        raise
    return True
