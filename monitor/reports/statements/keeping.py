"""Keeps the adjustments that no statement has carried yet, before retention deletes their period.

Afterwards they cannot be calculated again. Closing the statement that carries them removes them.
"""

from pathlib import Path

import msgspec

from monitor.core.times import DAY
from monitor.reports.query import Query
from monitor.reports.statements.evidence_file import evidence_for
from monitor.reports.statements.ledger import Closing
from monitor.reports.statements.model import KeptAdjustments
from monitor.reports.statements.reading import Opened, Selection, opened
from monitor.store import statements as stored
from monitor.store.database import editing
from monitor.store.reader import snapshot

# A daemon that was stopped deletes up to one more day at its start, without a confirmation.
_AHEAD = 2 * DAY


def keep_adjustments(directory: Path, now: int) -> None:
    with snapshot(directory, now) as reader:
        cutoff = now - reader.config.store.retention + _AHEAD
        due = {
            each.id
            for each in stored.closings_in_force(reader.database)
            if reader.kept_from <= each.details.get(stored.NEEDS_FROM, each.since) < cutoff
        }
    if not due:
        return
    with opened(Selection(directory, Query(f"@{now}", f"@{now + 1}")), now) as store:
        revision = stored.revision(store.database)
        # The store's configuration would not give the figures of one that was closed with another.
        changes = [
            (each, kept)
            for each in store.closings
            if each.decision.id in due and each.claims and not each.closed.has_own_config
            if (kept := _to_keep(store, each)) != each.kept
        ]
    if changes:
        with editing(directory) as database:
            # After a closing or a reopening, the next call finds what is still to be carried.
            for each, kept in changes if stored.revision(database) == revision else ():
                data = msgspec.json.encode(kept) if kept else None
                stored.set_kept_adjustments(database, str(each.statement.digest), data)


def _to_keep(store: Opened, closing: Closing) -> KeptAdjustments | None:
    pending, calculation = store.builder.pending(closing)
    adjustments = [msgspec.structs.replace(e, carried_to=None) for e in pending if e.carried_to]
    if not adjustments:
        return None
    if closing.kept and closing.kept.adjustments == adjustments:
        return closing.kept
    evidence = msgspec.json.encode(evidence_for(store.dataset, calculation))
    return KeptAdjustments(adjustments, calculation, msgspec.Raw(evidence))
