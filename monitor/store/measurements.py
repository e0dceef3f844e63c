"""The pages of each stream's quality measurements: reading, saving, joining and deleting them."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

from monitor.core.measures.binner import Binner, next_slot
from monitor.core.measures.bins import Page, in_order
from monitor.core.measures.log import MeasurementLog, PageLoader
from monitor.core.observation import Observation
from monitor.core.streams.connection import Connection
from monitor.core.times import DAY, FOREVER
from monitor.store import codec
from monitor.store.database import Statement, Transaction, replace_rows

# The `width` of a page as a checkpoint writes it. Other pages have the bins of one local day.
_NOT_JOINED = 0
_DAYS_PER_STEP = 8

# The number of a connection, the index of its stream, a start and an end.
Period: TypeAlias = tuple[int, int, int, int]

_STREAM = "connection = ? AND stream = ?"
_OVERLAPPING = f"FROM quality WHERE {_STREAM} AND until > ? AND since < ?"


class StoredMeasurements:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def loader_for(self, connection: int, stream: int) -> PageLoader:
        return partial(self._load, connection, stream)

    def changes(
        self, connection: int, stream: int, log: MeasurementLog
    ) -> tuple[list[Statement], list[tuple[object, ...]], Callable[[], None]]:
        """Return the deletions and rows that save a log, and a function to call once committed."""
        pages, until = list(log.unsaved), log.stored_until
        outdated = (f"DELETE {_OVERLAPPING}", (connection, stream, until, FOREVER))

        def release() -> None:
            log.loader = self.loader_for(connection, stream)
            saved = set(map(id, pages))
            log.unsaved = [page for page in log.unsaved if id(page) not in saved] or ()
            # If the log was cut again meanwhile, what was just saved may be outdated too.
            if log.stored_until == until:
                log.stored_until = FOREVER

        rows = [_row(connection, stream, _NOT_JOINED, page) for page in pages]
        return [outdated] if until < FOREVER else [], rows, release

    def expire(self, connection: int, stream: int, cutoff: int) -> list[Statement]:
        expired, names = (
            f"FROM quality WHERE {_STREAM} AND until <= ?",
            (connection, stream, cutoff),
        )
        found = self._database.execute(f"SELECT 1 {expired} LIMIT 1", names).fetchall()
        return [(f"DELETE {expired}", names)] if found else []

    def to_join(self, connection: int, stream: int, binner: Binner) -> Iterator[Period]:
        """Yield periods of some days, with the pages whose bins are too short for their age."""
        query = f"SELECT since, until, width FROM quality WHERE {_STREAM}"
        pages = self._database.execute(query, (connection, stream)).fetchall()
        due = sorted(page[:2] for page in pages if page[2] < binner.width_at(page[1]))
        while due:
            step = [page for page in due if page[0] < due[0][0] + _DAYS_PER_STEP * DAY]
            # Whole days include the page that a day already has, so that it keeps only one.
            start = min(due[0][0], next_slot(due[0][0] - DAY, DAY, binner.zone))
            end = next_slot(max(until for _, until in step) - 1, DAY, binner.zone)
            yield connection, stream, start, end
            due = [page for page in due if page[0] >= end]

    def join(
        self, period: Period, connection: Connection, binner: Binner, observation: Observation
    ) -> Transaction:
        found = self._database.execute(f"SELECT id, total, bins {_OVERLAPPING}", period).fetchall()
        bins = in_order(each for row in found for each in codec.decode_page(*row[1:]).bins())
        days = binner.joined_by_day(connection, bins, observation)
        rows = [_row(*period[:2], width, Page.of(own)) for width, own in days]
        return [*_deleting([row[0] for row in found]), *replace_rows("quality", rows)]

    def _load(self, connection: int, stream: int, start: int, end: int) -> list[Page]:
        query = f"SELECT total, bins {_OVERLAPPING}"
        rows = self._database.execute(query, (connection, stream, start, end)).fetchall()
        return [codec.decode_page(*row) for row in rows]


def _row(connection: int, stream: int, width: int, page: Page) -> tuple[object, ...]:
    total = page.total
    return None, connection, stream, total.start, total.end, width, *codec.encode_page(page)


def _deleting(ids: Sequence[int]) -> Iterator[Statement]:
    if ids:
        yield f"DELETE FROM quality WHERE id IN ({','.join(map(str, ids))})", ()
