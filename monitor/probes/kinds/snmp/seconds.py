"""Read a `SecondsTable`: a device's own counts of unavailable and severely errored seconds.

Each event repeats the device's count since the start of a 15-minute interval. The monitor adds only
what it does not have yet. So the probe can send the device's history again after a restart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from monitor.common.mibs.model import Index, SecondsTable, oid_of
from monitor.config.sections.probes import Probe
from monitor.core.events import MAX_COUNT_CORRECTION, Ses
from monitor.probes.interface import Emit
from monitor.probes.kinds.snmp.agent import TICKS_PER_SECOND, UPTIME, Answer, NoEvidenceError
from monitor.probes.kinds.snmp.reader import Reader
from monitor.probes.kinds.snmp.rows import Row, RowAnswer

_INTERVAL = 900
_MAX_INTERVALS = 96
_INTERVALS_PER_REQUEST = 8
# For this long after the start of an interval, the device may still correct the one before it.
_SETTLING_SECONDS = MAX_COUNT_CORRECTION + 2
# The device's intervals may differ by this much from where the earlier polls put them.
_MAX_DRIFT = 15
_MAX_ROUNDING = 2
_IF_STACK_STATUS = "1.3.6.1.2.1.31.1.2.1.3.{}"
_MAX_LAYERS = 4
_TRUE = 1


class _Counts(NamedTuple):
    uas: int
    ses: int


_ZERO = _Counts(0, 0)


@dataclass
class _Interval:
    """One of the device's intervals, and how much of it has been reported."""

    start: int
    # Events start at `since`, and leave out the counts in `base`.
    since: int
    base: _Counts
    until: int
    counts: _Counts
    polled_uas: int = 0


class SecondsReader(Reader):
    def __init__(self, probe: Probe, rows: Sequence[Row], emit: Emit) -> None:
        super().__init__(probe, rows, emit)
        assert probe.snmp and isinstance(probe.snmp.mib_table, SecondsTable)
        self._table = probe.snmp.mib_table
        self._host = probe.snmp.host
        # The row that was read last, and the row that has its elapsed time.
        self._row: Index | None = None
        self._timer: Index = ()
        self._interval: _Interval | None = None
        self._is_unavailable = True

    async def poll(self) -> None:
        found, counts, elapsed = await self._read()
        # An agent gives the highest value also when its interval has become too long.
        if not _SETTLING_SECONDS <= elapsed < _INTERVAL - 1:
            if elapsed >= _INTERVAL - 1 and self._is_late(found.answer):
                raise NoEvidenceError(f"the 15-minute interval of {self._host} does not end")
            return
        answer, last = found.answer, self._interval
        start = _start_of(answer.answered - elapsed, last)
        uptime = answer.ticks(UPTIME)
        booted = 0 if uptime is None else answer.asked - uptime / TICKS_PER_SECOND
        passed, remainder = divmod(start - last.start, _INTERVAL) if last else (_MAX_INTERVALS, 0)
        is_shifted = remainder != 0 or passed < 0
        if passed > 0 and not is_shifted:
            await self._report_history(found, start, passed, booted)
            last = _Interval(start, start, _ZERO, start, _ZERO)
        now = start + elapsed
        if last is None or is_shifted or booted > last.since + _MAX_DRIFT or _fell(last, counts):
            # It is not known which seconds the counts cover, so only their increase can be used.
            self._interval = _Interval(start, now, counts, now, counts)
            raise NoEvidenceError(f"{self._host} restarted, or its counts or its clock were reset")
        self._interval = last
        self._report_current(last, now, counts)

    def _report_current(self, interval: _Interval, now: int, counts: _Counts) -> None:
        rise = counts.uas - interval.counts.uas
        is_rising, interval.polled_uas = counts.uas > interval.polled_uas, counts.uas
        # During an outage the count can be some seconds behind. That is not the end of the outage.
        is_behind = rise >= 0 and now - interval.until - rise <= MAX_COUNT_CORRECTION
        # When an outage ends, the device may take back its last UAS. Prometheus counters cannot
        # follow that, so those seconds wait for the next poll.
        held = min(rise, MAX_COUNT_CORRECTION) if is_rising and rise > 0 else 0
        if self._is_unavailable and is_behind:
            now = min(now, interval.until + rise)
        else:
            # A new outage is reported at once, because its first count shows best where it began.
            held = 0 if self._is_unavailable else max(0, min(held, now - interval.until - 1))
            self._is_unavailable = rise > 0
        now, counts = now - held, counts._replace(uas=counts.uas - held)
        if now > interval.until:
            interval.until, interval.counts = now, counts
            self._report(interval.since, now, counts, interval.base)

    def _is_late(self, answer: Answer) -> bool:
        last = self._interval
        return last is None or answer.asked > last.start + _INTERVAL + _MAX_DRIFT

    async def _read(self) -> tuple[RowAnswer, _Counts, int]:
        table, row = self._table, self.rows[0]
        found = await row.read([table.uas, table.ses], others=self._timer_oids())
        if found.row != self._row and found.answer.count(found.oid(table.uas)) is not None:
            self._timer, self._row = await self._find_timer(found.row), found.row
            found = await row.read([table.uas, table.ses], others=self._timer_oids())
        answer = found.answer
        uas, ses = answer.count(found.oid(table.uas)), answer.count(found.oid(table.ses))
        if uas is None or ses is None:
            raise NoEvidenceError(
                f"{self._host} has no {found.oid(table.uas if uas is None else table.ses)}; "
                "check table and interface"
            )
        elapsed = answer.count(oid_of(table.elapsed, self._timer))
        if elapsed is None or found.row != self._row:
            self._row = None
            raise NoEvidenceError(f"{self._host} does not give the elapsed time of its interval")
        if elapsed > _INTERVAL or max(uas, ses) > min(_INTERVAL, elapsed + _MAX_DRIFT):
            raise NoEvidenceError(
                f"{self._host} gives {uas} UAS and {ses} SES in {elapsed} s, which is impossible"
            )
        return found, _Counts(uas, ses), elapsed

    def _timer_oids(self) -> list[str]:
        columns = (self._table.elapsed, self._table.intervals_kept) if self._timer else ()
        return [oid_of(column, self._timer) for column in columns]

    async def _find_timer(self, index: Index) -> Index:
        """A SONET path or VT uses the elapsed time of the port that it runs on."""
        agent = self.rows[0].agent
        for _ in range(_MAX_LAYERS):
            oid = oid_of(self._table.elapsed, index)
            if (await agent.get([oid])).count(oid) is not None:
                return index
            stack = await agent.walk(oid_of(_IF_STACK_STATUS, index))
            if not (lower := [each for each in stack if each != (0,)]):
                break
            index = lower[0]
        raise NoEvidenceError(
            f"{self._host} gives no elapsed time for the interface, or for one below it in "
            "ifStackTable; check table and interface"
        )

    async def _report_history(
        self, found: RowAnswer, start: int, passed: int, booted: float
    ) -> None:
        """Report the intervals that have ended since the last poll, oldest first."""
        table, last = self._table, self._interval
        kept = found.answer.count(oid_of(table.intervals_kept, self._timer)) or 0
        numbers = range(min(passed, kept, _MAX_INTERVALS), 0, -1)
        elapsed_oid = oid_of(table.elapsed, self._timer)
        columns = (table.past_uas, table.past_ses, table.past_is_valid)
        for first in range(0, len(numbers), _INTERVALS_PER_REQUEST):
            oids = {
                number: [oid_of(column, (*found.row, number)) for column in columns]
                for number in numbers[first : first + _INTERVALS_PER_REQUEST]
            }
            wanted = [elapsed_oid, *(oid for each in oids.values() for oid in each)]
            again = await self.rows[0].read([], others=wanted)
            answer = again.answer
            elapsed = answer.count(elapsed_oid)
            # All intervals get another number when a new one starts.
            is_same = elapsed is not None and abs(answer.answered - elapsed - start) <= _MAX_DRIFT
            if not is_same or again.row != found.row:
                raise NoEvidenceError(f"the intervals of {self._host} changed while they were read")
            for number, (uas_oid, ses_oid, valid_oid) in oids.items():
                uas, ses = answer.count(uas_oid), answer.count(ses_oid)
                # Older versions of the MIBs do not have the column for valid data.
                is_valid = (
                    answer.values[valid_oid] is None or answer.enumeration(valid_oid) == _TRUE
                )
                if uas is None or ses is None or max(uas, ses) > _INTERVAL or not is_valid:
                    continue
                began, counts = start - number * _INTERVAL, _Counts(uas, ses)
                since, base = began, _ZERO
                if last and last.start == began:
                    since, base = last.since, last.base
                    if _fell(last, counts):
                        continue
                if booted <= since + _MAX_DRIFT:
                    self._report(since, began + _INTERVAL, counts, base)

    def _report(self, start: int, end: int, counts: _Counts, base: _Counts) -> None:
        seconds = end - start
        uas, ses = (min(max(0, new - old), seconds) for new, old in zip(counts, base, strict=True))
        self.emit(
            Ses(
                connection=self.probe.name,
                time=start,
                seconds=seconds,
                direction=self.probe.direction,
                uas_count=uas,
                ses_count=ses,
            )
        )


def _start_of(estimate: float, last: _Interval | None) -> int:
    """Return the start of the current interval, so that it follows the earlier ones exactly."""
    # Most devices use the quarter hour. Rounding to it gives the same start after a restart.
    known = [(last.start, _MAX_DRIFT)] if last else []
    for origin, tolerance in (*known, (0, _MAX_ROUNDING)):
        start = origin + round((estimate - origin) / _INTERVAL) * _INTERVAL
        if abs(start - estimate) <= tolerance:
            return start
    return int(estimate)


def _fell(last: _Interval, counts: _Counts) -> bool:
    """Return whether a count fell by more than the ten-second rule can correct."""
    return any(
        old - new > MAX_COUNT_CORRECTION for old, new in zip(last.counts, counts, strict=True)
    )
