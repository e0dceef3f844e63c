"""Imports: history that `availmon import` adds to a store.

The command writes evidence to the table `imported`, so it works with or without a running daemon.
Every reader adds those rows after the journal. So does the daemon, which deletes them once a
checkpoint includes them. Adding a row twice changes nothing. The table `imports` keeps who
imported what, and the effect on each connection.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import msgspec

from monitor.core.accounting.effects import Effect
from monitor.core.engine import Engine
from monitor.core.events import Direction
from monitor.core.intervals import Interval
from monitor.core.measures.bins import Bin
from monitor.core.streams.failure_reasons import FailureReasons
from monitor.core.timeline import Span
from monitor.store import database
from monitor.store.record import Decision, add_decision

# The daemon adds one part between two pauses.
PART_RUNS = 500


class Part(msgspec.Struct, array_like=True):
    """Evidence for one stream. The order of the fields is part of the stored format."""

    name: str
    key: tuple[str, Direction | None, str]
    runs: list[Span]
    # The interval of a probe log, and the periods in which it replaces `loopback.interval`.
    interval: int = 0
    interval_periods: list[Interval] = []
    # The quality measurements. A part that has these has no runs.
    bins: list[Bin] = []
    failure_reasons: FailureReasons | None = None


@dataclass(frozen=True)
class ImportRecord:
    since: int
    until: int
    origin: str
    effects: dict[str, Effect]
    added_at: int
    added_by: str
    reason: str


def add_part(engine: Engine, part: Part) -> bool:
    """Return whether the part had quality measurements that were new."""
    if part.bins:
        connection, stream = engine.stream_for(part.name, part.key, part.bins[0].start)
        connection.unsaved = True
        return stream.measurement_log().add_history(part.bins)
    start, end = part.runs[0][0], part.runs[-1][1]
    connection, stream = engine.stream_for(part.name, part.key, start)
    if part.failure_reasons:
        stream.add_failures(part.failure_reasons, start, end)
    old = history = connection.rule_history
    for period in part.interval_periods:
        history = history.reevaluated({"loopback.interval": part.interval}, *period)
    if part.interval_periods and history.versions != old.versions:
        connection.adopt(history)
    connection.note_change(stream.add_history(part.runs))
    connection.last_event = max(connection.last_event, end - 1)
    return False


def create_store(directory: Path, stored_config: object) -> None:
    with (
        database.explained(directory),
        database.lock(directory),
        closing(database.open_for_daemon(directory)) as opened,
    ):
        if database.get_meta(opened, "config", object, None) is None:
            database.commit(opened, [database.set_meta("config", stored_config)])


def add_import(directory: Path, record: ImportRecord, parts: Iterable[Part]) -> None:
    """This is one transaction, so an import that is interrupted leaves nothing behind."""
    rows = [(part.name, msgspec.msgpack.encode(part)) for part in parts]
    what = (record.since, record.until, record.origin, msgspec.json.encode(record.effects))
    with database.editing(directory) as opened:
        cursor = opened.execute(
            "INSERT INTO imports (since, until, origin, effects, added_at, added_by, reason) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            (*what, record.added_at, record.added_by, record.reason),
        )
        entry = Decision(
            "import",
            f"Imported history from {record.origin}.",
            *(record.added_at, record.added_by, record.reason, record.since, record.until),
            names=tuple(sorted(record.effects)),
            details={"import": cursor.lastrowid},
        )
        add_decision(opened, entry)
        opened.executemany("INSERT INTO imported (name, part) VALUES (?, ?)", rows)


def next_part(opened: sqlite3.Connection, after_id: int) -> tuple[int, str, bytes] | None:
    query = "SELECT id, name, part FROM imported WHERE id > ? ORDER BY id LIMIT 1"
    rows: list[tuple[int, str, bytes]] = opened.execute(query, (after_id,)).fetchall()
    return rows[0] if rows else None


def import_records(opened: sqlite3.Connection) -> Sequence[ImportRecord]:
    rows = opened.execute(
        "SELECT since, until, origin, effects, added_at, added_by, reason FROM imports ORDER BY id"
    )
    return [
        ImportRecord(since, until, origin, msgspec.json.decode(text, type=dict[str, Effect]), *rest)
        for since, until, origin, text, *rest in rows
    ]
