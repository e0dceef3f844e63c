"""How much history a store keeps. History is deleted only on purpose.

The store has its own copy of the retention, and of the time from which it is counted back. Neither
simply follows the configuration or the clock, because a typing error, a start without `--config`
or a wrong clock would then delete history at once. Until an operator confirms the deletion, the
store keeps its longer retention, and deletes history no faster than the daemon runs.
"""

import sqlite3
from pathlib import Path

import msgspec

from monitor.core.times import DAY, FOREVER
from monitor.store.database import Statement, editing, get_meta, set_meta
from monitor.store.record import Decision, add_decision


class Confirmation(msgspec.Struct):
    """An operator has agreed to keep only `seconds` of history, counted back from `time`."""

    seconds: int
    time: int


class Retention(msgspec.Struct):
    seconds: int
    as_of: int = 0
    # The cutoff of the last deletion that found any history. Before it, history is incomplete.
    deleted_until: int = 0
    last_confirmation: Confirmation | None = None

    @property
    def cutoff(self) -> int:
        return max(self.deleted_until, self.as_of - self.seconds)

    def confirm(self, confirmation: Confirmation, now: int) -> None:
        self.last_confirmation = confirmation
        self.seconds = confirmation.seconds
        self.as_of = max(self.as_of, min(confirmation.time, now))

    def advance(self, now: int, run_seconds: int, first_event: int) -> None:
        """Move the cutoff. `run_seconds` is how long the daemon has run since the last call."""
        is_small_step = now - self.as_of <= run_seconds + DAY
        if is_small_step or first_event >= now - self.seconds:
            self.as_of = max(self.as_of, now)
        else:
            self.as_of += run_seconds
        if first_event < self.cutoff:
            self.deleted_until = self.cutoff

    def awaits_confirmation(self, configured: int, now: int, first_event: int) -> bool:
        is_late = now - self.as_of > DAY and first_event < now - configured
        return configured < self.seconds or is_late

    def rewind(self, second: int) -> None:
        self.as_of, self.deleted_until = min(self.as_of, second), min(self.deleted_until, second)

    def save(self) -> Statement:
        return set_meta("retention", self)


def load_retention(
    database: sqlite3.Connection, seconds: int, kept_from: int, caught_up: int, first_event: int
) -> Retention:
    """Format 1 has no record of its own, so one is made from the other arguments."""
    deleted_until = min(kept_from, caught_up) if first_event < kept_from else 0
    first = Retention(
        seconds, min(kept_from + seconds, caught_up) if kept_from else 0, deleted_until
    )
    retention: Retention = get_meta(database, "retention", Retention, first)
    if not retention.as_of and first_event < FOREVER:
        retention.as_of = caught_up
    return retention


def load_confirmation(database: sqlite3.Connection) -> Confirmation | None:
    confirmation: Confirmation | None = get_meta(database, "deletion", Confirmation, None)
    return confirmation


def confirm_deletion(
    directory: Path, confirmation: Confirmation, author: str | None = None, reason: str = ""
) -> None:
    entry = Decision(
        "prune",
        "Confirmed the deletion of old history.",
        confirmation.time,
        author,
        reason,
        until=max(0, confirmation.time - confirmation.seconds),
        names=("*",),
        details={"retention_seconds": confirmation.seconds},
    )
    with editing(directory) as database:
        database.execute(*set_meta("deletion", confirmation))
        add_decision(database, entry)
