"""How the record of when the monitor was listening is stored."""

import sqlite3
from typing import Self

import msgspec

from monitor.core.intervals import Interval
from monitor.core.observation import Observation
from monitor.core.times import FOREVER
from monitor.store.database import get_meta

# Format 1 could apply events for this many seconds after the time that its watermark shows.
_FORMAT_1_MARGIN = 2


class ObservationRecord(msgspec.Struct):
    """The stored part of `Observation`. History before `kept_from` is not shown."""

    first_started: int = msgspec.field(default=0, name="began")
    watermark: int = msgspec.field(default=0, name="horizon")
    monitor_downtime: tuple[Interval, ...] = msgspec.field(default=(), name="blind")
    kept_from: int = msgspec.field(default=0, name="kept_from")
    # Format 1 has neither of these.
    caught_up: int | None = msgspec.field(default=None, name="caught_up")
    missed_changes: tuple[Interval, ...] = msgspec.field(default=(), name="missed_changes")

    @classmethod
    def of(cls, observation: Observation, kept_from: int = 0) -> Self:
        return cls(
            observation.first_started,
            observation.watermark,
            observation.monitor_downtime,
            kept_from,
            observation.caught_up,
            observation.missed_changes,
        )

    def observation(self, now: int) -> Observation:
        return Observation(
            now,
            self.watermark,
            self.first_started,
            self.monitor_downtime,
            caught_up=self.caught_up or self.watermark,
            missed_changes=self.missed_changes,
        )


def load_record(database: sqlite3.Connection, now: int, grace: int) -> ObservationRecord | None:
    """Return the record, with the progress that the journal shows. A new store has none."""
    record: ObservationRecord | None = get_meta(database, "watch", ObservationRecord, None)
    if record is None:
        return None
    query = "SELECT horizon, caught_up FROM journal ORDER BY sequence DESC LIMIT 1"
    watermark, caught_up = database.execute(query).fetchone() or (0, 0)
    record.watermark = max(record.watermark, watermark)
    if record.caught_up is None:
        later = grace + _FORMAT_1_MARGIN
        record.caught_up = min(record.watermark + later, max(record.watermark, now))
        # Format 1 does not show which events were a backlog, so its past figures stay as they are.
        if not record.observation(now).is_listening:
            record.missed_changes = ((record.caught_up, FOREVER),)
    record.caught_up = max(record.caught_up, caught_up)
    return record
