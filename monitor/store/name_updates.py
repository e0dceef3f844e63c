"""Bring a daemon's connections, live figures and stored rows in line with a renaming or deletion.

Each entry of the record takes one transaction, which also notes that the entry is done. After a
crash, the store therefore has either the old rows and an entry to do, or the new rows.
"""

from collections.abc import Callable

from monitor.core.accounting.exclusions import Exclusions
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.replacing import follow_replacements, kept_counters
from monitor.core.names import is_original
from monitor.store.checkpoint import Checkpointer, Job
from monitor.store.database import set_meta
from monitor.store.reader import NAMES_KEY, StoreReader
from monitor.store.record import Decision


def update_names(
    entry: Decision,
    reader: StoreReader,
    live: LiveFigures,
    checkpointer: Checkpointer,
    exclusions: Callable[[], Exclusions],
) -> Job:
    """A checkpoint must come just before, and no message may be applied in between.

    The reason is that recovery applies the whole journal with the names of the saved connections.
    """
    state = reader.state
    deleted = entry.details.get("deleted")
    gone = {deleted, *state.names.former_names(deleted)} if deleted else set()
    senders = {share.sent for name in entry.names for share in state.names.shares_of(name)}
    owners = {share.owner for sent in senders for share in state.names.shares_in(sent)}
    counters = kept_counters(live, {*entry.names, *senders, *owners})
    rebuilt = reader.apply_name_entry(entry)
    live.exclusions = exclusions()
    follow_replacements(
        live,
        [name for name in rebuilt if not is_original(name)],
        {name: kept for name, kept in counters.items() if name not in gone},
        state.policy.configured_connections,
    )
    statements, after_commit = checkpointer.replace(rebuilt)
    saving_calls = reader.calls.save()
    shown = {each.name: each.counter_snapshot() for each in live.all_figures()}
    yield [
        *statements,
        *next(saving_calls, []),
        *reader.set_aside.hand_over({name: each.continues for name, each in rebuilt.items()}),
        set_meta("early_events", state.early_events()),
        set_meta("shown", shown | live.exported_counters),
        set_meta(NAMES_KEY, entry.number),
    ]
    next(saving_calls, None)
    for release in after_commit:
        release()
