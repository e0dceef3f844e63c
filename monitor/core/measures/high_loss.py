"""Counts high-loss intervals from the evidence: they are the bad intervals in available time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from monitor.core.accounting.high_loss import DirectionCounts, HighLossCounts
from monitor.core.events import UAS, Direction
from monitor.core.intervals import Interval, intersect, length, union
from monitor.core.observation import Observation
from monitor.core.standards import window_decides_alone
from monitor.core.streams.connection import Connection
from monitor.core.streams.hysteresis import BAD
from monitor.core.streams.sample_stream import SampleStream
from monitor.core.streams.stream import VERDICT, Stream


class _Scale(NamedTuple):
    """MEF's delta t in seconds, and its p."""

    interval: int
    chli_length: int


def count_high_loss(
    measured: Iterable[tuple[Connection, Observation]], available: Sequence[Interval]
) -> HighLossCounts | None:
    """Return None if no loss was measured in the available time."""
    if not available:
        return None
    start, end = available[0][0], available[-1][1]
    covered: dict[Direction, list[Interval]] = defaultdict(list)
    bad: dict[Direction, dict[_Scale, list[Interval]]] = defaultdict(lambda: defaultdict(list))
    for connection, observation in measured:
        for directions, stream in _streams_with_loss(connection):
            for low, high, phase in stream.phases(start, end, observation):
                for direction in directions if phase & VERDICT else ():
                    covered[direction].append((low, high))
                    if phase & BAD:
                        bad[direction][_scale(stream, low)].append((low, high))
    found = {
        direction: DirectionCounts(*_counts(bad[direction], available), seconds)
        for direction in sorted(covered)
        if (seconds := length(intersect(union(covered[direction]), available)))
    }
    return HighLossCounts(found, length(available)) if found else None


def _streams_with_loss(connection: Connection) -> Iterator[tuple[Sequence[Direction], Stream]]:
    """A device's own counts do not say which seconds were errored, so they cannot be used."""
    for (kind, direction, detail), stream in connection.streams.items():
        is_excess = detail == "eir" and (kind, direction, "cir") in connection.streams
        if (
            kind in ("ses", "loopback", "frames")
            and (kind, detail) != ("ses", UAS)
            and not is_excess
        ):
            yield (direction,) if direction else ("forward", "reverse"), stream


def _scale(stream: Stream, second: int) -> _Scale:
    history = stream.rule_history
    rules, interval = history.rules_at(second), history.timing_at(stream.type, second).window
    if stream.type == "loopback":
        gaps = [rules.loopback.interval]
        if isinstance(stream, SampleStream):
            gaps = list(stream.intervals(second, second + 1))
        interval = max([interval if window_decides_alone(rules) else 0, *gaps])
    return _Scale(interval or 1, rules.chli_length)


def _counts(bad: dict[_Scale, list[Interval]], available: Sequence[Interval]) -> tuple[int, int]:
    """Streams can report the same loss. The one with the shortest intervals then counts it."""
    hli = chli = 0
    counted: list[Interval] = []
    for scale in sorted(bad):
        runs = intersect(union(bad[scale]), available)
        for start, end in runs:
            if not intersect([(start, end)], counted):
                intervals = max(1, round((end - start) / scale.interval))
                hli += intervals
                chli += intervals >= scale.chli_length
        counted = union([*counted, *runs])
    return hli, chli
