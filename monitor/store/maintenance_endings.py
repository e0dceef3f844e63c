"""Ends a maintenance entry early. Unlike a removal, this keeps the time before the end excluded."""

import json
import sqlite3
from dataclasses import replace
from pathlib import Path

from monitor.core.accounting.windows import limits_of, with_limits
from monitor.core.errors import UsageError
from monitor.core.times import FOREVER, format_time
from monitor.store.database import editing
from monitor.store.decisions import MaintenanceRecord, maintenance_records
from monitor.store.record import Decision, add_decision
from monitor.store.schedules import encode_schedule


class NoSuchEntry(UsageError):
    """The entry does not exist, or it was removed."""


def record_in_force(database: sqlite3.Connection, number: int) -> MaintenanceRecord:
    record = next((each for each in maintenance_records(database) if each.id == number), None)
    if record is None:
        raise NoSuchEntry(f"there is no maintenance {number}; see `availmon maintenance list`")
    if record.removed_at is not None:
        raise NoSuchEntry(
            f"maintenance {number} was already removed at {format_time(record.removed_at)}"
        )
    return record


def ended(record: MaintenanceRecord, at: int) -> MaintenanceRecord:
    """Return the record with an entry that excludes no second from `at` on."""
    start, end = limits_of(record.maintenance.when)
    if at >= end:
        raise UsageError(
            f"maintenance {record.id} already ends at {format_time(end)}; "
            "to make it longer, add another entry"
        )
    if at <= start:
        raise UsageError(
            f"maintenance {record.id} does not start before {format_time(at)}; "
            "to cancel it, remove it"
        )
    shorter = with_limits(record.maintenance.when, start, at)
    return replace(record, maintenance=replace(record.maintenance, when=shorter))


def end_maintenance(
    directory: Path, number: int, at: int, now: int, author: str, reason: str
) -> MaintenanceRecord:
    with editing(directory) as database:
        old = record_in_force(database, number)
        new = ended(old, at)
        # The longer form stays as a removed entry. The daemon notices the change by that row.
        why = f"maintenance {number} was ended early" + f": {reason}" * bool(reason)
        database.execute(
            "INSERT INTO maintenance "
            "(names, schedule, reason, added_at, added_by, removed_at, removed_by, removal_reason) "
            "SELECT names, schedule, reason, added_at, added_by, ?, ?, ? "
            "FROM maintenance WHERE id = ?",
            (now, author, why, number),
        )
        schedule = encode_schedule(new.maintenance.when)
        database.execute("UPDATE maintenance SET schedule = ? WHERE id = ?", (schedule, number))
        _, old_end = limits_of(old.maintenance.when)
        decision = Decision(
            "maintenance",
            f"Ended maintenance {number} at {format_time(at)}.",
            now,
            author,
            reason,
            since=at,
            until=None if old_end == FOREVER else old_end,
            names=old.maintenance.names,
            details={"maintenance": number, "schedule": json.loads(schedule)},
        )
        add_decision(database, decision)
        return new
