"""Helpers for a timeline: a sorted list of runs without gaps."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import itemgetter

from monitor.core.intervals import Interval, union
from monitor.core.timeline import Run, State

_START, _END = itemgetter(0), itemgetter(1)


def cut(runs: Sequence[Run], start: int, end: int) -> list[Run]:
    """Return the runs from `start` to `end`, shortening the first and last if necessary."""
    if start >= end:
        return []
    found = list(runs[bisect_right(runs, start, key=_END) : bisect_left(runs, end, key=_START)])
    if found and found[0].start < start:
        found[0] = Run(start, *found[0][1:])
    if found and found[-1].end > end:
        found[-1] = Run(found[-1].start, end, *found[-1][2:])
    return found


def seconds_in(state: State, runs: Sequence[Run], start: int, end: int) -> int:
    return sum(run.end - run.start for run in cut(runs, start, end) if run.state is state)


def in_state(state: State, runs: Sequence[Run]) -> list[Interval]:
    return union((run.start, run.end) for run in runs if run.state is state)
