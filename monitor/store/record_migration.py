"""Fill the record from the tables of formats 1 and 2.

This is a part of the migration to format 3, so it must never change. It therefore reads and writes
the rows itself. Readers migrate a temporary copy of an old store each time, so the result must
depend only on the store.
"""

import json
import sqlite3
from collections.abc import Iterator
from hashlib import blake2b
from typing import Any, NamedTuple


class _Row(NamedTuple):
    kind: str
    summary: str
    added_at: int | None
    added_by: str | None
    reason: str | None
    since: int | None
    until: int | None
    names: list[str]
    details: dict[str, Any]
    withdraws: str | None = None

    @property
    def id(self) -> str:
        return blake2b(json.dumps(self).encode(), digest_size=16).hexdigest()

    def withdrawal(self, summary: str, time: int, author: str | None, reason: str | None) -> "_Row":
        return self._replace(
            summary=summary, added_at=time, added_by=author, reason=reason, withdraws=self.id
        )


def fill_record(database: sqlite3.Connection) -> None:
    rows = [
        row
        for read in (_imports, _maintenance, _retirements, _reevaluations, _confirmation)
        for row in read(database)
    ]
    times = {row.id: row.added_at or 0 for row in rows}
    # A withdrawal comes after its entry, even if the clock was set back between them.
    rows.sort(key=lambda row: max(row.added_at or 0, times.get(row.withdraws or "", 0)))
    database.executemany(
        f"INSERT INTO record (id, {', '.join(_Row._fields)}) VALUES (?{', ?' * len(_Row._fields)})",
        (
            (
                *(row.id, *row[:4], row.reason or "", row.since, row.until),
                *(json.dumps(row.names), json.dumps(row.details), row.withdraws),
            )
            for row in rows
        ),
    )


def _maintenance(database: sqlite3.Connection) -> Iterator[_Row]:
    rows = database.execute("SELECT * FROM maintenance ORDER BY id")
    for number, names, schedule, reason, added_at, added_by, removed_at, *removal in rows:
        when = json.loads(schedule)
        since, until = (None, None) if "days" in when else (when["start"], when["end"])
        row = _Row(
            *("maintenance", f"Added maintenance {number}.", added_at, added_by, reason),
            *(since, until, json.loads(names), {"maintenance": number, "schedule": when}),
        )
        yield row
        if removed_at is not None:
            yield row.withdrawal(f"Removed maintenance {number}.", removed_at, *removal)


def _retirements(database: sqlite3.Connection) -> Iterator[_Row]:
    rows = database.execute(
        "SELECT id, name, type, since, added_at, added_by, reason, undone_at, undone_by, "
        "undo_reason FROM retirements ORDER BY id"
    )
    for number, name, kind, since, added_at, added_by, reason, undone_at, *undoing in rows:
        what = f"the {kind} streams" if kind else "the connection"
        row = _Row(
            *("retirement", f"Retired {what}.", added_at, added_by, reason),
            *(since, None, [name], {"retirement": number, "type": kind}),
        )
        yield row
        if undone_at is not None:
            yield row.withdrawal(f"Undid the retirement of {what}.", undone_at, *undoing)


def _reevaluations(database: sqlite3.Connection) -> Iterator[_Row]:
    rows = database.execute("SELECT * FROM reevaluations ORDER BY id")
    for number, _, _, text, added_at, added_by, reason in rows:
        changes = json.loads(text)
        rules = dict.fromkeys(
            f"{key} {new} instead of {old}"
            for change in changes
            for key, old, new in change["differences"]
        )
        yield _Row(
            *("reevaluation", f"Re-evaluated with {', '.join(rules)}.", added_at, added_by, reason),
            min((change["changed_from"] for change in changes), default=0) or None,
            max((change["changed_until"] for change in changes), default=None),
            sorted(name for change in changes for name in change["effects"]),
            {"reevaluation": number},
        )


def _imports(database: sqlite3.Connection) -> Iterator[_Row]:
    rows = database.execute("SELECT * FROM imports ORDER BY id")
    for number, since, until, origin, effects, added_at, added_by, reason in rows:
        yield _Row(
            *("import", f"Imported history from {origin}.", added_at, added_by, reason),
            *(since, until, sorted(json.loads(effects)), {"import": number}),
        )


def _confirmation(database: sqlite3.Connection) -> Iterator[_Row]:
    """Format 2 kept only the last confirmation by `availmon prune`, and not its author."""
    for (value,) in database.execute("SELECT value FROM meta WHERE key = 'deletion'"):
        confirmation = json.loads(value)
        time, seconds = confirmation["time"], confirmation["seconds"]
        yield _Row(
            *("prune", "Confirmed the deletion of old history.", time, None, ""),
            *(None, max(0, time - seconds), ["*"], {"retention_seconds": seconds}),
        )
