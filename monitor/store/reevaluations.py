"""Re-evaluations: decisions to apply other rules to past evidence.

A command adds the row, and every reader and the daemon apply it. A row sets fixed values for a
fixed period. Applying all rows again in their order therefore changes nothing, so it does not
matter whether a checkpoint already includes them.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from monitor.core.accounting.effects import Effect
from monitor.core.engine import Engine
from monitor.core.rule_changes import Difference
from monitor.core.rule_history import RuleHistory
from monitor.core.times import FOREVER
from monitor.store.database import editing
from monitor.store.record import Decision, add_decision


class RuleChange(msgspec.Struct):
    """The rule values that some connections got. The field names are part of the stored format."""

    values: dict[str, int | bool | str | None]
    differences: tuple[Difference, ...]
    effects: dict[str, Effect]
    # The period, extended by any changed seconds outside it. An outage may cross its edge.
    changed_from: int
    changed_until: int


@dataclass(frozen=True)
class Reevaluation:
    since: int
    until: int
    changes: Sequence[RuleChange]
    added_at: int
    added_by: str
    reason: str
    id: int = 0


def add_reevaluation(directory: Path, record: Reevaluation) -> None:
    changes = msgspec.json.encode(record.changes)
    with editing(directory) as database:
        cursor = database.execute(
            "INSERT INTO reevaluations (since, until, changes, added_at, added_by, reason) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            (record.since, record.until, changes, record.added_at, record.added_by, record.reason),
        )
        add_decision(database, _entry(record, cursor.lastrowid))


def _entry(record: Reevaluation, number: int | None) -> Decision:
    changes = record.changes
    rules = dict.fromkeys(str(each) for change in changes for each in change.differences)
    return Decision(
        "reevaluation",
        f"Re-evaluated with {', '.join(rules)}.",
        record.added_at,
        record.added_by,
        record.reason,
        since=min((change.changed_from for change in changes), default=0) or None,
        until=max((change.changed_until for change in changes), default=None),
        names=tuple(sorted(name for change in changes for name in change.effects)),
        details={"reevaluation": number},
    )


def reevaluations(database: sqlite3.Connection, after_id: int = 0) -> list[Reevaluation]:
    rows = database.execute(
        "SELECT since, until, changes, added_at, added_by, reason, id FROM reevaluations "
        "WHERE id > ? ORDER BY id",
        (after_id,),
    )
    return [
        Reevaluation(since, until, msgspec.json.decode(changes, type=list[RuleChange]), *rest)
        for since, until, changes, *rest in rows
    ]


def apply_reevaluations(engine: Engine, records: Sequence[Reevaluation]) -> None:
    """Give the engine's connections the rule versions that result from these records."""
    steps = [(record, change) for record in records for change in record.changes]
    steps_of: dict[str, list[int]] = defaultdict(list)
    for index, (_, change) in enumerate(steps):
        for name in change.effects:
            if name in engine.connections:
                steps_of[name].append(index)
    # Connections share their histories, so each combination is handled only once.
    results: dict[tuple[RuleHistory, tuple[int, ...]], tuple[RuleHistory, int]] = {}
    for name, indexes in steps_of.items():
        connection = engine.connections[name]
        key = (connection.rule_history, tuple(indexes))
        if key not in results:
            history = connection.rule_history
            for record, change in map(steps.__getitem__, indexes):
                history = history.reevaluated(change.values, record.since, record.until)
            results[key] = history, history.first_difference(connection.rule_history)
        history, changed_from = results[key]
        if changed_from < FOREVER:
            connection.adopt(history)
            connection.note_change(max(changed_from, connection.first_event))
            engine.changed[name] = connection
