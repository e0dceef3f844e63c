"""Timelines: the states of a connection or service over time, stored as runs."""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

from monitor.core.events import Direction
from monitor.core.intervals import Interval
from monitor.core.times import FOREVER

# A span is a start, an end and a value. A track is a sorted list of spans, and may have gaps.
Span: TypeAlias = tuple[int, int, int]


class State(IntEnum):
    UNKNOWN = 0
    AVAILABLE = 1
    UNAVAILABLE = 2
    EXCLUDED = 3


class Cause(NamedTuple):
    """A stream that was unavailable. `detail` is its traffic class or signal.

    For a service, `type` is "member" and `detail` names the connection. For time that is unknown
    because of a dependency, `type` is "dependency" and `detail` names it.
    """

    type: str
    direction: Direction | None
    detail: str


class Run(NamedTuple):
    start: int
    end: int
    state: State
    degraded: bool = False
    causes: tuple[Cause, ...] = ()


def overlay(
    tracks: Sequence[Sequence[Span]], start: int, end: int
) -> Iterator[tuple[int, int, tuple[int, ...]]]:
    """Split the period at every second at which a track changes.

    Yield the start and end of each part, and the value of every track there (0 in a gap).
    """
    edges: list[tuple[int, int, int]] = []
    for index, track in enumerate(tracks):
        for low, high, value in track:
            if high > start and low < end and low < high:
                # An end has the value 0, so it sorts before a start at the same second.
                edges += ((low, index, value), (high, index, 0))
    edges.sort()
    values = [0] * len(tracks)
    for second, index, value in edges:
        if second >= end:
            break
        if second > start:
            yield start, second, tuple(values)
            start = second
        values[index] = value
    if start < end:
        yield start, end, tuple(values)


def merged(runs: Iterable[Run]) -> list[Run]:
    """Join neighbouring runs that differ only in their start and end."""
    joined: list[Run] = []
    for run in runs:
        if joined and joined[-1][2:] == run[2:]:
            joined[-1] = Run(joined[-1].start, *run[1:])
        else:
            joined.append(run)
    return joined


def first_difference(old: Iterable[Run], new: Iterable[Run]) -> int:
    """Return the first second at which two timelines differ, or FOREVER."""
    for one, other in zip_longest(old, new, fillvalue=Run(FOREVER, FOREVER, State.UNKNOWN)):
        if one != other:
            same_start = (one.start, *one[2:]) == (other.start, *other[2:])
            return min(one.end, other.end) if same_start else min(one.start, other.start)
    return FOREVER


def exclude(runs: list[Run], excluded: Sequence[Interval]) -> list[Run]:
    """Mark the excluded intervals in a timeline. The timeline must have no gaps."""
    if not excluded or not runs:
        return runs
    tracks = [
        [(run.start, run.end, index) for index, run in enumerate(runs)],
        [(start, end, 1) for start, end in excluded],
    ]
    return merged(
        Run(start, end, State.EXCLUDED) if is_excluded else Run(start, end, *runs[index][2:])
        for start, end, (index, is_excluded) in overlay(tracks, runs[0].start, runs[-1].end)
    )
