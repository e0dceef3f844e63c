"""Writing connections to the store, restoring their trackers, and dropping what has expired."""

import logging
import sqlite3
from collections.abc import Iterator
from typing import TypeAlias

import msgspec
from zstandard import ZstdError

from monitor.core.live.live_figures import Live
from monitor.core.live.timeline_index import ROW
from monitor.core.rule_history import Eras
from monitor.core.streams.connection import Connection
from monitor.core.streams.evidence import Evidence
from monitor.core.text import printable
from monitor.core.timeline import State
from monitor.store import codec
from monitor.store.database import Transaction, replace_rows
from monitor.store.reader import Contents

log = logging.getLogger(__name__)

# Work in steps. Between two, the caller may do anything else, but must first commit what a step
# yields. Jobs that write run one at a time.
Job: TypeAlias = Iterator[Transaction | None]

_CONNECTIONS_PER_TRANSACTION = 2000
_CONNECTIONS_PER_STEP = 100


class _Batch:
    def __init__(self) -> None:
        self.statements: Transaction = []
        self.heads: list[tuple[object, ...]] = []
        self.evidence: list[tuple[object, ...]] = []
        self.ledgers: list[tuple[object, ...]] = []
        self.releasable: list[Evidence] = []

    def transaction(self) -> Transaction:
        return [
            *self.statements,
            *replace_rows("connections", self.heads),
            *replace_rows("evidence", self.evidence),
            *replace_rows("ledgers", self.ledgers),
        ]


class Checkpointer:
    def __init__(self, contents: Contents, live: Live) -> None:
        self._contents = contents
        self._live = live
        self._ids: dict[str, int] = {}
        self._last_id = 0
        self._eras_ids = {eras: number for number, eras in contents.eras.items()}
        self._eras_ids_by_text = {codec.encode_eras(eras): n for eras, n in self._eras_ids.items()}

    def restore(self) -> None:
        database, live = self._contents.database, self._live
        pages = database.execute("SELECT connection, runs FROM ledgers ORDER BY connection, page")
        page = next(pages, None)
        for number, connection, saved in self._contents.load():
            self._ids[connection.name] = self._last_id = number
            tracker = live.tracker_for(connection)
            ledger = tracker.ledger
            while page and page[0] <= number:
                if len(ledger.starts) < saved.ledger_runs:
                    starts, rows = codec.decode_ledger_page(page[1])
                    ledger.starts, ledger.rows = ledger.starts + starts, ledger.rows + rows
                page = next(pages, None)
            if len(ledger.starts) < saved.ledger_runs:
                raise sqlite3.DatabaseError(f"a ledger page of {connection.name!r} is missing")
            del ledger.starts[saved.ledger_runs :], ledger.rows[ROW * saved.ledger_runs :]
            ledger.end = saved.ledger_end
            tracker.decided, tracker.redo_from = saved.decided, saved.stale_from
            tracker.counters, tracker.counted = saved.counters, saved.counted
            tracker.degraded, tracker.state = saved.degraded, State(saved.state)
            if saved.calendar != ledger.calendar.fingerprint:
                tracker.recount(ledger.calendar, live.kept_from)
            live.engine.changed[connection.name] = connection
        pages.close()

    def save(self) -> Job:
        """Write every connection that changed. Events may go on arriving meanwhile."""
        unsaved = [each for each in self._live.engine.connections.values() if each.unsaved]
        for first in range(0, len(unsaved), _CONNECTIONS_PER_TRANSACTION):
            batch = _Batch()
            for count, each in enumerate(unsaved[first : first + _CONNECTIONS_PER_TRANSACTION], 1):
                self._save(each, batch)
                if count % _CONNECTIONS_PER_STEP == 0:
                    yield None
            yield batch.transaction()
            for evidence in batch.releasable:
                evidence.release()

    def expire(self, cutoff: int) -> Job:
        live = self._live
        statements: Transaction = []
        old = [each for each in live.engine.connections.values() if each.first_event < cutoff]
        for connection in old:
            number = self._ids.get(connection.name)
            # A listed name keeps its series, and so its counters.
            if _ended_before(connection, cutoff) and connection.name not in live.engine.listed:
                live.forget(connection.name)
                self._ids.pop(connection.name, None)
                statements += [
                    ("DELETE FROM connections WHERE id = ?", (number,)),
                    ("DELETE FROM evidence WHERE connection = ?", (number,)),
                    ("DELETE FROM ledgers WHERE connection = ?", (number,)),
                    ("DELETE FROM retirements WHERE name = ?", (connection.name,)),
                ]
            elif number:
                for index, stream in enumerate(connection.streams.values()):
                    before = min(cutoff, stream.evidence.archived_until)
                    if before:
                        statements += self._contents.archive.expire(number, index, before)
                ledger = live.tracker_for(connection).ledger
                ledger.trim(cutoff)
                connection.unsaved |= ledger.unsaved_from is not None
            if len(statements) >= _CONNECTIONS_PER_STEP:
                yield statements
                statements = []
            else:
                yield None
        yield statements

    def condense(self, since: int, until: int) -> Job:
        archive = self._contents.archive
        statements: Transaction = []
        for connection in list(self._live.engine.connections.values()):
            for index, stream in enumerate(connection.streams.values()):
                # After a retirement, even a repeated status says something new.
                if stream.evidence.floor and not stream.retired:
                    number = self._ids[connection.name]
                    try:
                        statements += archive.condense(number, index, stream, since, until)
                    except (ZstdError, msgspec.DecodeError) as error:
                        # Saving space is no reason to stop watching every other connection.
                        log.error(
                            "old evidence of '%s' is damaged (%s), so reports that reach back to "
                            "it will fail; restore the store from a backup",
                            printable(connection.name),
                            error,
                        )
            if len(statements) >= _CONNECTIONS_PER_STEP:
                yield statements
                statements = []
            else:
                yield None
        yield statements

    def _save(self, connection: Connection, batch: _Batch) -> None:
        number = self._ids.get(connection.name)
        if number is None:
            number = self._ids[connection.name] = self._last_id = self._last_id + 1
        streams = []
        for index, (key, stream) in enumerate(connection.streams.items()):
            if stream.gathers:
                connection.note_change(stream.flush())
            evidence = stream.evidence
            runs = evidence.unarchived()
            if len(runs) > 3 * codec.HEAD_RUNS:
                deletions, rows = self._contents.archive.move_out(number, index, evidence, runs)
                batch.statements += deletions
                batch.evidence += rows
            if evidence.floor < evidence.archived_until:
                batch.releasable.append(evidence)
            streams.append(codec.stream_head(key, stream, runs))
        tracker = self._live.tracker_for(connection)
        ledger = tracker.ledger
        if ledger.unsaved_from is not None:
            size = codec.LEDGER_PAGE_RUNS
            for page in range(ledger.unsaved_from // size, -(-len(ledger.starts) // size)):
                batch.ledgers.append((number, page, codec.encode_ledger_page(ledger, page)))
            ledger.unsaved_from = None
        eras_id = self._eras_ids.get(connection.eras) or self._add_eras(connection.eras, batch)
        head = codec.encode_head(connection, eras_id, streams, tracker)
        batch.heads.append((number, connection.name, head))
        connection.unsaved = False

    def _add_eras(self, eras: Eras, batch: _Batch) -> int:
        text = codec.encode_eras(eras)
        if text not in self._eras_ids_by_text:
            self._eras_ids_by_text[text] = max(self._eras_ids.values(), default=0) + 1
            row = (self._eras_ids_by_text[text], text)
            batch.statements.append(("REPLACE INTO eras VALUES (?, ?)", row))
        self._eras_ids[eras] = self._eras_ids_by_text[text]
        return self._eras_ids[eras]


def _ended_before(connection: Connection, cutoff: int) -> bool:
    """Streams whose silence is evidence last until they are retired."""
    return connection.span()[1] < cutoff and all(
        stream.type not in ("reply", "status")
        or (stream.is_retired() and stream.retired[-1][0] < cutoff)
        for stream in connection.streams.values()
    )
