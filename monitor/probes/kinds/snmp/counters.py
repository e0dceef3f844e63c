"""Read a frame counter at each end of a link, and give `frames` events."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from monitor.common.mibs.tables import CIRCUIT_ENTRY, IF_ENTRY, IF_X_ENTRY, INTERFACE, column
from monitor.config.sections.probes import Probe
from monitor.config.sections.probes.snmp import SnmpObject
from monitor.core.events import Frames
from monitor.core.rules import FramesRules
from monitor.probes.interface import Emit
from monitor.probes.kinds.snmp.agent import NoEvidenceError, Number, has_restarted
from monitor.probes.kinds.snmp.frame_balance import Counted, FrameBalance
from monitor.probes.kinds.snmp.reader import Reader, timestamp
from monitor.probes.kinds.snmp.rows import Row, RowAnswer

# If the two ends are read at different times, the frames in between look lost. The difference may
# change by at most this fraction of the interval, which is half of the default loss limit.
_MAX_SKEW = 0.05
_MAX_RATE = FramesRules().max_rate
# More than any link carries. A larger increase is a wrong value.
_IMPOSSIBLE_RATE = 10**10
_TOTAL_WRAP = 2**64

# Groups of columns whose sums count the same frames. The first group that increases is used,
# because some agents have 64-bit counters that stay at 0.
_Choices = tuple[tuple[str, ...], ...]


class _Columns(NamedTuple):
    unicast: _Choices
    # Multicast and broadcast.
    other: _Choices = ()
    octets: str | None = None
    discontinuity: str | None = None


def _interface_columns(
    unicast_64: int, unicast_32: int, multicast_32: int, octets: int
) -> _Columns:
    """In IF-MIB, the columns for multicast and broadcast follow the given ones."""
    return _Columns(
        unicast=((column(IF_X_ENTRY, unicast_64),), (column(IF_ENTRY, unicast_32),)),
        other=(
            (column(IF_X_ENTRY, unicast_64 + 1), column(IF_X_ENTRY, unicast_64 + 2)),
            (column(IF_X_ENTRY, multicast_32), column(IF_X_ENTRY, multicast_32 + 1)),
            (column(IF_ENTRY, unicast_32 + 1),),
        ),
        octets=column(IF_ENTRY, octets),
        discontinuity=column(IF_X_ENTRY, 19),  # ifCounterDiscontinuityTime
    )


_INTERFACE = {
    # ifHCOutUcastPkts, ifOutUcastPkts, ifOutMulticastPkts, ifOutOctets; then the same for input
    "sent": _interface_columns(11, 17, 4, 16),
    "received": _interface_columns(7, 11, 2, 10),
}
# frCircuitSentFrames and frCircuitReceivedFrames, with frCircuitCreationTime
_CIRCUIT = {
    end: _Columns(((column(CIRCUIT_ENTRY, number),),), discontinuity=column(CIRCUIT_ENTRY, 10))
    for end, number in (("sent", 6), ("received", 8))
}


def increase(before: Number, after: Number, elapsed: float) -> int | None:
    """Return a counter's increase, or None if it was reset."""
    rise = after.number - before.number
    if rise < 0 and after.type != "Counter64" and rise + 2**32 <= _MAX_RATE * elapsed:
        rise += 2**32
    return rise if before.type == after.type and 0 <= rise <= _IMPOSSIBLE_RATE * elapsed else None


class _End:
    """The counters at one end of the link."""

    def __init__(self, row: Row, snmp_object: SnmpObject, end: str) -> None:
        self._row, self._host = row, snmp_object.host
        self._has_row = snmp_object.interface is not None
        columns = (_INTERFACE if snmp_object.dlci is None else _CIRCUIT)[end]
        if snmp_object.oid:
            discontinuity = columns.discontinuity if self._has_row else None
            columns = _Columns(((snmp_object.oid,),), discontinuity=discontinuity)
        self._columns = columns
        self._counters = [each for group in (*columns.unicast, *columns.other) for each in group]

    async def read(self) -> RowAnswer:
        columns = self._columns
        if self._has_row:
            wanted = [*self._counters, columns.octets, columns.discontinuity, INTERFACE.status]
            found = await self._row.read_current(wanted, _is_not_down, tries=1)
        else:
            found = RowAnswer(await self._row.agent.get(self._counters, tries=1), ())
        if self.total(found) is None:
            raise NoEvidenceError(
                f"{self._host} has no counter {found.oid(self._counters[0])}; "
                "check interface, dlci and oid"
            )
        return found

    def total(self, found: RowAnswer) -> int | None:
        counts = (found.answer.count(found.oid(group[0])) for group in self._columns.unicast)
        return next((count for count in counts if count is not None), None)

    def rises(self, before: RowAnswer, after: RowAnswer) -> tuple[int, int | None]:
        """Return the increase of unicast frames, and of other frames if the agent counts them."""
        columns, old, new = self._columns, before.answer, after.answer
        discontinuity = after.oid(columns.discontinuity)
        if (
            before.row != after.row
            or has_restarted(old, new)
            or old.values.get(discontinuity) != new.values.get(discontinuity)
        ):
            raise NoEvidenceError(f"{self._host} has reset its counters")
        unicast = self._rise(columns.unicast, before, after)
        other = self._rise(columns.other, before, after)
        if unicast is None:
            raise NoEvidenceError(f"{self._host} does not give the same counters at each poll")
        octets = after.oid(columns.octets)
        if not unicast and not other and old.count(octets) != new.count(octets):
            raise NoEvidenceError(
                f"{self._host} counts octets, but no frames; set oid to a frame counter that works"
            )
        return unicast, other

    def _rise(self, choices: _Choices, before: RowAnswer, after: RowAnswer) -> int | None:
        elapsed, total = after.answer.answered - before.answer.answered, None
        for group in choices:
            rises = []
            for oid in map(after.oid, group):
                old, new = before.answer.values.get(oid), after.answer.values.get(oid)
                if isinstance(old, Number) and isinstance(new, Number):
                    if (rise := increase(old, new, elapsed)) is None:
                        raise NoEvidenceError(f"{self._host} has reset its counter {oid}")
                    rises.append(rise)
                elif old is not None or new is not None:
                    raise NoEvidenceError(f"{self._host} does not give {oid} as a counter")
            if rises and (total := sum(rises)):
                break
        return total


def _is_not_down(found: RowAnswer) -> bool:
    return INTERFACE.is_up.get(found.answer.enumeration(found.oid(INTERFACE.status)) or 0, True)


class CounterReader(Reader):
    def __init__(self, probe: Probe, rows: Sequence[Row], emit: Emit) -> None:
        super().__init__(probe, rows, emit)
        assert probe.counters
        self._sender = _End(rows[0], probe.counters.sent, "sent")
        self._receiver = _End(rows[1], probe.counters.received, "received")
        self._balance = FrameBalance(probe.seconds)
        self._last: tuple[RowAnswer, RowAnswer] | None = None
        # Running totals with 64 bits, also if the agents' counters have 32 bits.
        self._sent = self._received = 0

    async def poll(self) -> None:
        # After a missed poll, the average over two intervals could hide an outage.
        last, self._last = self._last, None
        sent, received = await asyncio.gather(
            self._sender.read(), self._receiver.read(), return_exceptions=True
        )
        if isinstance(sent, BaseException) or isinstance(received, BaseException):
            self._report(self._balance.finish())
            raise next(each for each in (sent, received) if isinstance(each, BaseException))
        self._last, counted = (sent, received), None
        try:
            counted = self._compare(last, self._last) if last else None
        finally:
            if counted is None:
                self._report(self._balance.finish())
                self._sent = self._sender.total(sent) or 0
                self._received = self._receiver.total(received) or 0
                self._report([Counted(sent.answer.answered, 0, 0, is_certain=False)])
        ready = self._balance.add(counted) if counted else []
        self._report(ready)
        if not all(each.is_certain for each in ready):
            raise NoEvidenceError(
                "some frames are missing, but the agents may only have refreshed their counters at "
                "different moments; use a longer interval"
            )

    def _compare(
        self, before: tuple[RowAnswer, RowAnswer], after: tuple[RowAnswer, RowAnswer]
    ) -> Counted | None:
        elapsed, other_elapsed = (
            new.answer.answered - old.answer.answered
            for old, new in zip(before, after, strict=True)
        )
        # In a short interval, such as the first, only one agent may have refreshed its counters.
        if not 0.5 * self.probe.seconds < elapsed < 1.5 * self.probe.seconds:
            return None
        if abs(other_elapsed - elapsed) > _MAX_SKEW * elapsed:
            raise NoEvidenceError("one agent answered much later than the other")
        sent, other_sent = self._sender.rises(before[0], after[0])
        received, other_received = self._receiver.rises(before[1], after[1])
        # Agents differ in what they count as unicast, so only the sums of all frames are equal.
        if other_received is not None:
            sent, received = sent + (other_sent or 0), received + other_received
        return Counted(after[0].answer.answered, sent, received)

    def _report(self, intervals: Iterable[Counted]) -> None:
        for counted in intervals:
            self._sent += counted.sent
            self._received += counted.received
            self.emit(
                Frames(
                    connection=self.probe.name,
                    time=timestamp(counted.time),
                    direction=self.probe.direction,
                    sent_total=self._sent % _TOTAL_WRAP,
                    received_total=self._received % _TOTAL_WRAP,
                    reset=not counted.is_certain,
                )
            )
