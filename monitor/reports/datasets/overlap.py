"""The timeline of a connection that several monitors measured.

A monitor infers verdicts from silence: missing replies are bad, a `status` stays in force, and
`ses.silence` may be good. But the events may have gone to another monitor. So each monitor's
silence is evaluated again, with the events that the others received. The worst state counts.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain
from typing import TypeAlias

from monitor.core.events import StreamKey
from monitor.core.intervals import Interval, clip, intersect, length, subtract, union
from monitor.core.measures.summary import Reading, has_quality
from monitor.core.streams.connection import Connection
from monitor.core.streams.evidence import Evidence
from monitor.core.streams.hysteresis import GOOD
from monitor.core.streams.stream import VERDICT, Stream
from monitor.core.timeline import Cause, Run, Span, State, merged, overlay
from monitor.core.times import DAY
from monitor.reports.datasets.source import Source

Measured: TypeAlias = Sequence[tuple[Source, Connection]]


def merged_timeline(measured: Measured, start: int, end: int) -> list[Run]:
    """Return runs that cover the period. The order of `measured` does not matter."""
    alone = [source.timeline(connection, start, end) for source, connection in measured]
    if len(alone) == 1:
        return alone[0]
    timelines = [_corrected(measured, alone, index, start, end) for index in range(len(alone))]
    return merged(
        Run(low, high, *_worst(runs)) for low, high, runs in _aligned(timelines, start, end)
    )


def quality_readings(measured: Measured, available: list[Interval]) -> list[Reading]:
    """Return the streams with quality measurements, and when each counts.

    Monitors may have received the same events. So for each stream, the monitor that has the most
    of the time counts, and the others fill its gaps.
    """
    readings = [
        Reading(key, stream, source.observation, available)
        for source, connection in measured
        for key, stream in connection.streams.items()
        if has_quality(stream)
    ]
    if len(measured) == 1:
        return readings
    start, end = available[0][0], available[-1][1]
    kept_from = {id(source.observation): source.kept_from for source, _ in measured}
    for index, (_, stream, observation, _) in enumerate(readings):
        phases = stream.phases(start, end, observation)
        own = union(run[:2] for run in phases if run[2] & VERDICT)
        own = clip(own, max(kept_from[id(observation)], _measured_from(stream, start)), end)
        readings[index] = readings[index]._replace(during=intersect(available, own))
    taken: dict[StreamKey, list[Interval]] = defaultdict(list)
    found = []
    for each in sorted(readings, key=lambda each: (-length(each.during), each.during)):
        found.append(each._replace(during=subtract(each.during, taken[each.key])))
        taken[each.key] = union([*taken[each.key], *each.during])
    return found


def _measured_from(stream: Stream, start: int) -> int:
    """An upgraded store has states for its past, but measurements only if they were imported."""
    since, log = stream.quality_from, stream.measurements
    pages = log.pages(start, since) if log and since > start else []
    return min([since, *(page.total.start for page in pages)])


def _corrected(
    measured: Measured, alone: Sequence[list[Run]], index: int, start: int, end: int
) -> list[Run]:
    """Return the timeline of one monitor, with its silence corrected by the others' events."""
    source, connection = measured[index]
    silent = {stream.type for stream in connection.streams.values() if stream.reads_silence()}
    if not silent:
        return alone[index]
    others = [*measured[:index], *measured[index + 1 :]]
    completed = source.timeline(_with_events_of(others, connection, start, end), start, end)
    runs = []
    for low, high, (new, *old) in _aligned([completed, *alone], start, end):
        own = old.pop(index)
        # Another monitor's status stays in force only while that monitor is measuring.
        has_lapsed = (
            "status" in silent and new.state != own.state and not any(run.state for run in old)
        )
        # The other events must not make this monitor evaluate time in which it measured nothing,
        # such as the time after a retirement.
        is_known = own.state and not has_lapsed
        runs.append(Run(low, high, *new[2:]) if is_known else Run(low, high, State.UNKNOWN))
    return runs


def _aligned(
    timelines: Sequence[Sequence[Run]], start: int, end: int
) -> Iterator[tuple[int, int, list[Run]]]:
    tracks = [[(run.start, run.end, index) for index, run in enumerate(runs)] for runs in timelines]
    for low, high, indexes in overlay(tracks, start, end):
        yield low, high, [runs[index] for runs, index in zip(timelines, indexes, strict=True)]


def _worst(runs: Sequence[Run]) -> tuple[State, bool, tuple[Cause, ...]]:
    state, degraded = max((run[2:4] for run in runs), default=(State.UNKNOWN, False))
    return state, degraded, tuple(sorted({each for run in runs for each in run.causes}, key=str))


def _with_events_of(others: Measured, connection: Connection, start: int, end: int) -> Connection:
    """Return a copy in which the streams that evaluate silence also have the others' evidence."""
    # The state at `start` depends on earlier runs, and the state at `end` on later ones.
    margin = DAY + 4 * max(connection.rule_history.lookback.values())
    start, end = max(0, start - margin), end + margin
    copy = Connection(connection.name, connection.rule_history, connection.first_event)
    for key, stream in connection.streams.items():
        if not stream.reads_silence():
            copy.streams[key] = stream
            continue
        tracks = [stream.evidence.around(start, end)]
        for source, other in others:
            other.flush()
            tracks += _evidence_for(key, other, source, start, end)
        runs: list[Span] = []
        last = max((track[-1][1] for track in tracks if track), default=0)
        for low, high, values in overlay(tracks, 0, last):
            # Bad values go last, so that they win a tie whichever store they come from.
            if found := sorted(filter(None, values), key=lambda value: (value & VERDICT, value)):
                runs.append((low, high, reduce(stream.choose, found)))
        evidence = Evidence(list(chain.from_iterable(runs)))
        copy.add_stream(key, evidence).set_retired(stream.retired)
    return copy


def _evidence_for(
    key: StreamKey, other: Connection, source: Source, start: int, end: int
) -> list[list[Span]]:
    """Return the other monitor's evidence that replaces the silence of the stream `key`."""
    same = other.streams.get(key)
    if key[0] == "reply":
        # If the other monitor does not get these replies, its other measurements replace them.
        substitutes = [
            stream
            for (kind, direction, _), stream in other.streams.items()
            if kind != "status" and (None in (direction, key[1]) or direction == key[1])
        ]
        tracks = (
            stream.condensed(_counted(stream, start, end), source.observation)
            for stream in ([same] if same else substitutes)
        )
        return [[(*run[:2], GOOD) for run in runs if run[2] & GOOD] for runs in tracks]
    runs = _counted(same, start, end) if same else []
    return [list(_status_events(runs, source.condensed_until)) if key[0] == "status" else runs]


def _counted(stream: Stream, start: int, end: int) -> list[Span]:
    """Return the stream's evidence around the period, without the parts that are retired."""
    return [
        (low, high, run[2])
        for run in stream.evidence.around(start, end)
        for low, high in subtract([run[:2]], stream.retired)
    ]


def _status_events(runs: Sequence[Span], condensed_until: int) -> Iterator[Span]:
    """In a condensed run, only the first and the last second certainly had an event."""
    for start, end, value in runs:
        if start < condensed_until and end - start > 2:
            yield from ((start, start + 1, value), (end - 1, end, value))
        else:
            yield start, end, value
