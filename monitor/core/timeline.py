"""Timelines: what state something was in, as runs of equal seconds."""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

from monitor.core.events import Direction
from monitor.core.intervals import Interval
from monitor.core.times import FOREVER

# Start, end and a value. A track is a sorted list of them, with gaps where it has nothing to say.
Span: TypeAlias = tuple[int, int, int]


class State(IntEnum):
    UNKNOWN = 0
    AVAILABLE = 1
    UNAVAILABLE = 2
    EXCLUDED = 3


class Cause(NamedTuple):
    """A stream that was unavailable; `detail` is its class or signal.

    For a service, `type` is "member" and `detail` names the connection.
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
    """Cut the period wherever a track changes, and give every track's value (0 in its gaps)."""
    edges: list[tuple[int, int, int]] = []
    for index, track in enumerate(tracks):
        for low, high, value in track:
            if high > start and low < end and low < high:
                # At one second, an end sorts before a start, because its value is the least.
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
    """Join neighbours that say the same."""
    joined: list[Run] = []
    for run in runs:
        if joined and joined[-1][2:] == run[2:]:
            joined[-1] = Run(joined[-1].start, *run[1:])
        else:
            joined.append(run)
    return joined


def first_difference(old: Iterable[Run], new: Iterable[Run]) -> int:
    """The first second on which two timelines differ, or FOREVER."""
    for one, other in zip_longest(old, new, fillvalue=Run(FOREVER, FOREVER, State.UNKNOWN)):
        if one != other:
            same_start = (one.start, *one[2:]) == (other.start, *other[2:])
            return min(one.end, other.end) if same_start else min(one.start, other.start)
    return FOREVER


def exclude(runs: list[Run], excluded: Sequence[Interval]) -> list[Run]:
    """Lay exclusions over a timeline that has no gaps."""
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
