"""Read a `StatusTable`, and date each change by the time that the agent gives for it."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

from monitor.common.mibs.model import StatusTable
from monitor.config.sections.probes import Probe
from monitor.core.events import MAX_SECONDS, Status
from monitor.core.rules import Rules
from monitor.probes.interface import Emit
from monitor.probes.kinds.snmp.agent import TICKS_PER_SECOND, NoEvidenceError, has_restarted
from monitor.probes.kinds.snmp.reader import Reader, timestamp
from monitor.probes.kinds.snmp.rows import NoRowError, Row, RowAnswer

log = logging.getLogger(__name__)

_MILLISECOND = 0.001
_BRIDGE = Rules().bridge


class _Poll(NamedTuple):
    found: RowAnswer
    value: int | None
    up: bool | None
    alarms: frozenset[str]


class StatusReader(Reader):
    def __init__(self, probe: Probe, rows: Sequence[Row], emit: Emit) -> None:
        super().__init__(probe, rows, emit)
        assert probe.snmp and isinstance(probe.snmp.mib_table, StatusTable)
        self._table = probe.snmp.mib_table
        self._signal = probe.snmp.signal
        # The status stays valid until the second try of the next poll.
        self._valid_for = probe.seconds + math.ceil(probe.timeout) + 1
        self._last: _Poll | None = None
        self._last_time: float = 0
        # An agent can show a new status one poll before it shows the time of that change.
        self._expects_late_time = False
        # An alarm has events only after it was first set, so that most ports need only one stream.
        self._used_alarms: set[str] = set()

    async def poll(self) -> None:
        table = self._table
        columns = [table.status, table.went_up, table.went_down, table.times_up]
        try:
            found = await self.rows[0].read_current(
                [*columns, *(alarm.column for alarm in table.alarms)],
                lambda found: bool(self._interpret(found).up),
            )
        except NoRowError:
            # Some devices delete a BFD session that is down, so the last status may have ended.
            if self._last:
                self._end_last_status(self._last, self._last_time)
                self._last = self._last._replace(value=None, up=None)
            raise
        last, new = self._last, self._interpret(found)
        # The agent read the status during the request. So a new status is certain only at the end
        # of the request, and the old one only at its start.
        time = found.answer.answered if last and last.up != new.up else found.answer.asked
        # Nothing can be dated against the last poll if this host's clock was set back.
        if last and self._last_time < time:
            self._report_changes(last, new, time)
        self._last, self._last_time = new, time
        host, oid = self.rows[0].agent.host, found.oid(table.status)
        if new.value is None:
            keys = "table and row" if table.row_key else "interface and dlci"
            raise NoEvidenceError(f"{host} has no {oid}; check {keys}")
        if new.up is None:
            raise NoEvidenceError(
                f"{host} gives {oid} as {new.value}, which is neither up nor down"
            )
        self._report(time, new.up, new.alarms, self._valid_for)

    def _interpret(self, found: RowAnswer) -> _Poll:
        value = found.answer.enumeration(found.oid(self._table.status))
        up = None if value is None else self._table.is_up.get(value)
        alarms = frozenset(
            alarm.signal
            for alarm in self._table.alarms
            if up == alarm.while_up
            and found.answer.enumeration(found.oid(alarm.column)) in alarm.values
        )
        return _Poll(found, value, up, alarms)

    def _report_changes(self, last: _Poll, new: _Poll, time: float) -> None:
        """Report what happened between two polls."""
        table = self._table
        entered, left = table.went_up, table.went_down
        if not new.up:
            entered, left = left, entered
        is_continuous = last.found.row == new.found.row and not has_restarted(
            last.found.answer, new.found.answer
        )
        entered_at = self._time_in(entered, new, time)
        has_moved = is_continuous and _has_moved(entered, last.found, new.found)
        was_expected, self._expects_late_time = self._expects_late_time, False
        times_up = _rise(table.times_up, last.found, new.found) if is_continuous else None
        if last.value != new.value:
            self._expects_late_time = is_continuous and not has_moved
            if times_up is not None and times_up > bool(new.up and not last.up):
                self._end_last_status(last, self._last_time)
            elif new.up is None:
                self._end_last_status(last, entered_at or time)
            if new.up is not None and new.up != last.up and entered_at:
                self._report_edge(entered_at, new.up, new.alarms, time)
        elif new.up is not None and (has_moved or times_up) and not was_expected:
            log.info("%s changed its status and changed back between two polls", self.probe.name)
            left_at = self._time_in(left, new, time) if left != entered else None
            if not (left_at and entered_at and left_at < entered_at):
                left_at = None
            if not left_at or times_up != 1:
                self._end_last_status(last, self._last_time)
            if entered_at:
                # A gap this short would be bridged, and that would hide the change.
                if not left_at and 0 < int(entered_at) - int(self._last_time) - 1 <= _BRIDGE:
                    left_at = entered_at - 1
                if left_at:
                    self._report_edge(left_at, not new.up, frozenset(), entered_at)
                self._report_edge(entered_at, new.up, new.alarms, time)

    def _time_in(self, column: str, new: _Poll, time: float) -> float | None:
        """Return the time in a column, if it is between the last poll and this one.

        It is the latest time that the answer allows, so it is never before the true change.
        """
        answer = new.found.answer
        age = answer.age(new.found.oid(column))
        if age is None or answer.answered - age <= self._last_time:
            return None
        return min(time, max(answer.answered - age, self._last_time + 3 * _MILLISECOND))

    def _report_edge(self, time: float, up: bool, alarms: frozenset[str], until: float) -> None:
        # An alarm has no time of its own. It starts with the edge only if it explains the outage.
        valid_for = max(self._valid_for, int(until) - int(time) + 1)
        self._report(time, up, frozenset() if up else alarms, min(valid_for, MAX_SECONDS))

    def _end_last_status(self, last: _Poll, until: float) -> None:
        """Shorten the validity of the last poll's events, by repeating them a moment later."""
        if last.up is not None:
            valid_for = min(self._valid_for, max(1, int(until) - int(self._last_time)))
            self._report(self._last_time + 1.5 * _MILLISECOND, last.up, last.alarms, valid_for)

    def _report(self, time: float, up: bool, alarms: frozenset[str], valid_for: int) -> None:
        self._used_alarms |= alarms
        signals = {name: name not in alarms for name in sorted(self._used_alarms)}
        for signal, is_up in {self._table.signal: up, **signals}.items():
            self.emit(
                Status(
                    connection=self.probe.name,
                    time=timestamp(time),
                    direction=self.probe.direction,
                    signal=self._signal(signal),
                    up=is_up,
                    valid_for=valid_for,
                )
            )


def _has_moved(column: str, before: RowAnswer, after: RowAnswer) -> bool:
    """Return whether a time of change has moved, by more than an agent's rounding explains."""
    oid = after.oid(column)
    old, new, age = before.answer.ticks(oid), after.answer.ticks(oid), after.answer.age(oid)
    if old is None or not new or old == new:
        return False
    is_recent = age is not None and age < after.answer.asked - before.answer.answered
    return is_recent or abs(new - old) > TICKS_PER_SECOND


def _rise(column: str | None, before: RowAnswer, after: RowAnswer) -> int | None:
    old, new = before.answer.count(after.oid(column)), after.answer.count(after.oid(column))
    return None if old is None or new is None or new < old else new - old
