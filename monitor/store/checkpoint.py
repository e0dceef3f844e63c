"""Save connections to the store, restore their trackers, and delete expired history."""

import logging
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import msgspec
from zstandard import ZstdError

from monitor.core.accounting.exclusions import NO_EXCLUSIONS
from monitor.core.live.connection_tracker import ConnectionTracker
from monitor.core.live.live_figures import LiveFigures
from monitor.core.live.timeline_index import ROW, TimelineIndex
from monitor.core.live.withdrawals import Correction
from monitor.core.measures.binner import Binner
from monitor.core.names import is_original, sent_name
from monitor.core.rule_history import RuleHistory
from monitor.core.streams.connection import Connection
from monitor.core.text import printable
from monitor.core.timeline import State
from monitor.core.times import FOREVER
from monitor.store import codec
from monitor.store.database import Transaction, replace_rows
from monitor.store.reader import StoreReader

log = logging.getLogger(__name__)

# A long task, divided into steps. The caller must commit the transaction that a step yields, and
# may then do other work before the next step. Only one job that writes may run at a time.
Job: TypeAlias = Iterator[Transaction | None]

_CONNECTIONS_PER_TRANSACTION = 2000
_CONNECTIONS_PER_STEP = 100


class _Batch:
    def __init__(self) -> None:
        self.statements: Transaction = []
        self.heads: list[tuple[object, ...]] = []
        self.evidence: list[tuple[object, ...]] = []
        self.timelines: list[tuple[object, ...]] = []
        self.quality: list[tuple[object, ...]] = []
        # These free the memory of what is then in the store.
        self.after_commit: list[Callable[[], None]] = []

    def transaction(self) -> Transaction:
        return [
            *self.statements,
            *replace_rows("connections", self.heads),
            *replace_rows("evidence", self.evidence),
            *replace_rows("ledgers", self.timelines),
            *replace_rows("quality", self.quality),
        ]


class Checkpointer:
    def __init__(self, reader: StoreReader, live: LiveFigures) -> None:
        self._store_reader = reader
        self._state = reader.state
        self._live = live
        self._ids: dict[str, int] = {}
        self._last_id = 0
        # The streams with quality measurements that the last checkpoint saved.
        self.measuring_streams = 0
        self._history_ids = {
            rule_history: number for number, rule_history in reader.rule_histories.items()
        }
        self._history_ids_by_text = {
            codec.encode_rule_history(rule_history): n
            for rule_history, n in self._history_ids.items()
        }

    def restore(self) -> None:
        database, live = self._store_reader.database, self._live
        pages = database.execute("SELECT connection, runs FROM ledgers ORDER BY connection, page")
        page = next(pages, None)
        for number, connection, saved in self._store_reader.load():
            self._ids[connection.name] = self._last_id = number
            if is_original(connection.name):
                continue
            tracker = live.tracker_for(connection)
            timeline = tracker.timeline
            while page and page[0] <= number:
                if len(timeline.starts) < saved.timeline_runs:
                    starts, rows = codec.decode_timeline_page(page[1])
                    timeline.starts, timeline.rows = timeline.starts + starts, timeline.rows + rows
                page = next(pages, None)
            if len(timeline.starts) < saved.timeline_runs:
                raise sqlite3.DatabaseError(f"a timeline page of {connection.name!r} is missing")
            del timeline.starts[saved.timeline_runs :], timeline.rows[ROW * saved.timeline_runs :]
            timeline.end = saved.timeline_end
            tracker.confirmed_until, tracker.dirty_from = saved.confirmed_until, saved.dirty_from
            tracker.counters, tracker.counter_baseline = saved.counters, saved.counter_baseline
            tracker.degraded, tracker.state = saved.degraded, State(saved.state)
            tracker.withdrawals = saved.withdrawals
            if saved.calendar != timeline.calendar.fingerprint:
                anywhere = Correction.within(live.kept_from, FOREVER, by_exclusion=True)
                tracker.set_calendar(timeline.calendar, anywhere)
            live.engine.changed[connection.name] = connection
        pages.close()

    def save(self) -> Job:
        """Write every connection that has changed. Events may be applied between the steps."""
        unsaved = [each for each in self._state.all_connections() if each.unsaved]
        self.measuring_streams = 0
        for first in range(0, len(unsaved), _CONNECTIONS_PER_TRANSACTION):
            batch = _Batch()
            for count, each in enumerate(unsaved[first : first + _CONNECTIONS_PER_TRANSACTION], 1):
                self._save(each, batch)
                if count % _CONNECTIONS_PER_STEP == 0:
                    yield None
            yield batch.transaction()
            for release in batch.after_commit:
                release()

    def replace(self, names: Iterable[str]) -> tuple[Transaction, list[Callable[[], None]]]:
        """Delete the rows of these names, and save the connections that have the names now.

        Return the statements, and the functions to call once they are committed.
        """
        batch = _Batch()
        for name in names:
            batch.statements += self._forget(name)
            if connection := self._state.engine_of(name).connections.get(name):
                self._save(connection, batch)
        return batch.transaction(), batch.after_commit

    def _forget(self, name: str) -> Transaction:
        number = self._ids.pop(name, None)
        return [
            ("DELETE FROM connections WHERE id = ?", (number,)),
            ("DELETE FROM evidence WHERE connection = ?", (number,)),
            ("DELETE FROM quality WHERE connection = ?", (number,)),
            ("DELETE FROM ledgers WHERE connection = ?", (number,)),
        ]

    def expire(self, cutoff: int) -> Job:
        live = self._live
        statements: Transaction = []
        configured, names = self._state.policy.configured_connections, self._state.names
        old = [each for each in self._state.all_connections() if each.first_event < cutoff]
        for connection in old:
            number = self._ids.get(connection.name)
            # A configured connection stays in the metrics, so its counters must be kept.
            if _ended_before(connection, cutoff) and connection.name not in configured:
                live.remove(connection.name)
                self._state.originals.remove(connection.name)
                statements += self._forget(connection.name)
                # After a renaming, a retirement with this name may be that of another connection.
                if not names.has_original(sent_name(connection.name)):
                    statements += [("DELETE FROM retirements WHERE name = ?", (connection.name,))]
            elif number:
                for index, stream in enumerate(connection.streams.values()):
                    before = min(cutoff, stream.evidence.archived_until)
                    if before:
                        statements += self._store_reader.archive.expire(number, index, before)
                    if stream.measurements:
                        statements += self._store_reader.measurements.expire(number, index, cutoff)
                timeline = self._tracker_for(connection).timeline
                timeline.trim(cutoff)
                connection.unsaved |= timeline.unsaved_from is not None
            yield _take_if_full(statements)
        yield statements

    def condense(self, since: int, until: int) -> Job:
        archive = self._store_reader.archive
        statements: Transaction = []
        for connection in self._state.all_connections():
            for index, stream in enumerate(connection.streams.values()):
                # After a retirement, a repeated status is new evidence, so it must be kept.
                if stream.evidence.loaded_from and not stream.retired:
                    number = self._ids[connection.name]
                    try:
                        statements += archive.condense(
                            number, index, stream, since, until, self._live.observation
                        )
                    except (ZstdError, msgspec.DecodeError) as error:
                        _log_damage(connection, error)
            yield _take_if_full(statements)
        yield statements

    def join_bins(self, binner: Binner) -> Job:
        """Join the quality bins that have aged, and the many small pages of the last hours."""
        measurements, statements = self._store_reader.measurements, Transaction()
        for connection in self._state.all_connections():
            for index, stream in enumerate(list(connection.streams.values())):
                measured, number = stream.measurements, self._ids.get(connection.name)
                if not (number and measured and measured.loader) or measured.has_unsaved_pages():
                    continue
                try:
                    for step, period in enumerate(measurements.to_join(number, index, binner)):
                        if step:  # it may read a page that the last step has replaced
                            yield statements
                            statements = []
                        observation = self._live.observation
                        statements += measurements.join(period, connection, binner, observation)
                except (ZstdError, msgspec.DecodeError) as error:
                    _log_damage(connection, error)
            yield _take_if_full(statements)
        yield statements

    def _save(self, connection: Connection, batch: _Batch) -> None:
        number = self._ids.get(connection.name)
        if number is None:
            number = self._ids[connection.name] = self._last_id = self._last_id + 1
        reader, streams = self._store_reader, []
        reader.state.binner.bin_confirmed(connection)
        for index, (key, stream) in enumerate(connection.streams.items()):
            if stream.has_windows:
                connection.note_change(stream.flush())
            evidence = stream.evidence
            runs = evidence.unarchived()
            if len(runs) > 3 * codec.HEAD_RUNS:
                deletions, rows = reader.archive.move_out(number, index, evidence, runs)
                batch.statements += deletions
                batch.evidence += rows
            if evidence.has_loaded_runs():
                batch.after_commit.append(evidence.release)
            if (measured := stream.measurements) and measured.has_unsaved_pages():
                deletions, rows, release = reader.measurements.changes(number, index, measured)
                batch.statements += deletions
                batch.quality += rows
                batch.after_commit.append(release)
            self.measuring_streams += measured is not None
            streams.append(codec.stream_head(key, stream, runs))
        tracker = self._tracker_for(connection)
        timeline = tracker.timeline
        if timeline.unsaved_from is not None:
            size = codec.TIMELINE_PAGE_RUNS
            for page in range(timeline.unsaved_from // size, -(-len(timeline.starts) // size)):
                batch.timelines.append((number, page, codec.encode_timeline_page(timeline, page)))
            timeline.unsaved_from = None
        history_id = self._history_ids.get(connection.rule_history) or self._add_rule_history(
            connection.rule_history, batch
        )
        figures = self._live.figures_of(connection.name) or tracker
        head = codec.encode_head(history_id, streams, tracker, figures)
        batch.heads.append((number, connection.name, head))
        connection.unsaved = False

    def _tracker_for(self, connection: Connection) -> ConnectionTracker:
        if is_original(connection.name):  # it has no live figures
            return ConnectionTracker(connection, TimelineIndex(0, NO_EXCLUSIONS))
        return self._live.tracker_for(connection)

    def _add_rule_history(self, rule_history: RuleHistory, batch: _Batch) -> int:
        text = codec.encode_rule_history(rule_history)
        if text not in self._history_ids_by_text:
            self._history_ids_by_text[text] = max(self._history_ids.values(), default=0) + 1
            row = (self._history_ids_by_text[text], text)
            batch.statements.append(("REPLACE INTO eras VALUES (?, ?)", row))
        self._history_ids[rule_history] = self._history_ids_by_text[text]
        return self._history_ids[rule_history]


def _take_if_full(statements: Transaction) -> Transaction | None:
    """Empty the list and return its statements, if they are enough for a transaction."""
    if len(statements) < _CONNECTIONS_PER_STEP:
        return None
    taken = statements.copy()
    statements.clear()
    return taken


def _log_damage(connection: Connection, error: Exception) -> None:
    """The jobs that call this only save space, so their failure must not stop the daemon."""
    log.error(
        "old evidence of '%s' is damaged (%s), so reports that include that time will fail; "
        "restore the store from a backup",
        printable(sent_name(connection.name)),
        error,
    )


def _ended_before(connection: Connection, cutoff: int) -> bool:
    """Silence is evidence in `reply` and `status` streams, so they end only when retired."""
    return connection.span()[1] < cutoff and all(
        stream.type not in ("reply", "status")
        or (stream.is_retired() and stream.retired[-1][0] < cutoff)
        for stream in connection.streams.values()
    )
