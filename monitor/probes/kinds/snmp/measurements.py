"""Read the round-trip times and the packet counts of a test that a device runs."""

from collections.abc import Iterable
from contextlib import suppress
from typing import TypedDict

from monitor.common.mibs.model import PacketStatistics, ResultTable
from monitor.probes.kinds.snmp.agent import Agent, NoEvidenceError
from monitor.probes.kinds.snmp.rows import RowAnswer

_MAX_RTT_MS = 3_600_000


class Measurements(TypedDict, total=False):
    """Fields of a `loopback` event."""

    rtt_ms: float | None
    rtts_ms: list[float | None]
    rtt_min_ms: float | None
    rtt_max_ms: float | None
    jitter_ms: float | None
    packets_sent: int
    packets_received: int


def history_of(
    table: ResultTable, packets: Iterable[tuple[RowAnswer, bool | None]]
) -> Measurements:
    """Describe a test from the row and the outcome of each of its packets."""
    rtts: list[float | None] = []
    for packet, ok in packets:
        if ok is not None:
            rtt = _milliseconds(_count(packet, table.rtt), table.rtt_units_per_ms)
            rtts.append(None if not ok else -1 if rtt is None else rtt)
    times = [rtt for rtt in rtts if rtt is not None and rtt >= 0]
    # The mean is for monitors that do not know `rtts_ms`.
    result = Measurements(rtt_ms=round(sum(times) / len(times), 3) if times else None)
    if len(rtts) > 1:
        result["rtts_ms"] = rtts
    return result


async def statistics_of(
    table: ResultTable, agent: Agent, test: RowAnswer, ok: bool
) -> Measurements:
    """Describe the latest test. If its statistics cannot be read, its verdict is still valid."""
    is_microseconds = table.microseconds_if and _has_all(test, table.microseconds_if.items())
    units = 1000 if is_microseconds else table.rtt_units_per_ms
    # After a failure, the times are still those of the last test that worked.
    result = Measurements(rtt_ms=_milliseconds(_count(test, table.rtt), units) if ok else None)
    if sent := _count(test, table.sent):
        result |= {"packets_sent": sent, "packets_received": _count(test, table.outcome) or 0}
    elif any(_count(test, key) in kinds for key, kinds in table.several_packets_if.items()):
        # Only the statistics can tell how many packets the test had.
        result["packets_sent"] = 0
    statistics = table.statistics
    if statistics and (ok or statistics.lost) and _has_all(test, statistics.only_if.items()):
        with suppress(NoEvidenceError):
            answer = await agent.get(filter(None, map(test.oid, statistics.columns)), tries=1)
            result |= _described(statistics, test._replace(answer=answer), units, ok)
    return result


def _described(statistics: PacketStatistics, test: RowAnswer, units: int, ok: bool) -> Measurements:
    result = Measurements()
    if statistics.received:
        received, lost = _sum(test, statistics.received), _sum(test, statistics.lost)
        # If the counts contradict the outcome, they are those of an earlier test.
        if received is None or lost is None or bool(received) != ok:
            return result
        result |= {"packets_sent": received + lost, "packets_received": received}
    if not ok:
        return result
    if statistics.rtt_sum:
        total, count = (_count(test, column) for column in statistics.rtt_sum)
        if total is not None and count:
            result["rtt_ms"] = _milliseconds(total / count, units)
    result["rtt_min_ms"] = _milliseconds(_count(test, statistics.rtt_min), units)
    result["rtt_max_ms"] = _milliseconds(_count(test, statistics.rtt_max), units)
    jitters = [
        (mean, weight)
        for column, counted_by in statistics.jitter
        if (mean := _count(test, column)) is not None
        and (weight := _count(test, counted_by) if counted_by else 1)
    ]
    if jitters:
        jitter = sum(mean * weight for mean, weight in jitters) / sum(w for _, w in jitters)
        result["jitter_ms"] = _milliseconds(jitter, units)
    return result


def _has_all(test: RowAnswer, wanted: Iterable[tuple[str, int]]) -> bool:
    return all(test.answer.enumeration(test.oid(column)) == value for column, value in wanted)


def _count(test: RowAnswer, column: str | None) -> int | None:
    return test.answer.count(test.oid(column))


def _sum(test: RowAnswer, columns: Iterable[str]) -> int | None:
    counts = [_count(test, column) for column in columns]
    return None if None in counts else sum(filter(None, counts))


def _milliseconds(time: float | None, units_per_ms: int) -> float | None:
    if time is None or time > units_per_ms * _MAX_RTT_MS:
        return None
    return round(time / units_per_ms, 3)
