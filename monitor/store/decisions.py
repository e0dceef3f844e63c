"""Decisions that operators enter: retirements and maintenance, with their history.

Commands write these rows directly, so they work whether or not a daemon is running. The daemon
polls for changes. Each change is entered in the record in the same transaction.
"""

import json
import sqlite3
from dataclasses import dataclass, fields, replace
from pathlib import Path

from monitor.core.accounting.annotations import exclusions_of
from monitor.core.accounting.exclusions import Maintenance
from monitor.core.errors import UsageError
from monitor.core.streams.connection import Retirement
from monitor.core.times import format_time
from monitor.store.annotations import ANNOTATION, annotations_by_id
from monitor.store.database import editing
from monitor.store.record import Decision, add_decision, add_withdrawal, read_record
from monitor.store.schedules import decode_schedule, encode_schedule


@dataclass(frozen=True)
class MaintenanceRecord:
    """A removed entry is kept, so that every change to a past figure can be traced."""

    id: int
    maintenance: Maintenance
    added_at: int
    added_by: str
    removed_at: int | None = None
    removed_by: str | None = None
    removal_reason: str | None = None


@dataclass(frozen=True)
class RetirementRecord:
    """Format 1 did not record who entered a retirement, when or why. Those fields are then None."""

    id: int
    name: str
    type: str | None
    since: int
    until: int
    added_at: int | None
    added_by: str | None
    reason: str | None
    undone_at: int | None
    undone_by: str | None
    undo_reason: str | None

    @property
    def retirement(self) -> Retirement:
        return self.type, self.since, self.until


def add_retirement(
    directory: Path,
    name: str,
    kind: str | None,
    since: int,
    until: int,
    now: int | None = None,
    author: str | None = None,
    reason: str | None = None,
) -> None:
    with editing(directory) as database:
        cursor = database.execute(
            "INSERT INTO retirements (name, type, since, until, added_at, added_by, reason) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            (name, kind, since, until, now, author, reason),
        )
        entry = Decision(
            "retirement", f"Retired {_retired(kind)}.", now, author, reason or "", since
        )
        details = {"retirement": cursor.lastrowid, "type": kind}
        add_decision(database, replace(entry, names=(name,), details=details))


def undo_retirement(directory: Path, number: int, now: int, author: str, reason: str) -> None:
    with editing(directory) as database:
        cursor = database.execute(
            "UPDATE retirements SET undone_at = ?, undone_by = ?, undo_reason = ? "
            "WHERE id = ? AND undone_at IS NULL",
            (now, author, reason, number),
        )
        if cursor.rowcount:
            entry = _entry_of(database, "retirement", number)
            summary = f"Undid the retirement of {_retired(entry.details['type'])}."
            add_withdrawal(database, entry, summary, now, author, reason)


def _retired(kind: str | None) -> str:
    return f"the {kind} streams" if kind else "the connection"


def _entry_of(database: sqlite3.Connection, kind: str, number: int) -> Decision:
    """Return the entry of the record that added the row `number` to the table of this kind."""
    for entry in read_record(database, kind):
        if entry.details[kind] == number:
            return entry
    raise sqlite3.DatabaseError(f"the record has no entry for {kind} {number}")


def retirement_records(database: sqlite3.Connection) -> list[RetirementRecord]:
    columns = ", ".join(field.name for field in fields(RetirementRecord))
    rows = database.execute(f"SELECT {columns} FROM retirements ORDER BY id")
    return [RetirementRecord(*row) for row in rows]


def retirements(database: sqlite3.Connection) -> dict[str, list[Retirement]]:
    """Return the retirements that are not undone, for each name that was ever retired."""
    found: dict[str, list[Retirement]] = {}
    query = "SELECT name, type, since, until, undone_at FROM retirements"
    for name, kind, since, until, undone_at in database.execute(query):
        found.setdefault(name, []).extend([(kind, since, until)] if undone_at is None else [])
    return found


def retirements_revision(database: sqlite3.Connection) -> tuple[int, int]:
    last, undone = database.execute("SELECT max(id), count(undone_at) FROM retirements").fetchone()
    return last or 0, undone


def add_maintenance(directory: Path, entry: Maintenance, now: int, author: str) -> int:
    schedule = encode_schedule(entry.when)
    when = json.loads(schedule)
    since, until = map(when.get, ("from", "until") if "days" in when else ("start", "end"))
    with editing(directory) as database:
        cursor = database.execute(
            "INSERT INTO maintenance (names, schedule, reason, added_at, added_by) "
            "VALUES (?, ?, ?, ?, ?)",
            (json.dumps(entry.names), schedule, entry.reason, now, author),
        )
        number = cursor.lastrowid or 0
        summary, details = f"Added maintenance {number}.", {"maintenance": number, "schedule": when}
        decision = Decision("maintenance", summary, now, author, entry.reason, since, until)
        add_decision(database, replace(decision, names=entry.names, details=details))
        return number


def remove_maintenance(
    directory: Path, number: int, now: int, author: str, reason: str
) -> MaintenanceRecord:
    with editing(directory) as database:
        record = next((each for each in maintenance_records(database) if each.id == number), None)
        if record is None:
            raise UsageError(f"there is no maintenance {number}; see `availmon maintenance list`")
        if record.removed_at is not None:
            raise UsageError(
                f"maintenance {number} was already removed at {format_time(record.removed_at)}"
            )
        database.execute(
            "UPDATE maintenance SET removed_at = ?, removed_by = ?, removal_reason = ? "
            "WHERE id = ?",
            (now, author, reason, number),
        )
        entry = _entry_of(database, "maintenance", number)
        add_withdrawal(database, entry, f"Removed maintenance {number}.", now, author, reason)
        return replace(record, removed_at=now, removed_by=author, removal_reason=reason)


def maintenance_records(database: sqlite3.Connection) -> list[MaintenanceRecord]:
    return [
        MaintenanceRecord(
            number, Maintenance(tuple(json.loads(names)), decode_schedule(when), reason), *record
        )
        for number, names, when, reason, *record in database.execute(
            "SELECT * FROM maintenance ORDER BY id"
        )
    ]


def maintenance_in_force(database: sqlite3.Connection) -> list[Maintenance]:
    """Return the windows to exclude: maintenance, and outages that the provider did not cause."""
    entered = [e.maintenance for e in maintenance_records(database) if e.removed_at is None]
    annotations = annotations_by_id(read_record(database, ANNOTATION))
    return [*entered, *exclusions_of(annotations.values())]


def maintenance_revision(database: sqlite3.Connection) -> int:
    """Return a number that increases whenever `maintenance_in_force` may change."""
    query = (
        "SELECT count(*) + count(removed_at) + (SELECT count(*) FROM record WHERE kind = ?) "
        "FROM maintenance"
    )
    return int(database.execute(query, (ANNOTATION,)).fetchone()[0])
