"""Evidence that is later than the clock, after the clock was set back.

The monitor cannot know whether its clock was ahead and is now right, or was right and is now
behind. It believes the present clock, so that it can go on measuring, and moves all later evidence
to a table. Evidence returns if the clock is set forward past it again. It is deleted if time
reaches it in the normal way, because the present clock was then the right one.
"""

import sqlite3
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec

from monitor.common.clock import boot_time
from monitor.core.measures.bins import Bin
from monitor.core.measures.calls import DIRECTIONS, CallRun
from monitor.core.names import is_original
from monitor.core.observation import Observation
from monitor.core.rule_history import RuleHistory
from monitor.core.state import MonitorState
from monitor.core.streams.connection import Connection
from monitor.core.streams.stream import Stream
from monitor.core.timeline import Span
from monitor.core.times import FOREVER
from monitor.store import codec
from monitor.store.database import Transaction, get_meta, replace_rows, set_meta
from monitor.store.observation_record import ObservationRecord


class Period(msgspec.Struct):
    """The clock was set back from `until` to `since`. `record` is from just before that."""

    since: int
    until: int
    record: ObservationRecord
    # When the machine booted, by the clock that was set back.
    boot_time: float
    # The records from `since` to this time have returned.
    returned_until: int = 0


class _Removed(msgspec.Struct, array_like=True):
    """What was removed from one connection."""

    streams: list[tuple[Any, list[Span]]]
    calls: dict[str, list[CallRun]]
    last_event: float
    rule_history: bytes | None
    measurements: list[tuple[Any, list[Bin]]] = []


class SetAside:
    def __init__(self, database: sqlite3.Connection, state: MonitorState) -> None:
        self._database = database
        self._state = state
        self.periods: list[Period] = get_meta(database, "set_aside", list[Period], [])
        # The clock may be set forward again before these are committed.
        self._recent_rows: list[tuple[int, str, bytes]] = []

    def cut(self, since: int, until: int, observation: Observation) -> Transaction:
        """Remove all evidence from `since` on. Commit the result before the next checkpoint."""
        self._state.drop_early_events()
        histories: dict[RuleHistory, RuleHistory] = {}
        rows = [
            (until, connection.name, msgspec.msgpack.encode(removed))
            for connection in self._state.all_connections()
            if (removed := self._cut(connection, since, histories))
        ]
        self._recent_rows = rows
        self.periods = [each for each in self.periods if each.until != until]
        self.periods.append(
            Period(since, until, ObservationRecord.of(observation), boot_time(since))
        )
        return [*replace_rows("set_aside", rows), self.save()]

    def returning(self, observation: Observation) -> Observation:
        """Mark what the clock has returned to, and add its record of listening."""
        now = observation.now
        for period in sorted(self.periods, key=lambda each: each.until):
            record, reached = period.record.observation(now), period.until
            if now < period.until:  # the later records are from a clock that was ahead
                record = record.rewound(now)
                reached, _ = record.monitor_downtime[-1]
                record = record._replace(watermark=reached, caught_up=reached)
            # If the boot time has not moved, time has passed and nobody has set the clock.
            was_set = boot_time(now) - period.boot_time > (reached - period.since) / 2
            was_skipped = max(observation.caught_up, period.since, period.returned_until) < reached
            if was_set and was_skipped and period.record.first_started < now:
                period.returned_until = now if now < period.until else FOREVER
                if observation.is_listening:
                    observation = observation.in_downtime()
                observation = observation.followed_by(record)
        return observation

    def follow_step(self, now: int) -> None:
        """The clock was just set forward, so it had been set back too far by that much."""
        for period in self.periods:
            true_time = period.since + round(boot_time(now) - period.boot_time)
            period.returned_until = max(period.returned_until, min(now, true_time + 1))

    @property
    def has_returned(self) -> bool:
        return any(each.returned_until > each.since for each in self.periods)

    def put_back(self, wanted: Callable[[str], bool] | None = None) -> None:
        """Add the evidence that has returned. Doing it twice changes nothing."""
        query = "SELECT * FROM set_aside WHERE until = ?"
        for period in filter(lambda each: each.returned_until > each.since, self.periods):
            rows = {*self._database.execute(query, (period.until,))}
            rows.update(row for row in self._recent_rows if row[0] == period.until)
            for _, name, data in sorted(rows):
                engine = self._state.engine_of(name)
                connection = engine.connections.get(name)
                if connection and (wanted is None or wanted(name)):
                    self._put_back(connection, msgspec.msgpack.decode(data, type=_Removed), period)
                    connection.note_change(period.since)
                    engine.changed[name] = connection

    def hand_over(self, heirs: Mapping[str, Sequence[str]]) -> Transaction:
        """Give each of these names the rows of the names in its list, instead of its own."""
        self._recent_rows = []
        query = "SELECT until, removed FROM set_aside WHERE name = ?"
        rows = [
            (until, heir, removed)
            for heir, names in heirs.items()
            for name in names
            for until, removed in self._database.execute(query, (name,)).fetchall()
        ]
        delete = "DELETE FROM set_aside WHERE name = ?"
        return [*((delete, (heir,)) for heir in heirs), *replace_rows("set_aside", rows)]

    def settled(self, caught_up: int) -> dict[int, int]:
        """Return for each period's `until` how much of it a checkpoint from now makes unneeded."""
        return {
            each.until: FOREVER if each.until <= caught_up else each.returned_until
            for each in self.periods
        }

    def delete(self, settled: dict[int, int]) -> Transaction:
        if not any(settled.values()):
            return []
        for period in self.periods:
            period.since = max(period.since, settled.get(period.until, 0))
        finished = [each for each in self.periods if each.since >= each.until]
        self.periods = [each for each in self.periods if each not in finished]
        delete = "DELETE FROM set_aside WHERE until = ?"
        return [*((delete, (each.until,)) for each in finished), self.save()]

    def save(self) -> tuple[str, Any]:
        return set_meta("set_aside", self.periods)

    def _cut(
        self, connection: Connection, since: int, histories: dict[RuleHistory, RuleHistory]
    ) -> _Removed | None:
        removed = _Removed([], {}, connection.last_event, None)
        for key, stream in connection.streams.items():
            if bins := self._state.binner.cut(connection, stream, since):
                removed.measurements.append((key, bins))
            if runs := stream.cut(since):
                removed.streams.append((key, runs))
                connection.note_change(stream.first_affected(since))
        if connection.name in self._state.policy.counted_calls or is_original(connection.name):
            for direction in DIRECTIONS:
                if calls := self._state.calls.cut(connection.name, direction, since):
                    removed.calls[direction] = calls
        # Rules that were changed after `since` are the present rules, so they apply from now.
        history = connection.rule_history
        if history.versions[-1][0] > since:
            removed.rule_history = codec.encode_rule_history(history)
            if history not in histories:
                histories[history] = history.followed_by(history.current, since)
            connection.adopt(histories[history])
        connection.first_event = min(connection.first_event, since)
        connection.last_event = min(connection.last_event, since, connection.span()[1])
        connection.note_change(since)
        self._state.engine_of(connection.name).changed[connection.name] = connection
        is_empty = not (removed.streams or removed.measurements or removed.calls)
        return None if is_empty and not removed.rule_history else removed

    def _put_back(self, connection: Connection, removed: _Removed, period: Period) -> None:
        since, until = period.since, period.returned_until
        for key, runs in removed.streams:
            stream = _stream(connection, key)
            stream.put_back(
                (max(start, since), min(end, until), value)
                for start, end, value in runs
                if start < until and end > since
            )
            connection.note_change(stream.first_affected(since))
        for key, bins in removed.measurements:
            log = _stream(connection, key).measurement_log()
            log.add_history([each for each in bins if since < each.end <= until])
        for direction, calls in removed.calls.items():
            returned = (run for run in calls if since < run.end <= until)
            self._state.calls.put_back(connection.name, direction, returned)
        last_event = min(removed.last_event, connection.span()[1])
        connection.last_event = max(connection.last_event, last_event)
        if removed.rule_history:
            history = codec.decode_rule_history(removed.rule_history)
            is_reached = history.versions[-1][0] <= until
            if is_reached and history.current == connection.rule_history.current:
                connection.adopt(history)


def _stream(connection: Connection, key: Any) -> Stream:
    return connection.streams.get(tuple(key)) or connection.add_stream(tuple(key))
