"""The pages that hold each stream's older evidence."""

import sqlite3
from functools import partial
from itertools import chain

from monitor.core.observation import Observation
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
    """Reads and writes the pages of evidence.

    A page may hold outdated runs at or after the evidence's `archived_until`. They are never read.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def loader_for(self, connection: int, stream: int) -> ArchiveLoader:
        return partial(self._load, connection, stream)

    def move_out(
        self, connection: int, stream: int, evidence: Evidence, runs: list[int]
    ) -> tuple[list[Statement], list[tuple[object, ...]]]:
        """Remove all but the last few from `runs`, which are the runs not yet archived.

        Return the statements that delete outdated pages, and the rows of the new pages.
        """
        moved = runs[: -3 * codec.KEPT_RUNS]
        del runs[: -3 * codec.KEPT_RUNS]
        since = evidence.archived_until
        pages = self._pages(connection, stream, since, 2**62)
        if pages and pages[0][0] < since:
            moved[:0] = _before(codec.decode_evidence(pages[0][1]), since)
        deletions: list[Statement] = []
        if pages and pages[-1][0] >= since:
            delete_outdated = (
                "DELETE FROM evidence WHERE connection = ? AND stream = ? AND start >= ?"
            )
            deletions.append((delete_outdated, (connection, stream, since)))
        evidence.archived_until = runs[0]
        evidence.loader = self.loader_for(connection, stream)
        return deletions, _paged(connection, stream, moved)

    def expire(self, connection: int, stream: int, cutoff: int) -> list[Statement]:
        """Return the statements that delete the pages before `cutoff`.

        The last page that starts before `cutoff` is kept, because a status in it may still apply.
        """
        starts = self._database.execute(
            "SELECT start FROM evidence WHERE connection = ? AND stream = ? AND start < ? "
            "ORDER BY start DESC LIMIT 2",
            (connection, stream, cutoff),
        ).fetchall()
        expired = "DELETE FROM evidence WHERE connection = ? AND stream = ? AND start <= ?"
        return [(expired, (connection, stream, start)) for (start,) in starts[1:]]

    def condense(
        self,
        connection: int,
        index: int,
        stream: Stream,
        since: int,
        until: int,
        observation: Observation,
    ) -> list[Statement]:
        """Rewrite the pages before `until` with fewer runs. The previous call stopped at `since`.

        Each repeated status and each lost report takes one run. Those runs can be merged once no
        late event can need them.
        """
        # The last page before `since` may not be full, so start with it. The last page found may
        # continue after `until`, so leave it out.
        earlier = self._pages(connection, index, since, since)
        since = earlier[0][0] if earlier else since
        pages = self._pages(connection, index, since, min(until, stream.evidence.loaded_from))[:-1]
        flat = chain.from_iterable(codec.decode_evidence(page) for _, page in pages)
        runs = list(zip(flat, flat, flat, strict=True))
        fewer = stream.condensed(runs, observation)
        if len(fewer) == len(runs):
            return []
        delete = (
            "DELETE FROM evidence WHERE connection = ? AND stream = ? AND start BETWEEN ? AND ?"
        )
        rows = _paged(connection, index, list(chain.from_iterable(fewer)))
        return [
            (delete, (connection, index, pages[0][0], pages[-1][0])),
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
    if runs:  # the last run may have been merged with later runs that are still separate in memory
        runs[-2] = min(runs[-2], second)
    return runs
