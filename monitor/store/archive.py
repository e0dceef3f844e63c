"""The pages that hold each stream's older evidence."""

import sqlite3
from functools import partial

from monitor.core.evidence import Evidence, Recall
from monitor.store import codec
from monitor.store.database import Statement

_STREAM = "connection = :connection AND stream = :stream"
_LAST_PAGE_BEFORE = (
    f"(SELECT ifnull(max(start), 0) FROM evidence WHERE {_STREAM} AND start < :since)"
)
_PAGES = (
    f"SELECT start, runs FROM evidence WHERE {_STREAM} "
    f"AND start >= {_LAST_PAGE_BEFORE} AND start < :before ORDER BY start"
)


class Archive:
    """A page may hold stale runs from the evidence's `archived_until` on; they are never read."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def recall_for(self, connection: int, stream: int) -> Recall:
        return partial(self._recall, connection, stream)

    def move_out(
        self, connection: int, stream: int, evidence: Evidence, runs: list[int]
    ) -> tuple[list[Statement], list[tuple[object, ...]]]:
        """Take all but the last few from `runs`, the unarchived ones. Gives deletions and rows."""
        moved = runs[: -3 * codec.KEPT_RUNS]
        del runs[: -3 * codec.KEPT_RUNS]
        since = evidence.archived_until
        pages = self._pages(connection, stream, since, 2**62)
        if pages and pages[0][0] < since:
            moved[:0] = _before(codec.decode_evidence(pages[0][1]), since)
        size = 3 * codec.EVIDENCE_PAGE_RUNS
        rows: list[tuple[object, ...]] = [
            (connection, stream, moved[first], codec.encode_evidence(moved[first : first + size]))
            for first in range(0, len(moved), size)
        ]
        deletions: list[Statement] = []
        if pages and pages[-1][0] >= since:
            stale = "DELETE FROM evidence WHERE connection = ? AND stream = ? AND start >= ?"
            deletions.append((stale, (connection, stream, since)))
        evidence.archived_until = runs[0]
        evidence.recall = self.recall_for(connection, stream)
        return deletions, rows

    def expire(self, connection: int, stream: int, cutoff: int) -> list[Statement]:
        """The page that reaches to the cutoff stays: a status in it may hold long after."""
        starts = self._database.execute(
            "SELECT start FROM evidence WHERE connection = ? AND stream = ? AND start < ? "
            "ORDER BY start DESC LIMIT 2",
            (connection, stream, cutoff),
        ).fetchall()
        expired = "DELETE FROM evidence WHERE connection = ? AND stream = ? AND start <= ?"
        return [(expired, (connection, stream, start)) for (start,) in starts[1:]]

    def _recall(self, connection: int, stream: int, since: int, before: int) -> list[int]:
        runs: list[int] = []
        for _, page in self._pages(connection, stream, min(since, before), before):
            runs += codec.decode_evidence(page)
        return _before(runs, before)

    def _pages(
        self, connection: int, stream: int, since: int, before: int
    ) -> list[tuple[int, bytes]]:
        names = {"connection": connection, "stream": stream, "since": since, "before": before}
        return self._database.execute(_PAGES, names).fetchall()


def _before(runs: list[int], second: int) -> list[int]:
    while runs and runs[-3] >= second:
        del runs[-3:]
    return runs
