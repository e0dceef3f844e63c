"""The pages that hold each stream's older evidence."""

import sqlite3
from functools import partial
from itertools import chain

from monitor.core.streams.evidence import ArchiveLoader, Evidence
from monitor.core.streams.stream import Stream
from monitor.store import codec
from monitor.store.database import Statement, replace_rows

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

    def loader_for(self, connection: int, stream: int) -> ArchiveLoader:
        return partial(self._load, connection, stream)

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
        deletions: list[Statement] = []
        if pages and pages[-1][0] >= since:
            stale = "DELETE FROM evidence WHERE connection = ? AND stream = ? AND start >= ?"
            deletions.append((stale, (connection, stream, since)))
        evidence.archived_until = runs[0]
        evidence.loader = self.loader_for(connection, stream)
        return deletions, _paged(connection, stream, moved)

    def expire(self, connection: int, stream: int, cutoff: int) -> list[Statement]:
        """The page that reaches to the cutoff stays: a status in it may hold long after."""
        starts = self._database.execute(
            "SELECT start FROM evidence WHERE connection = ? AND stream = ? AND start < ? "
            "ORDER BY start DESC LIMIT 2",
            (connection, stream, cutoff),
        ).fetchall()
        expired = "DELETE FROM evidence WHERE connection = ? AND stream = ? AND start <= ?"
        return [(expired, (connection, stream, start)) for (start,) in starts[1:]]

    def condense(
        self, connection: int, index: int, stream: Stream, since: int, until: int
    ) -> list[Statement]:
        """Rewrite the pages that lie before `until`, from the last that was done up to `since`.

        Each repeated status and each dropped report is a run, until no late event can need it.
        """
        # The last page found may reach past `until`; the one before `since` may not be full.
        earlier = self._pages(connection, index, since, since)
        since = earlier[0][0] if earlier else since
        pages = self._pages(connection, index, since, min(until, stream.evidence.loaded_from))[:-1]
        flat = chain.from_iterable(codec.decode_evidence(page) for _, page in pages)
        runs = list(zip(flat, flat, flat, strict=True))
        fewer = stream.condensed(runs)
        if len(fewer) == len(runs):
            return []
        done = "DELETE FROM evidence WHERE connection = ? AND stream = ? AND start BETWEEN ? AND ?"
        rows = _paged(connection, index, list(chain.from_iterable(fewer)))
        return [
            (done, (connection, index, pages[0][0], pages[-1][0])),
            *replace_rows("evidence", rows),
        ]

    def _load(self, connection: int, stream: int, since: int, before: int) -> list[int]:
        runs: list[int] = []
        for _, page in self._pages(connection, stream, min(since, before), before):
            runs += codec.decode_evidence(page)
        return _before(runs, before)

    def _pages(
        self, connection: int, stream: int, since: int, before: int
    ) -> list[tuple[int, bytes]]:
        names = {"connection": connection, "stream": stream, "since": since, "before": before}
        return self._database.execute(_PAGES, names).fetchall()


def _paged(connection: int, stream: int, runs: list[int]) -> list[tuple[object, ...]]:
    size = 3 * codec.EVIDENCE_PAGE_RUNS
    return [
        (connection, stream, runs[first], codec.encode_evidence(runs[first : first + size]))
        for first in range(0, len(runs), size)
    ]


def _before(runs: list[int], second: int) -> list[int]:
    while runs and runs[-3] >= second:
        del runs[-3:]
    if runs:  # it may have been joined, since, with runs that memory still has apart
        runs[-2] = min(runs[-2], second)
    return runs
