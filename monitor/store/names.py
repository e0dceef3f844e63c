"""Renamings and deletions. The record holds them, and `core.names` explains what they do.

Stored decisions keep the names that they were entered with. `NameHistory` gives today's names.
"""

import re
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from monitor.core.accounting.annotations import exclusions_of
from monitor.core.accounting.exclusions import Maintenance
from monitor.core.accounting.globs import is_glob
from monitor.core.errors import UsageError
from monitor.core.names import Names
from monitor.store import decisions
from monitor.store.annotations import ANNOTATION, annotations_by_id
from monitor.store.database import explained, open_for_reading
from monitor.store.imports import ImportRecord, import_records
from monitor.store.record import Decision, in_force, read_record
from monitor.store.reevaluations import Reevaluation, reevaluations

# The `details` of a renaming are `old` and `new`. The reuse of a former name has the same kind,
# with `reused` and `since`. A deletion has `deleted` and `until`. The withdrawal of a renaming adds
# `new_had_events`, which says whether any event had been sent with the new name.
RENAME, DELETE = "rename", "delete"

_Value = TypeVar("_Value")


def current_name(record: Iterable[Decision], name: str, number: int) -> str | None:
    """Return today's name of what the entry `number` called `name`, or None if it was deleted.

    For many names, make one `NameHistory` and call its method.
    """
    return NameHistory(record).current_name(name, number)


class NameHistory:
    def __init__(self, record: Iterable[Decision]) -> None:
        self.entries = [each for each in record if each.kind in (RENAME, DELETE)]
        self.in_force = in_force(self.entries)
        self._standing = {each.id for each in self.in_force}
        self._numbers = {each.id: each.number for each in self.entries}
        self.mentioned = {name for each in self.entries for name in each.names}

    @classmethod
    def of(cls, database: sqlite3.Connection) -> "NameHistory":
        return cls(read_record(database, RENAME, DELETE))

    @cached_property
    def names(self) -> Names:
        names = Names()
        for entry in self.in_force:
            details = entry.details
            if entry.kind == DELETE:
                names.delete(details["deleted"], details["until"])
            elif "reused" in details:
                names.reuse(details["reused"], details["since"])
            else:
                names.rename(details["old"], details["new"], entry.added_at or 0)
        return names

    def current_name(self, name: str, number: int) -> str | None:
        """Return today's name of what the entry `number` called `name`. None means deleted."""
        current = name
        for entry in self.entries if name in self.mentioned else ():
            details, is_later = entry.details, entry.number > number
            if entry.withdraws:
                # While the renaming stood, its new name was the only name of the connection.
                stood = is_later and self._numbers.get(entry.withdraws, number) < number
                if stood and current == details.get("new") and not details["new_had_events"]:
                    current = details["old"]
            elif entry.id not in self._standing:
                continue
            elif current == details.get("old"):
                current = details["new"]
            elif current == details.get("deleted"):
                if is_later:
                    return None
                current = name
            elif not is_later and name in (details.get("reused"), details.get("new")):
                current = name
        return current

    def refuse_former_name(self, name: str) -> None:
        if (owner := self.names.owner(name)) != name:
            raise UsageError(f"{name!r} was renamed, and is now {owner!r}; use that name")

    def current_patterns(self, patterns: Sequence[str], number: int) -> tuple[str, ...]:
        """Return names and globs that match today what these matched when they were entered.

        A deleted name stays, because future maintenance also applies to its new history.
        """
        found = []
        for pattern in patterns:
            matched = [pattern] if pattern in self.mentioned else []
            if is_glob(pattern):
                found.append(pattern)
                matched += sorted(name for name in self.mentioned if fnmatchcase(name, pattern))
            elif not matched:
                found.append(pattern)
            for name in matched:
                current = self.current_name(name, number) or name
                if not (is_glob(pattern) and fnmatchcase(current, pattern)):
                    found.append(re.sub(r"[*?[]", r"[\g<0>]", current))
        return tuple(dict.fromkeys(found))

    def current_record(self, record: Sequence[Decision]) -> list[Decision]:
        """Return the entries with today's names. Annotations of deleted history are void."""
        return [*map(self._current_entry, record)] if self.entries else list(record)

    def maintenance(self, database: sqlite3.Connection) -> list[Maintenance]:
        """Return `maintenance_in_force`, with today's names."""
        if not self.entries:
            return decisions.maintenance_in_force(database)
        numbers = _entry_numbers(database, "maintenance")
        entered = [
            replace(e.maintenance, names=self.current_patterns(e.maintenance.names, numbers[e.id]))
            for e in decisions.maintenance_records(database)
            if e.removed_at is None
        ]
        annotations = annotations_by_id(self.current_record(read_record(database, ANNOTATION)))
        return [*entered, *exclusions_of(annotations.values())]

    def retirements(self, database: sqlite3.Connection) -> list[decisions.RetirementRecord]:
        found = decisions.retirement_records(database)
        if not self.entries:
            return found
        numbers = _entry_numbers(database, "retirement")
        return [
            replace(each, name=name)
            for each in found
            if (name := self.current_name(each.name, numbers[each.id]))
        ]

    def reevaluations(self, database: sqlite3.Connection, after_id: int = 0) -> list[Reevaluation]:
        found = reevaluations(database, after_id)
        if found and self.entries:
            numbers = _entry_numbers(database, "reevaluation")
            for each in found:
                for change in each.changes:
                    change.effects = self._by_current_name(change.effects, numbers[each.id])
        return found

    def imports(self, database: sqlite3.Connection) -> Sequence[ImportRecord]:
        found = import_records(database)
        if not self.entries:
            return found
        numbers = sorted(_entry_numbers(database, "import").items())
        return [
            replace(each, effects=self._by_current_name(each.effects, number))
            for each, (_, number) in zip(found, numbers, strict=True)
        ]

    def _by_current_name(self, values: dict[str, _Value], number: int) -> dict[str, _Value]:
        current = ((self.current_name(name, number), value) for name, value in values.items())
        return {name: value for name, value in current if name}

    def _current_entry(self, entry: Decision) -> Decision:
        number = entry.number
        if entry.globs:
            return replace(entry, names=self.current_patterns(entry.names, number))
        if self.mentioned.isdisjoint(entry.names):
            return entry
        if entry.kind in (RENAME, DELETE):
            # These are read again by `NameHistory`, so they also keep their own names.
            later = filter(None, (self.current_name(name, number) for name in entry.names))
            return replace(entry, names=tuple(dict.fromkeys([*entry.names, *later])))
        names = (self.current_name(name, number) or name for name in entry.names)
        entry = replace(entry, names=tuple(dict.fromkeys(names)))
        if entry.kind == ANNOTATION and (values := entry.details.get("annotation")):
            if (name := self.current_name(values["name"], number)) is None:
                return replace(entry, names=(), withdraws=entry.id)
            return replace(entry, details={**entry.details, "annotation": {**values, "name": name}})
        return entry


def read_name_history(directory: Path) -> NameHistory:
    with explained(directory), closing(open_for_reading(directory)) as database:
        return NameHistory.of(database)


def last_entry_number(database: sqlite3.Connection) -> int:
    query = "SELECT ifnull(max(number), 0) FROM record WHERE kind IN (?, ?)"
    return int(database.execute(query, (RENAME, DELETE)).fetchall()[0][0])


def _entry_numbers(database: sqlite3.Connection, kind: str) -> dict[int, int]:
    """Return the number of the entry that added each row to the table of this kind."""
    entries = reversed(read_record(database, kind))
    return {each.details[kind]: each.number for each in entries if kind in each.details}
