"""The record: every decision that changes figures, with who made it, when and why.

Entries are only added. To take a decision back, a later entry withdraws it.
"""

import json
import secrets
import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from monitor.core.accounting.globs import GlobSet, is_glob
from monitor.store.database import Statement

_COLUMNS = "kind, summary, added_at, added_by, reason, since, until, withdraws, id, names, details"
# In entries of all other kinds, a name such as `port[1]` is not a glob.
_WITH_GLOBS = ("maintenance", "configuration", "prune")


@dataclass(frozen=True)
class Decision:
    """An entry of the record.

    It affects the names or globs in `names`, from `since` up to `until`. None is an open end.
    `details` has what the code for its `kind` needs, as JSON values.
    """

    kind: str
    summary: str
    added_at: int | None
    added_by: str | None
    reason: str = ""
    since: int | None = None
    until: int | None = None
    # The `id` of the entry that this one takes back.
    withdraws: str | None = None
    # The id is unique among all stores. The number is short, and counts the entries of one store.
    id: str = field(default_factory=lambda: secrets.token_hex(16))
    names: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    number: int = 0

    def overlaps(self, start: int, end: int) -> bool:
        return (self.since is None or self.since < end) and (
            self.until is None or start < self.until
        )

    def affects(self, name: str) -> bool:
        return name in self._exact or bool(self.globs and self._glob_set.matching(name))

    @cached_property
    def globs(self) -> list[str]:
        return list(filter(is_glob, self.names)) if self.kind in _WITH_GLOBS else []

    @cached_property
    def _exact(self) -> frozenset[str]:
        return frozenset(self.names)

    @cached_property
    def _glob_set(self) -> GlobSet:
        return GlobSet(self.globs)


def recording(decision: Decision) -> Statement:
    """Return the statement that adds an entry. Commit it together with the change itself."""
    *plain, _, _ = (getattr(decision, column) for column in _COLUMNS.split(", "))
    row = (*plain, json.dumps(decision.names), json.dumps(decision.details))
    return f"INSERT INTO record ({_COLUMNS}) VALUES ({', '.join('?' * len(row))})", row


def add_decision(database: sqlite3.Connection, decision: Decision) -> Decision:
    """Add an entry within the caller's transaction, and return it with its number."""
    return replace(decision, number=database.execute(*recording(decision)).lastrowid or 0)


def add_withdrawal(
    database: sqlite3.Connection, entry: Decision, summary: str, now: int, author: str, reason: str
) -> Decision:
    """Add the entry that takes `entry` back. It has the same kind, names, period and details."""
    new = Decision(entry.kind, summary, now, author, reason, entry.since, entry.until, entry.id)
    return add_decision(database, replace(new, names=entry.names, details=entry.details))


def read_record(database: sqlite3.Connection, *kinds: str) -> list[Decision]:
    """Return the entries of these kinds, or of all kinds, from the oldest to the newest."""
    chosen = f"WHERE kind IN ({', '.join('?' * len(kinds))})" if kinds else ""
    rows = database.execute(
        f"SELECT {_COLUMNS}, number FROM record {chosen} ORDER BY number", kinds
    )
    return [
        replace(
            Decision(*plain), names=tuple(json.loads(names)), details=json.loads(text), number=n
        )
        for *plain, names, text, n in rows
    ]


def in_force(record: Iterable[Decision]) -> list[Decision]:
    """Leave out the withdrawals, and the entries that they withdraw."""
    entries = list(record)
    withdrawn = {each.withdraws for each in entries}
    return [each for each in entries if not each.withdraws and each.id not in withdrawn]


def record_revision(database: sqlite3.Connection) -> int:
    """Return a number that increases with every entry."""
    return int(database.execute("SELECT ifnull(max(number), 0) FROM record").fetchone()[0])
