"""Read a `ResultTable`. Each result gives one event, which lasts until the next result."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from monitor.common.mibs.model import Index, ResultTable
from monitor.config.sections.probes import Probe
from monitor.core.events import Loopback
from monitor.probes.interface import Emit
from monitor.probes.kinds.snmp.agent import NoEvidenceError, Value
from monitor.probes.kinds.snmp.measurements import Measurements, history_of, statistics_of
from monitor.probes.kinds.snmp.reader import Reader
from monitor.probes.kinds.snmp.rows import Row, RowAnswer

log = logging.getLogger(__name__)

_MAX_POLL_SECONDS = 10
# A result lasts until the next one if that comes within this many intervals, and else for one.
_MAX_GAP_INTERVALS = 2.5
_MAX_FREQUENCY_SECONDS = 3600
_MAX_PACKETS_PER_TEST = 15  # RFC 4560, pingCtlProbeCount


class _Result(NamedTuple):
    second: int
    ok: bool | None
    measurements: Measurements


def period_of(table: ResultTable, found: RowAnswer) -> int:
    """Return the longest time between two results, or 0 if the test is not repeated."""
    frequency, *factors = (
        found.answer.count(found.oid(column)) or 0 for column in (table.frequency, *table.duration)
    )
    return frequency + math.prod(factors) if frequency and factors else frequency


class ResultReader(Reader):
    def __init__(self, probe: Probe, rows: Sequence[Row], emit: Emit) -> None:
        super().__init__(probe, rows, emit)
        assert probe.snmp and isinstance(probe.snmp.mib_table, ResultTable)
        self._table = probe.snmp.mib_table
        self._test = f"the test {probe.snmp.row!r} on {probe.snmp.host}"
        # The value of `finished` in each row, at the last poll.
        self._seen: Mapping[Index, Value] | None = None
        self._pending: _Result | None = None
        self._last_poll = -math.inf
        self._last_result: float | None = None
        self._has_warned = False

    @staticmethod
    def poll_seconds(probe: Probe) -> int:
        """The table shows only the latest result, so poll several times for each test."""
        return max(1, min(_MAX_POLL_SECONDS, probe.seconds // 4))

    async def poll(self) -> None:
        table, configured = self._table, self.probe.seconds
        columns: list[str | None] = [table.frequency, *table.duration, *table.microseconds_if]
        columns += table.several_packets_if
        if not table.has_history:
            columns += [table.finished, table.outcome, table.sent, table.rtt]
        found = await self.rows[0].read(columns)
        now, frequency = found.answer.asked, found.answer.count(found.oid(table.frequency)) or 0
        interval = max(configured, min(frequency, _MAX_FREQUENCY_SECONDS))
        # After missed polls, a result may be missing, and a result without a time may be old.
        has_gap = not 0 <= now - self._last_poll <= max(interval / 2, 2)
        result = await self._new_result(found, has_gap, interval)
        self._last_poll = now
        if result or self._last_result is None:
            self._last_result = now
        is_overdue = now - self._last_result > _MAX_GAP_INTERVALS * interval
        if self._pending and (result or is_overdue or has_gap):
            seconds = result.second - self._pending.second if result else interval
            if has_gap or seconds > _MAX_GAP_INTERVALS * interval:
                seconds = min(seconds, interval)
            # An event must not reach into the future, because it cannot be shortened later.
            if self._pending.second + seconds <= found.answer.answered:
                self._report(self._pending, seconds)
                self._pending = None
        self._pending = result or self._pending
        if is_overdue:
            raise NoEvidenceError(
                f"{self._test} has no new result; check that it is running, and that interval is "
                "the time between two of its results"
            )
        if self._pending and self._pending.ok is None:
            raise NoEvidenceError(f"{self._test} could not be run; check its state on the device")
        period = period_of(table, found)
        if not self._has_warned and period and not frequency / 1.5 <= configured <= period * 1.5:
            self._has_warned = True
            log.warning(
                "%s runs about every %d s, but the interval of %s is %d s, so outages are "
                "confirmed after the wrong number of failed tests; set interval to that time",
                *(self._test, period, self.probe.name, configured),
            )

    async def _new_result(self, found: RowAnswer, has_gap: bool, interval: int) -> _Result | None:
        table, agent, answer = self._table, self.rows[0].agent, found.answer
        oid = found.oid(table.finished)
        marks: Mapping[Index, Value] = (
            await agent.walk(oid) if table.has_history else {(): answer.values[oid]}
        )
        marks = {serial: mark for serial, mark in marks.items() if mark is not None}
        if not marks:
            raise NoEvidenceError(f"{self._test} has no result in {oid}; check table and row")
        seen = self._seen or {}
        new = [serial for serial, mark in marks.items() if seen.get(serial) != mark]
        # A date is by the device's clock, which may be wrong. So the time of the poll is used.
        age = 0.0 if answer.ticks(oid) is None and not has_gap else answer.age(oid)
        if not new or age is None or age > interval:
            self._seen = marks
            return None
        packets = [found]
        if table.has_history:
            rows = [RowAnswer(answer, found.row + each) for each in new[-_MAX_PACKETS_PER_TEST:]]
            history = await agent.get(
                row.oid(column) for row in rows for column in (table.outcome, table.rtt)
            )
            packets = [row._replace(answer=history) for row in rows]
        self._seen = marks
        outcomes = [self._is_ok(packet) for packet in packets]
        ok = True if True in outcomes else False if False in outcomes else None
        measurements = (
            history_of(table, zip(packets, outcomes, strict=True))
            if table.has_history
            else await statistics_of(table, agent, found, bool(ok))
        )
        return _Result(int(answer.answered - age), ok, measurements)

    def _is_ok(self, found: RowAnswer) -> bool | None:
        table, answer = self._table, found.answer
        if table.is_ok is not None:
            value = answer.enumeration(found.oid(table.outcome))
            return None if value is None else table.is_ok.get(value)
        replies, sent = answer.count(found.oid(table.outcome)), answer.count(found.oid(table.sent))
        return replies > 0 if replies is not None and sent and replies <= sent else None

    def _report(self, result: _Result, seconds: int) -> None:
        if result.ok is not None and seconds > 0:
            self.emit(
                Loopback(
                    connection=self.probe.name,
                    time=result.second,
                    seconds=seconds,
                    direction=self.probe.direction,
                    ok=result.ok,
                    **result.measurements,
                )
            )
