"""Store the runs of failed call attempts, for connections that a group measures by calls."""

import sqlite3
from collections.abc import Iterator, Mapping

from monitor.core.measures.calls import DIRECTIONS, OPEN_RUNS, CallLog, CallRun
from monitor.store.database import Transaction, replace_rows

_STREAM = "name = :name AND direction = :direction"
_SELECT = f"SELECT start, until, attempts, failed, time FROM calls WHERE {_STREAM}"
_LATEST = f"{_SELECT} ORDER BY start DESC LIMIT {OPEN_RUNS}"
_BETWEEN = (
    f"{_SELECT} AND until > :start AND start < :end AND start >= "
    f"(SELECT ifnull(max(start), 0) FROM calls WHERE {_STREAM} AND start <= :start) ORDER BY start"
)


class StoredCalls(CallLog):
    """Only the runs since the last checkpoint, and those that can still change, are in memory."""

    def __init__(self, database: sqlite3.Connection) -> None:
        super().__init__()
        self._database = database
        self._saved: dict[tuple[str, str], CallRun | None] = {}
        # The stored rows of these are outdated, until `save` replaces them.
        self._replaced: set[tuple[str, str]] = set()

    def replace(self, name: str, runs: Mapping[str, list[CallRun]]) -> None:
        """Replace all runs of a connection with these, which are given for each direction."""
        for direction in DIRECTIONS:
            self._runs[name, direction] = runs[direction]
            self._replaced.add((name, direction))

    def save(self) -> Iterator[Transaction]:
        """Yield one transaction. Commit it before deleting the journal rows that it includes."""
        changed = {
            key: list(runs)
            for key, runs in self._runs.items()
            if (runs[-1] if runs else None) != self._saved.get(key) or key in self._replaced
        }
        if not changed:
            return
        delete_outdated = "DELETE FROM calls WHERE name = ? AND direction = ? AND start >= ?"
        replaced = self._replaced
        rows = [(*key, *run) for key, runs in changed.items() for run in runs]
        yield [
            *(
                (delete_outdated, (*key, runs[0].start if runs and key not in replaced else 0))
                for key, runs in changed.items()
            ),
            *replace_rows("calls", rows),
        ]
        for key, runs in changed.items():
            self._saved[key] = runs[-1] if runs else None
            replaced.discard(key)
            del self._runs[key][: max(0, len(runs) - OPEN_RUNS)]

    def expire(self, cutoff: int) -> Iterator[Transaction]:
        delete_expired = (
            "DELETE FROM calls WHERE name = ? AND direction = ? AND start < ? AND until < ?"
        )
        next_name = "SELECT min(name) FROM calls WHERE name > ?"
        name = ""
        while name := self._database.execute(next_name, (name,)).fetchall()[0][0]:
            yield [(delete_expired, (name, direction, cutoff, cutoff)) for direction in DIRECTIONS]

    def _overlapping(self, name: str, direction: str, start: int, end: int) -> list[CallRun]:
        held = self._runs_in_memory(name, direction)
        if not held or held[0].start <= start or (name, direction) in self._replaced:
            return super()._overlapping(name, direction, start, end)
        names = {"name": name, "direction": direction, "start": start}
        rows = self._database.execute(_BETWEEN, names | {"end": min(end, held[0].start)})
        return [*map(CallRun._make, rows), *super()._overlapping(name, direction, start, end)]

    def _runs_in_memory(self, name: str, direction: str) -> list[CallRun]:
        key = (name, direction)
        if key not in self._runs:
            rows = self._database.execute(_LATEST, {"name": name, "direction": direction})
            runs = self._runs[key] = sorted(map(CallRun._make, rows))
            if runs:
                self._saved[key] = runs[-1]
        return self._runs[key]
